"""Each value keeps the moment that it belongs to, and time keeps its direction."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.index_files.samples import finite


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,x", "2001-01-01T{}:00:00+02:00,{}"),
        ("time,x", "2001-01-01 {}:00 +0200,{}"),
        ("time,x", "20010101T{}:00+02,{}"),
        ("time,x", "2001-01-01 {}:00 UTC+2,{}"),
        ("time,x", "2001-01-01 {}:00 EET,{}"),
        ("", "2001-01-01 {}:00:00 +0200 {}"),
        ("date time x", "2001-01-01 {}:00+02:00 {}"),
        ("time\tzone\tx", "2001-01-01 {}:00\tEET\t{}"),
        ("Time (UTC+2),x", "2001-01-01 {}:00,{}"),
        ('"Date Time, GMT+02:00",x', "1/1/2001 {}:00 AM,{}"),
        ("year,month,day,hour (EET),x", "2001,1,1,{},{}"),
        ("time_EET,x", "20010101{},{}"),
    ],
)
def test_hours_with_a_zone_are_given_in_utc(read, header, row):
    text = "\n".join([header, *(row.format(f"{hour:02}", hour + 0.5) for hour in range(1, 5))])
    expected = ["2000-12-31T23:00", "2001-01-01", "2001-01-01T01:00", "2001-01-01T02:00"]
    assert finite(read(text)) == dict(zip(expected, [1.5, 2.5, 3.5, 4.5], strict=True))


@settings(max_examples=20)
@given(
    st.sampled_from(["Europe/Berlin", "America/St_Johns", "Asia/Kathmandu", "Pacific/Auckland"]),
    st.sampled_from(["2021-03-13", "2021-03-27", "2021-04-03", "2021-10-30", "2021-11-06"]),
    st.sampled_from(["30min", "h", "D"]),
)
def test_what_pandas_writes_in_any_zone_comes_back_in_utc(read, zone, start, step):
    times = pd.date_range(start, periods=72, freq=step, tz="UTC")
    series = pd.Series(np.arange(72) + 0.5, times.tz_convert(zone), name="x")
    np.testing.assert_array_equal(read(series.to_csv()).time, times.tz_localize(None))


@pytest.mark.parametrize("step", ["D", "MS"])
def test_local_days_and_months_keep_their_dates(read, step):
    times = pd.date_range("2021-03-01", periods=40, freq=step, tz="Europe/Berlin")
    series = pd.Series(np.arange(40) + 0.5, times, name="x")
    np.testing.assert_array_equal(read(series.to_csv()).time, times.tz_localize(None))


@pytest.mark.parametrize("ends", [["START", "END"], ["END", "START"]])
@pytest.mark.parametrize("form", ["%Y%m%d%H%M", "%F %R"])
def test_an_interval_is_stamped_at_its_start(read, ends, form):
    start = pd.date_range("2019-12-31 22:00", periods=8, freq="30min")
    times = {"START": start, "END": start + pd.Timedelta("30min")}
    table = pd.DataFrame({f"TIMESTAMP_{end}": times[end].strftime(form) for end in ends})
    index = read(table.assign(LE=np.arange(8) + 0.5).to_csv(index=False))
    assert index.name == "LE"
    np.testing.assert_array_equal(index.time, start)


@pytest.mark.parametrize("dates", ["decimal", "days apart", "repeated"])
def test_series_that_take_turns_keep_their_own_rows(read, dates):
    months = pd.date_range("1950", periods=24, freq="MS")
    first, second = {
        "decimal": (1950 + np.arange(24) / 12, 1950.0025 + np.arange(24) / 12),
        "days apart": (months, months + pd.Timedelta("14D")),
        "repeated": (months, months),
    }[dates]
    a, b = np.random.default_rng(0).normal(size=(2, 24)).round(2)
    table = pd.concat([pd.DataFrame({"a": a}, first), pd.DataFrame({"b": b}, second)])
    for name, values in {"a": a, "b": b}.items():
        index = read(table.sort_index().to_csv(index_label="Time"), name)
        np.testing.assert_array_equal(index, values)
        np.testing.assert_array_equal(index.time, months)


def test_names_and_units_may_both_be_comments(read):
    index = read(
        "#YY MM DD WSPD WTMP\n#yr mo dy m/s degC\n2019 8 1 1.5 13.5\n2019 8 2 2.5 14", "WTMP"
    )
    assert (index.name, finite(index)) == ("WTMP degC", {"2019-08-01": 13.5, "2019-08-02": 14})


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Age (yr BP),x,y", "{},{},{}"),
        ("yrBP,x,y", "{},{},{}"),
        ("age_BP,x,y", "{},{},{}"),
        ("Tuned time [Ma],x,y", "{},{},{}"),
        ("Time,x,y\nka,K,K", "{},{},{}"),
        ("Year BP x y", "{} {} {}"),
        ("# age(ka) x y", "{} {} {}"),
        ("Depth [m],x,y,Age [yr BP]", "{0}.5,{1},{2},{0}"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_ages_keep_cause_and_effect(read, header, row, order):
    x, noise = np.random.default_rng(0).normal(size=(2, 200)).round(2)
    y = (np.roll(x, 1) + x / 2 + noise).round(2)
    rows = [row.format(1990 - step, x[step], y[step]) for step in range(200)]
    text = "\n".join([header, *rows[::order]])
    expected = xr.DataArray(y, dims="time").causal.flow_from(xr.DataArray(x, dims="time"))
    result = read(text, "y").causal.flow_from(read(text, "x"))
    np.testing.assert_allclose(result.flow, expected.flow)


@pytest.mark.parametrize("title", ["Little Ice Age", "BP Statistical Review of Energy"])
def test_a_title_makes_no_ages(read, title):
    assert finite(read(f"{title}\n1950 1 0.5\n1950 2 1.5")) == {
        "1950-01-01": 0.5,
        "1950-02-01": 1.5,
    }


def test_years_are_preferred_to_ages_beside_them(read):
    index = read("Ages in years BP\nage,year_CE,x\n50,1900,0.5\n49,1901,1.5", "x")
    assert finite(index) == {"1900-01-01": 0.5, "1901-01-01": 1.5}


def test_a_column_of_hours_may_count_to_twelve(read):
    rows = (f"2001,1,1,{hour},{n}.5" for n, hour in enumerate(["12,AM", "11,AM", "12,PM", "1,PM"]))
    index = read("\n".join(["year,month,day,hour,half,x", *rows]))
    assert index.time.dt.hour.values.tolist() == [0, 11, 12, 13]
    assert index.values.tolist() == [0.5, 1.5, 2.5, 3.5]


def test_a_value_is_not_taken_for_an_offset(read):
    assert read("1950-01-01 -1000 5.5\n1950-01-02 -1030 6.5", 0).values.tolist() == [-1000, -1030]
