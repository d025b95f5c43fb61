"""What cannot be read is refused, with the line and the cause."""

import gzip

import pytest
import xarray as xr

from tests.index_files.samples import HEADER, YEAR
from xcausal.index_files import read_index

LAYOUTS = {
    "table": (f"{HEADER}\n", [f"{year} {YEAR}" for year in range(1950, 1957)]),
    "bare": ("", [f"1950 {month} 0.25" for month in range(1, 8)]),
    "annual": ("", [f"{year} 0.25" for year in range(1950, 1957)]),
    "csv": ("date,x\n", [f"1950-0{month}-01,0.25" for month in range(1, 8)]),
}
DAMAGE = {
    "letter in the year": lambda row: row[:3] + "O" + row[4:],
    "letter for the century": lambda row: "l" + row[1:],
    "word for the year": lambda row: "oops" + row[4:],
    "lost digit": lambda row: row[1:],
    "extra digit": lambda row: "1" + row,
    "letter in the value": lambda row: row[:-1] + "x",
    "word for the value": lambda row: row[:-4] + "oops",
    "two points": lambda row: row + ".5",
    "extra value": lambda row: row + row[-5:],
    "no separators": lambda row: row.replace(" ", "").replace(",", ""),
    "other separator": lambda row: row.replace(" ", ";").replace(",", ";"),
    "control character": lambda row: row[:2] + "\x00" + row[2:],
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("row", [0, 3, 6])
def test_a_damaged_row_is_an_error_with_its_line(read, layout, damage, row):
    header, rows = LAYOUTS[layout]
    rows = [DAMAGE[damage](text) if i == row else text for i, text in enumerate(rows)]
    with pytest.raises(ValueError, match=rf"sample\.long\.txt.* line {row + 1 + bool(header)}\b"):
        read(header + "\n".join(rows))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("Year,x\n", "no rows"),
        ("199101 0.97\n13 0.43", "line 2.*not written like the others"),
        ("01/02/1950,1\n01/03/1950,2", "line 1.*ambiguous.*YYYY-MM-DD"),
        ("13/02/1950,1\n14/02/1950,2\n02/15/1950,3", "line 3.*no such month"),
        ("Jan-50,1\nFeb-50,2", "line 1.*four digits"),
        ("79 1 0.5\n79 2 0.6", "line 1.*four digits"),
        ("790101 0.5\n790201 0.6", "line 1.*four digits"),
        ("Date,x\n18264,1\n18295,2", "line 2.*spreadsheet"),
        ("1950-02-29,1\n1950-03-01,2", "line 1.*no such day"),
        ("date,x\n#DIV/0!,1.5\n1950-02-01,2.5\n1950-03-01,3.5", "line 2.*not a date"),
        ("SON;1q99;***\nOND;1999;0.5\nNDJ;1999;0.7", "line 1.*not a date"),
        ("1950 1 0.5\n" * 4 + "More\n" + "1951-01 0.5\n" * 3, "line 8.*unlike the others"),
        ("1950,0.25\n1951,0.75\nsoon,0.5", "line 3.*not a date"),
        ("1.950;0,5\n1.960;0,5", "line 1.*thousands mark"),
        ("year,a,b\n1950,(1.5),0.5\n1951,(2.5),0.5", "2 series"),
        ("1950 1.5\n1951 2.5\n1951 3.5", "line 3.*repeats"),
        ("1950 1.5\n1961 2.5\n1952 3.5\n1953 4.5", "line 3.*out of order.*line 2"),
        ("1950 1.5\nserver busy\n1952 3.5", "line 2.*interrupts"),
        ("date,x\n########,1.5\n1950-02-01,2.5\n1950-03-01,3.5", "line 2.*not a date"),
        ("date,x\n1950-01-01,2.5\n1950-02-01,3.5\n,1.5", "line 4.*not a date"),
        (f"1950 {YEAR}\n1951 {YEAR[:29]}\n1952 {YEAR}", "line 2.*6 cells.*13"),
        (f"{HEADER}1950 {YEAR}\n1951 {YEAR}\n1952 {YEAR}", "line 1"),
        (f"{HEADER.replace('Jan', 'Xan')}\n1950 {YEAR}", "line 1.*not headed by a month"),
        ("Year,Nov,Dec,Jan\n1950,1,2,3\n1951,1,2,3", "line 1.*cross the new year"),
        ("Year,Quarter,x\n1950,1,0.5\n1950,2,0.5\n1950,3,0.5", "line 1.*quarters"),
        ("".join(f"{1950 + n // 4} {n % 4 + 1} 0.5\n" for n in range(8)), "quarters or months"),
        ("Winter,x\n2000-01,0.5\n2001-02,0.7", "line 2.*spans two years"),
        ("Year,a,Year,b\n1950,1,1960,2\n1951,5,1961,6", "line 2.*columns 1 and 3"),
        ("1950-01,1,1950-03,2\n1950-02,5,1950-04,6", "line 1.*different dates"),
        (f"1950 {YEAR}\n1951 {YEAR}\n1952 nd nd 3.5", "line 3.*'nd' is not a number"),
        (f"1950 {YEAR}\n1951 {YEAR}\n1952 no data 3.5", "line 3.*'no' is not a number"),
        ("Times in years BP\n1000,0.5\n1001,0.5", "line 1.*backwards.*age_BP"),
        ("725 7911 1.5 E 2.5\n725 7912 1.5 2.5\n725 8001 1.5 2.5", "line 1.*YYMM.*four digits"),
        ("7911 1.5\n7912 2.5\n8001 3.5", "line 1.*YYMM.*four digits"),
        ("2001-01-01 06:00 IST,1\n2001-01-01 07:00 IST,2", "line 1.*zone is ambiguous.*offset"),
        ("2001-01-01 06:00,1\n2001-01-01 07:61,2", "line 2.*no such time"),
        ("step,x\n0,0.5\n1,0.5", "line 1.*'step' does not hold dates"),
        ("1950\t1,234\n1951\t987", "line 1.*thousands"),
        ("1950;1.234\n1951;987", "line 1.*thousands"),
        ("1950 0.5\n1951 0,5\n1952 0.5", "line 2.*decimal mark"),
        ("1950 0.5\n1951 M\n1952 0.5", "line 2.*missing="),
        ("1950,-999\n1951,NA", "Every value"),
        ("\n<!DOCTYPE html><pre>\n1950 0.5\n1951 0.5", "HTML"),
        (gzip.compress(b"1950 0.5", mtime=0), "compressed"),
        (b"PK\x03\x04", "workbook"),
        ("1950 0.5\n1951 0.5".encode("utf-16-le"), "UTF-16"),
    ],
)
def test_errors_name_the_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_netcdf_is_named(tmp_path, kind):
    xr.Dataset({"x": ("time", [1.0])}).to_netcdf(tmp_path / "x.txt", format=kind)
    with pytest.raises(ValueError, match=r"netCDF.*open_dataset"):
        read_index(tmp_path / "x.txt")


def test_files_over_the_limits_are_refused(tmp_path, read):
    with (tmp_path / "large.txt").open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(ValueError, match="100 MB"):
        read_index(tmp_path / "large.txt")
    with pytest.raises(ValueError, match="5,000,000 lines"):
        read("\n" * 5_000_001)


def test_bad_arguments(read, tmp_path):
    with pytest.raises(ValueError, match="missing must be"):
        read("1950 0.5", missing=[None])
    with pytest.raises(ValueError, match="Download the file"):
        read_index("http://127.0.0.1/nino4.data")
    with pytest.raises(FileNotFoundError):
        read_index(tmp_path / "absent.txt")
