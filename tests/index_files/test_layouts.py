"""Layouts that publishers serve and that other programs write."""

import numpy as np
import pytest

from tests.index_files.samples import HEADER, MONTHS, SEASONS, YEAR, finite, months_of

ROWS = f"1950 {YEAR}\n1951 {YEAR}\n"
TABLES = {
    "bare": ROWS,
    "span, code and trailer": f" 1950 1951\n{ROWS} -99.99\n 5N-5S 150W-120W\n made in 2020\n",
    "span, every cell quoted": '"1950","1951"\n'
    + "\n".join(",".join(f'"{cell}"' for cell in row.split()) for row in ROWS.splitlines()),
    "no year heading": f"{HEADER[4:]}\n{ROWS}",
    "no year heading, a summary": f"{HEADER[4:]} Ann\n1950 {YEAR} 7.0\n1951 {YEAR} 7.0\n",
    "summary first": f"Year Annual {HEADER[4:]}\n1950 7.0 {YEAR}\n1951 7.0 {YEAR}\n",
    "unheaded mean": f"1950 {YEAR} 7.0\n1951 {YEAR} 7.0\n",
    "unheaded sum": f"1950 {YEAR} 84.0\n1951 {YEAR} 84.0\n",
    "numbered months": "Year 1 2 3 4 5 6 7 8 9 10 11 12\n" + ROWS,
    "numbers alone": "1 2 3 4 5 6 7 8 9 10 11 12\n" + ROWS,
    "seasons": f"Year {' '.join(SEASONS)}\n{ROWS}",
    "two-month seasons": "YEAR DJ JF FM MA AM MJ JJ JA AS SO ON ND\n" + ROWS,
    "initials": "YEAR J F M A M J JU A S O N D\n" + ROWS,
    "German": "Jahr Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez\n" + ROWS,
    "header on every page": f"{HEADER}\n1950 {YEAR}\n\n{HEADER}\n1951 {YEAR}\n{HEADER}\n",
    "comments": f"# sst [K] 1950 1951\n1950 {YEAR}\n# new source\n1951 {YEAR}\n",
    "rulers and a mean": f"{HEADER}\n---- -----\n{ROWS}=====\nMean {YEAR}\n",
    "footnotes": f"{HEADER}\n1950 {YEAR}*\n1951* {YEAR} (p)\n* 1 provisional value\n",
    "dated titles": f"500 hPa\nJanuary 1950 - December 1951\n{ROWS}Updated 3 May 2024\n",
    "newest first": f"1951 {YEAR}\n1950 {YEAR}\n",
    "station first": f"Station {HEADER}\nDarwin 1950 {YEAR}\nDarwin 1951 {YEAR}\n",
    "station first, no header": f"Darwin 1950 {YEAR}\nDarwin 1951 {YEAR}\n",
    "a year to come": ROWS + "1952\n",
    "the year again": f"1950 {YEAR} 1950\n1951 {YEAR} 1951\n",
    "a note on the next year": ROWS + "1952 values are due in version 2.1",
    "a footnote on a year": ROWS + "* 1951 provisional",
    "Italian": "Anno Gen Feb Mar Apr Mag Giu Lug Ago Set Ott Nov Dic\n" + ROWS,
    "touching codes": ROWS + "1952" + "-999.9" * 12,
}


@pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)
def test_year_by_month(read, text):
    index = read(text)
    assert finite(index) == months_of(1950, 1951)
    assert (index.name, index.dims, index.dtype) == ("sample", ("time",), np.float64)


def test_a_ragged_last_year_keeps_its_months(read):
    assert finite(read(ROWS + "1952 1.5 2.5")) == months_of(1950, 1951) | months_of(
        1952, months=[1, 2]
    )


def test_holes_in_fixed_width_rows_keep_their_place(read):
    text = f"1949 {' ' * 60}{YEAR[60:]}\n{ROWS}1952 {YEAR[:11]}{' ' * 60}"
    text = "\n".join(line + "   7.0" for line in text.split("\n"))
    expected = months_of(1949, months=[11, 12]) | months_of(1952, months=[1, 2])
    assert finite(read(f"{HEADER} Ann\n{text}")) == months_of(1950, 1951) | expected


def test_a_blank_last_cell_is_missing(read):
    index = read(f"1950 {YEAR[:-5]}     \n1951 {YEAR}\n1952 {YEAR}")
    assert finite(index) == months_of(1950, months=range(1, 12)) | months_of(1951, 1952)


def test_rows_of_coverage_between_the_years_are_a_second_series(read):
    text = "".join(f"{year} {YEAR} 7.0\n{year}{' 80' * 12}\n" for year in (1950, 1951))
    assert finite(read(text, 0)) == months_of(1950, 1951)
    assert read(text, 1).values.tolist() == [80] * 24


@pytest.mark.parametrize("dates", ["1980. 02. 28.|1980. 02. 29.", "28. 2. 1980|29. 2. 1980"])
@pytest.mark.parametrize("separator", ",;\t")
def test_dates_with_a_blank_after_each_dot(read, dates, separator):
    text = "Date,x\n{},0.5\n{},1.5".format(*dates.split("|")).replace(",", separator)
    assert finite(read(text)) == {"1980-02-28": 0.5, "1980-02-29": 1.5}


def test_nines_with_an_exponent_are_missing(read):
    assert finite(read("1950 -9.99e8\n1951 0.5")) == {"1951-01-01": 0.5}


def test_some_months_only(read):
    index = read("Year,Jun,Jul,Aug,JJA\n1950,6.5,7.5,8.5,7.5\n1951,6.5,7.5,8.5,7.5")
    assert finite(index) == months_of(1950, 1951, months=[6, 7, 8])


@pytest.mark.parametrize("year", [1, 850, 2300, 9000])
def test_years_far_from_today(read, year):
    assert finite(read(f"{year} {YEAR}\n{year + 1} {YEAR}")) == months_of(year, year + 1)


@pytest.mark.parametrize(
    "dates",
    [
        "1950 11|1950 12|1951 1",
        "11 1950|12 1950|1 1951",
        "1950.0 11.0|1950.0 12.0|1951.0 1.0",
        "1950 11 15|1950 12 15|1951 1 15",
        "1950 Nov|1950 Dec|1951 Jan",
        "November 1950|December 1950|January 1951",
        "OND 1950|NDJ 1950|DJF 1951",
        "1950 ON|1950 ND|1951 DJ",
        "195011|195012|195101",
        "19501130|19501231|19510131",
        "1950-11|1950-12|1951-01",
        "1950 nov.|1950 déc.|1951 janv.",
        "noviembre 1950|diciembre 1950|enero 1951",
        "Nov-1950|Dez-1950|Jan-1951",
        "1950年11月|1950年12月|1951年1月",
        "1950M11|1950M12|1951M01",
        "11/1950|12/1950|01/1951",
        "Nov-1950|Dec-1950|Jan-1951",
        "1950-11-16T00:00:00Z|1950-12-16T12:00:00Z|1951-01-16T12:00:00Z",
        "01/11/1950|01/12/1950|01/01/1951",
        "11/1/1950|12/1/1950|1/1/1951",
        "1950.8334|1950.9166|1951.0000",
        "1950.875|1950.958|1951.042",
        "1950.88|1950.96|1951.04",
        "1950 11 1950.875|1950 12 1950.958|1951 1 1951.042",
    ],
)
@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_months_are_stamped_at_their_start(read, dates, separator):
    rows = [f"{date} {n}.5".replace(" ", separator) for n, date in enumerate(dates.split("|"))]
    assert finite(read("\n".join(rows))) == {
        "1950-11-01": 0.5,
        "1950-12-01": 1.5,
        "1951-01-01": 2.5,
    }


@pytest.mark.parametrize(
    "dates",
    [
        "1980 2 28|1980 2 29|1980 3 1",
        "28 2 1980|29 2 1980|1 3 1980",
        "19800228|19800229|19800301",
        "1980/2/28|1980/2/29|1980/3/1",
        "28.02.1980|29.02.1980|01.03.1980",
        "2/28/1980 12:00:00 AM|2/29/1980 12:00:00 AM|3/1/1980 12:00:00 AM",
        "28FEB1980|29FEB1980|01MAR1980",
        "28 Feb 1980|29 Feb 1980|1 Mar 1980",
        "February 28, 1980|February 29, 1980|March 1, 1980",
        "1980-Feb-28|1980-Feb-29|1980-Mar-01",
        "1980.1585|1980.1612|1980.1639",
    ],
)
@pytest.mark.parametrize("separator", [" ", ";"])
def test_days(read, dates, separator):
    dates = dates.split("|")
    if dates[0].replace(" ", "").isdigit():
        dates = [date.replace(" ", separator) for date in dates]
    text = "\n".join(f"{date}{separator}{n}.5" for n, date in enumerate(dates))
    assert finite(read(text)) == {"1980-02-28": 0.5, "1980-02-29": 1.5, "1980-03-01": 2.5}


@pytest.mark.parametrize(
    "text",
    [
        "time,x\n2001-01-01T18:00:00,0.5\n2001-01-02T00:30:00,1.5",
        "2001-01-01 18:00 0.5\n2001-01-02 00:30 1.5",
        "Date,Time,x\n2001-01-01,18:00,0.5\n2001-01-02,00:30,1.5",
        "200101011800 0.5\n200101020030 1.5",
        "year month day hour minute x\n2001 1 1 18 0 0.5\n2001 1 2 0 30 1.5",
        "year doy hour minute x\n2001 1 18 0 0.5\n2001 2 0 30 1.5",
    ],
)
def test_times_of_day(read, text):
    assert finite(read(text)) == {"2001-01-01T18:00": 0.5, "2001-01-02T00:30": 1.5}


@pytest.mark.parametrize(
    "text",
    [
        "1880 0.25\n1881 1.25",
        "Nino 3.4\n1880.5 0.25\n1881.5 1.25\nVersion 2",
        "1880-12-31,0.25\n1881-12-31,1.25",
        "Entity,Code,Year,Anomaly\nNorth Sea,NS,1880,0.25\nNorth Sea,NS,1881,1.25",
        ",year,x\n0,1880,0.25\n1,1881,1.25",
        '"year" "x"\n"1" 1880 0.25\n"2" 1881 1.25',
        ",0\n1880,0.25\n1881,1.25",
        "x,year\n0.25,1880\n1.25,1881",
        ",,\n,Year,x\n,1880,0.25\n,1881,1.25",
        "Year,x,Notes\n1880,0.25,\n1881,1.25,new gauge",
        "| Year | x |\n|---|---|\n| 1880 | 0.25 |\n| 1881 | 1.25 |",
    ],
)
def test_years(read, text):
    assert finite(read(text)) == {"1880-01-01": 0.25, "1881-01-01": 1.25}


@pytest.mark.parametrize(
    "title",
    [
        "Dipole Mode Index",
        "NINO 3.4",
        "Nino 3.4 SST",
        "DMI",
        "1981-2010 base period",
        "20CRv3",
        "v2.1",
        "500 mb",
        "Jan 1950 - Dec 1951",
    ],
)
@pytest.mark.parametrize("row", ["1950 {0} {0}.5", "{0} 1950 {0}.5", "1950 {0} 15 {0}.5"])
def test_a_short_title_is_not_a_header(read, title, row):
    index = read("\n".join([title, *map(row.format, range(1, 13)), "Generated 2024-01-31"]))
    assert (index.name, finite(index)) == ("sample", months_of(1950))


def test_months_as_hundredths_and_days_of_the_year(read):
    text = "\n".join(f"1950.{month:02} {month}.5" for month in range(1, 13))
    assert finite(read(text)) == months_of(1950)
    text = "\n".join(f"1981 {day} {day}.5" for day in range(1, 366))
    assert finite(read(text))["1981-02-01"] == 32.5


WEEKLY = """ Weekly SST data starts week centered on 3Jan1990

                Nino1+2      Nino3        Nino34        Nino4
 Week          SST SSTA     SST SSTA     SST SSTA     SST SSTA
 03JAN1990     23.4-0.4     25.1-0.3     26.6 0.0     28.6 0.3
 10JAN1990     23.4-0.8     25.2-0.3     26.5-0.1     28.6 0.3
"""
RMM = """RMM values up to "real time". 19740601-20131231: one method, 20140101-: another
year, month, day, RMM1, RMM2, phase, amplitude.  Missing Value= 1.E36 or 999
  1978   3   16   1.6344700   1.2030400     5   2.0294800  Final_value:__OLR_&_NCEP_winds
  1978   3   17   1.E36       1.E36       999   1.E36      Missing_value
  1978   3   18  -2.7815382   0.77270848    8   2.8868728  WH04_method:_OLR_&_ACCESS_wind
"""
REGIONS = "YR MON NINO3 ANOM NINO3.4 ANOM\n1982 1 25.8 0.1 26.6 0.2\n1982 2 26.2 0.3 26.5 0.4"
TWO_TABLES = f"SOI\nRAW\n\n{HEADER}\n{ROWS}SOI\n SCALED   DATA\n\n{HEADER}\n1950 {YEAR}"


def test_weeks_under_stacked_headers(read):
    index = read(WEEKLY, "Nino34 SSTA")
    assert (index.name, finite(index)) == ("Nino34 SSTA", {"1990-01-03": 0.0, "1990-01-10": -0.1})


@pytest.mark.parametrize(
    ("text", "column", "name", "values"),
    [
        (WEEKLY, "nino3 sst", "Nino3 SST", [25.1, 25.2]),
        (RMM, "amplitude", "amplitude", [2.02948, np.nan, 2.8868728]),
        (RMM, "phase", "phase", [5, np.nan, 8]),
        (RMM, 0, "RMM1", [1.63447, np.nan, -2.7815382]),
        (REGIONS, "NINO3", "NINO3", [25.8, 26.2]),
        (REGIONS, "nino3.4 a", "NINO3.4 ANOM", [0.2, 0.4]),
        (REGIONS, np.int64(-3), "NINO3 ANOM", [0.1, 0.3]),
        (TWO_TABLES, "scaled", "SCALED DATA", np.arange(1.5, 13)),
        ("# a\n1950 1.5\n1951 2.5\n# b\n1950 3.5\n1951 4.5", "b", "b", [3.5, 4.5]),
        (",N,,S,\nYear,t,p,t,p\n1950,1,2,3,4\n1951,5,6,7,8", "S p", "S p", [4, 8]),
        ("Year,t,p\n,K,mm\n1950,1,2\n1951,5,6", "p", "p mm", [2, 6]),
        ("Source,us,\nYear,t,p\n1950,1,2\n1951,5,6", "t", "t", [1, 5]),
        ("Two words\nYear t p\n1950 1.5 2.5\n1951 5.5 6.5", "t", "t", [1.5, 5.5]),
        ("Year Nino 3 Nino 4\n1950 1.5 2.5\n1951 5.5 6.5", "Nino 4", "Nino 4", [2.5, 6.5]),
        ("# date a b\n1950 1 1.5 2.5\n1950 2 5.5 6.5", "b", "b", [2.5, 6.5]),
        ("Year a\n1950 1.5 2.5\n1951 5.5 6.5", "a", "a", [1.5, 5.5]),
        (",0,1,2\n1950,1,2,3\n1951,5,6,7", 1, "sample 1", [2, 6]),
        ("yr mon NAO MO\n1950 1 1 0.2\n1950 2 2 0.7\n1950 3 3 0.1", "MO", "MO", [0.2, 0.7, 0.1]),
        ("Year,a,Year,b\n1950,1,1950,2\n1951,5,1951,6", "b", "b", [2, 6]),
        ("yr mon NAO MO AO\n1950 1 1 0.2 3\n1950 2 2 0.7 4", "AO", "AO", [3, 4]),
        ("Year,30,50\n1950,1.5,2.5\n1951,5.5,6.5", "50", "sample 50", [2.5, 6.5]),
        ("1950 1.5 2.5\n1951 5.5 6.5", 1, "sample", [2.5, 6.5]),
        ("Time series\n1950 1.5\n1951 5.5", None, "sample", [1.5, 5.5]),
        ("Date,Value\n1950,1.5\n1951,5.5", None, "sample", [1.5, 5.5]),
        ("Date, DMI missing value -99\n1950,1.5\n1951,-99", None, "DMI", [1.5, np.nan]),
        ("20080728,20080803,0.5\n20080804,20080810,1.5", None, "sample", [0.5, 1.5]),
    ],
)
def test_choosing_and_naming(read, text, column, name, values):
    index = read(text, column)
    assert index.name == name
    np.testing.assert_array_equal(index, values)


@pytest.mark.parametrize("column", [None, "nino", "anom", "soi", "", 4, 1.0, True])
def test_an_unclear_choice_lists_the_series(read, column):
    with pytest.raises(ValueError, match=r"0: 'NINO3', 1: 'NINO3 ANOM', 2: 'NINO3\.4', 3: "):
        read(REGIONS, column)


def test_a_repeated_name_that_leads_is_given_no_owner(read):
    with pytest.raises(ValueError, match="matches no series"):
        read("YR ANOM NINO4 ANOM NINO3\n1982 0.1 28.0 0.2 25.8", "NINO4 ANOM")


def test_days_from_january_to_april_are_not_quarters(read):
    assert read("".join(f"1979 {m} {d} 0.5\n" for m in range(1, 5) for d in (1, 2))).size == 8


def test_twelve_named_series_are_not_months(read):
    with pytest.raises(ValueError, match="12 series"):
        read(f"Year {' '.join('abcdefghijkl')}\n{ROWS}")


def test_an_empty_column_is_not_taken_for_its_neighbour(read):
    with pytest.raises(ValueError, match="Every value of 'nino3' is missing"):
        read("year,nino3,nino34\n1950,,1.5\n1951,,2.5", "nino3")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, end):
    index = read(end.join(["Año;Niño", "1950;-0,5", ";", "1951;1.001,5", ""]).encode(encoding))
    assert (index.name, index.values.tolist()) == ("Niño", [-0.5, 1001.5])


@pytest.mark.parametrize("name", ["Niño", "温度", "Температура", "a † b", "°C"])
def test_short_utf8_is_not_taken_for_latin1(read, name):
    assert read(f"year,{name}\n1950,−0.5").to_series().to_frame().to_dict("list") == {name: [-0.5]}


def test_a_spreadsheets_empty_cells_keep_their_place(read):
    for separator in ",;\t":
        rows = [["Year", *MONTHS], ["1950", "", "", *YEAR.split()[2:]], ["1951", "1.5"] + [""] * 11]
        index = read("\n".join(map(separator.join, rows)))
        assert finite(index) == months_of(1950, months=range(3, 13)) | {"1951-01-01": 1.5}
