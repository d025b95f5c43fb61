"""Random series in random layouts come back, and damage never passes unseen."""

import os
import random
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.index_files.samples import MONTHS, SEASONS

many = settings(max_examples=int(os.environ.get("XCAUSAL_EXAMPLES", 400)))
seeds = st.integers(0, 2**32)

# For each frequency: the headings of the date columns, and a row's cells.
SPELLED = [
    (["date"], lambda t: [f"{t.year:04}-{t:%m-%d}"]),
    (["time"], lambda t: [f"{t.year:04}-{t:%m-%d}T00:00:00"]),
    (["Date"], lambda t: [f"{t.day:02}{MONTHS[t.month - 1].upper()}{t.year:04}"]),
    (["Date"], lambda t: [f"{t.day} {MONTHS[t.month - 1]} {t.year:04}"]),
    (["Date"], lambda t: [f"{t:%d.%m}.{t.year:04}"]),
    (["Date"], lambda t: [f"{t.month}/{t.day}/{t.year:04}"]),
    (["DATE"], lambda t: [f"{t.year:04}{t:%m%d}"]),
]
DAYS = [*SPELLED, (["year", "month", "day"], lambda t: [t.year, t.month, t.day])]
DATES = {
    "D": DAYS,
    "7D": DAYS,
    "MS": [
        *SPELLED,
        (["YR", "MON"], lambda t: [t.year, t.month]),
        (["Year", "Month"], lambda t: [t.year, MONTHS[t.month - 1]]),
        (["SEAS", "YR"], lambda t: [SEASONS[t.month - 1], t.year]),
        (["Year"], lambda t: [f"{t.year:04}{t:%m}"]),
        (["time"], lambda t: [f"{t.year + (t.month - 1) / 12:.4f}"]),
        (["time"], lambda t: [f"{t.year + (t.month - 0.5) / 12:.3f}"]),
    ],
    "YS": [(["Year"], lambda t: [t.year]), (["time"], lambda t: [t.year + 0.5]), SPELLED[0]],
}
TITLES = ["Niño 3.4 index", "Base period: 1981-2010", "# made 2024-01-31 12:00", "", "Units: K"]
TRAILERS = ["Source: a 5 degree grid", "* provisional", "", "https://example.org/v5/2020"]


@dataclass
class File:
    """A random series, written in a random layout."""

    above: list[str]
    rows: list[str]
    below: list[str]
    column: int | None
    times: np.ndarray
    values: np.ndarray

    @property
    def text(self):
        return "\n".join(self.above + self.rows + self.below)


def random_cells(rng, count, digits, code):
    """Values, and the cells that spell them."""
    centre = rng.choice([0, 0, 27, 300])
    values = [round(centre + rng.uniform(-3, 3), digits) for _ in range(count)]
    for i in rng.sample(range(count), rng.choice([0, 1, count // 4])):
        values[i] = np.nan
    return values, [code if np.isnan(value) else f"{value:.{digits}f}" for value in values]


def random_file(seed):
    rng = random.Random(seed)
    separator = rng.choice([" ", "fixed", "\t", ",", ", ", ";"])
    codes = ["-99.99", "-9999", "NaN", "***", "1e36"] + [""] * (separator not in " fixed")
    style = rng.choice([1, 2, 4]), rng.choice(codes)
    year = rng.choice([850, 1870, 1999, 2290])
    if rng.random() < 0.3:
        count, column = 12 * rng.randint(7, 12), None
        times = pd.date_range(f"{year:04}-01-01", periods=count, freq="MS", unit="s")
        values, cells = random_cells(rng, count, *style)
        header = ["Year", *rng.choice([MONTHS, SEASONS])]
        rows = [[year + i // 12, *cells[i : i + 12]] for i in range(0, count, 12)]
    else:
        count, step, width = rng.randint(20, 40), rng.choice(list(DATES)), rng.randint(1, 3)
        start = f"{year:04}-{rng.randint(1, 12):02}-01"
        times = pd.date_range(start, periods=count, freq=step, unit="s")
        headings, spell = rng.choice(DATES[step])
        series = [random_cells(rng, count, *style) for _ in range(width)]
        column = rng.randrange(width) if width > 1 else None
        header, values = headings + ["nino3", "DMI", "soi"][:width], series[column or 0][0]
        rows = [spell(t) + [cells[i] for _, cells in series] for i, t in enumerate(times)]

    def line(cells):
        cells = [str(cell) for cell in cells]
        if separator == "fixed":
            return "".join(f" {cell:>8}" for cell in cells)
        if separator == ";":
            cells = [re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", cell) for cell in cells]
        return separator.join(cells)

    above = rng.sample(TITLES, rng.randint(0, 3)) + [line(header)] * rng.randint(0, 1)
    below = rng.sample(TRAILERS, rng.randint(0, 2))
    return File(above, list(map(line, rows)), below, column, times.values, np.array(values))


@many
@given(seeds, st.sampled_from(["utf-8", "utf-16", "latin-1"]), st.sampled_from(["\n", "\r\n"]))
def test_what_is_written_is_read_back(read, seed, encoding, end):
    file = random_file(seed)
    index = read(file.text.replace("\n", end).encode(encoding), file.column)
    np.testing.assert_array_equal(index.time, file.times)
    np.testing.assert_array_equal(index, file.values)


@many
@given(seeds, st.sampled_from([0, 3, -1]), st.sampled_from("xq?@\x00é"), st.booleans())
def test_a_stray_character_changes_nothing_or_is_an_error_at_its_line(
    read, seed, row, stray, overwrite
):
    file = random_file(seed)
    text = file.rows[row]
    at = random.Random(seed).choice([m.start() for m in re.finditer(r"\d(?=\d)|(?<=\d)\d", text)])
    file.rows[row] = text[:at] + stray + text[at + overwrite :]
    line = len(file.above) + row % len(file.rows) + 1
    try:
        index, message = read(file.text, file.column), None
    except ValueError as error:
        message = str(error)
    if message:
        assert re.search(rf"line {line}\b", message), file.text
    else:
        np.testing.assert_array_equal(index.time, file.times, file.text)
        np.testing.assert_array_equal(index, file.values, file.text)


@many
@given(seeds, st.sampled_from([0, 3, -1]), st.text("0123456789 .,;-\t:/e", max_size=3))
def test_any_edit_to_a_row_spares_the_other_rows(read, seed, row, edit):
    """An edit can give another valid row, so that row alone may differ."""
    file, rng = random_file(seed), random.Random(seed)
    text = file.rows[row]
    at = rng.randrange(len(text))
    file.rows[row] = text[:at] + edit + text[at + rng.randint(0, 2) :]
    try:
        index = read(file.text, file.column)
    except ValueError:
        return
    assert index.size == file.values.size, file.text
    others = np.ones((len(file.rows), index.size // len(file.rows)), dtype=bool)
    others[row] = False
    spared = others.ravel() & np.isfinite(file.values)
    np.testing.assert_array_equal(
        index.sel(time=file.times[spared]), file.values[spared], file.text
    )


PIECES = [
    *("1950", "1951", "1", "12", "0.5", "-99.9", "1e999", "1950-01-01", "1/2/1950", "12:00"),
    *("Jan", "DJF", "year", "month", "NA"),
    *'x#"٣²  ,;\t\n',
]


@many
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.binary(max_size=40))
def test_noise_gives_a_series_or_our_own_error(read, content):
    try:
        index, cause = read(content), None
    except ValueError as error:
        cause = str(error)
    if cause:
        assert re.match(r"Cannot read \S+ (At line|It |Every value)", cause)
    else:
        assert index.count() > 0
        assert (np.diff(index.time) > np.timedelta64(0)).all()
