"""The series that a table holds: one in each column, or one in twelve columns of months."""

import re
from dataclasses import dataclass
from itertools import compress

import numpy as np
import xarray as xr

from xcausal.index_files import spellings
from xcausal.index_files.dates import Parts, find_dates, read_times
from xcausal.index_files.headers import Header, find_header, is_counter, name_columns
from xcausal.index_files.lines import shorten
from xcausal.index_files.missing import find_codes
from xcausal.index_files.spellings import ABSENT, EMPTY, GARBLED, NUMBER, month_of, role_of
from xcausal.index_files.tables import Table, TextColumn

_SUMMARY = re.compile(r"ann|year|yr|tot|sum|mean|av|win|spr|aut|fall|[jfmasond]-[jfmasond]$", re.I)


@dataclass(frozen=True)
class FileSeries:
    """One column of a table, or the months of a year-by-month table."""

    #: From the top: the table's title, if the file has several tables, then the headings.
    names: list[str]
    table: Table
    parts: Parts
    #: Its columns, each with the months from the row's time.
    offsets: dict[TextColumn, int]
    #: The heading of the ages, in a table that has them in place of dates.
    age: str = ""

    @property
    def name(self) -> str:
        return " ".join(self.names)

    def read(self) -> xr.DataArray:
        """The values, in order of time."""
        table, columns = self.table, list(self.offsets)
        # Series that were joined on slightly different dates take turns. Each keeps its own rows.
        own, rows = columns[0].holds(NUMBER), np.ones(len(table.lines), bool)
        if len(columns) == 1 and np.diff(own).sum() > 10:
            for other in (column.holds(NUMBER) for column in table.columns):
                if np.diff(other).sum() > 10 and (own & other).sum() < own.sum() / 10:
                    rows &= ~(other & columns[0].holds(ABSENT + EMPTY))
        parts = {name: part[rows] for name, part in self.parts.items()}

        if self.age:
            time = xr.Variable("time", parts["age"], {"long_name": self.age})
            if units := re.search(r"[(\[](.+)[)\]]", self.age):
                time.attrs["units"] = units[1]
        else:
            times = read_times(parts, [*compress(table.lines, rows)])
            if len(columns) > 1:
                offsets = np.array([*self.offsets.values()], "m8[M]")
                times = np.add.outer(times.astype("M8[M]"), offsets).ravel().astype("M8[s]")
            time = xr.Variable("time", times)
        values = table.values(columns)[rows.repeat(len(columns))]
        return xr.DataArray(values, {"time": time}, "time")[np.argsort(time.values)]


def find_series(table: Table, titled: bool) -> tuple[list[FileSeries], list[str]]:
    """A table's series, and all its headings. With `titled`, names start with the table's title."""
    header = find_header(table)
    used, parts = find_dates(table, header)
    for x in table.columns:  # A copy of a part of the date is headed so, or too long for chance.
        is_copy = any((x.numbers == part).all() for name, part in parts.items() if name != "clock")
        if is_copy and (x.role or len(set(x.numbers)) >= 12):
            used.append(x)
    names = name_columns(header, table, [x for x in table.columns if x not in used])
    title = [shorten(" ".join(x.text.strip(' \t,;"').split())) for x in header.over[-1:] if titled]
    if list(parts) == ["year"] and (months := _find_months(header, names, used[0])):
        return [FileSeries(title, table, parts, months)], []

    series, age = [], header.age(used[0]) if "age" in parts else ""
    for column, stack in names.items():
        if not column.share(NUMBER + GARBLED):  # Text is left out, but an empty series is not.
            is_series = any(stack) and column.share(ABSENT + EMPTY) == 1
        else:
            # "MO" and "period" may head measurements, which neither count nor keep one direction.
            steps = np.diff(column.numbers[np.isfinite(column.numbers)])
            is_regular = (steps % 1 == 0).all() or len(set(steps > 0)) == 1
            # Decimal years and digits, such as the ends of intervals, start with the row's year.
            years = parts.get("year", np.zeros(1))
            near = np.abs(column.numbers / 100.0 ** np.arange(6)[:, None] - years - 0.5) < 1.5
            is_date = years.min() >= 100 and near.mean(axis=1).max() > 0.9
            is_date |= is_regular and any(map(role_of, stack))
            is_series = not is_date and not (column.position == 0 and is_counter(column.cells))
        if is_series:
            stack = [*title, *filter(None, stack)]
            series.append(FileSeries(stack, table, parts, {column: 0}, age))
    return series, list(header.cells)


def _find_months(
    header: Header, names: dict[TextColumn, list[str]], year: TextColumn
) -> dict[TextColumn, int]:
    """The months, from 0, of the columns of a year-by-month table. Empty for another table."""
    headings = {column: stack[-1].lower().rstrip(".") for column, stack in names.items()}
    if not header.line or not any(headings.values()):
        # Twelve columns, perhaps followed by their mean, their sum or the year again.
        columns = [x for x in names if x.share(NUMBER + ABSENT + EMPTY) and x.cells != year.cells]
        if len(columns) == 13:
            values = np.transpose([column.numbers for column in columns])
            values = values[(np.isfinite(values) & ~np.isin(values, find_codes(values, []))).all(1)]
            total, last, slack = values[:, :12].sum(1), values[:, 12], values[:, :12].std(1) / 10
            agrees = np.minimum(np.abs(total - last), np.abs(total / 12 - last)) <= slack
            if agrees.sum() > 0.8 * len(agrees):
                columns.pop()
        is_year = len(columns) == 12 and columns[-1].position - columns[0].position == 11
        return {column: month for month, column in enumerate(columns) if is_year}

    months = {x: month - 1 for x, name in headings.items() if (month := spellings.MONTHS.get(name))}
    seasons = {x: n - 1 for x, name in headings.items() if (n := spellings.SEASONS.get(name))}
    # Or they are numbered, or known by their initials as in most European languages.
    marks = [re.sub(r"^(m|mon|month)?[ _]?0?(?=\d)", "", name) for name in headings.values()]
    initials = "".join(name[:1].replace("á", "a") or " " for name in marks)
    starts = [i for i in range(len(marks)) if marks[i : i + 12] == [*map(str, range(1, 13))]]
    starts += [match.start() for match in re.finditer(f"[je]{spellings.INITIALS[1:]}", initials)]
    if len(months) < 12 and len(set(seasons.values())) == 12:
        months = seasons
    elif len(months) < 12 and starts:
        months = {column: month for month, column in enumerate(list(names)[min(starts) :][:12])}
    if len(months) < 2:
        return {}
    order = list(months.values())
    if sorted(set(order)) not in (order, order[::-1]):
        raise header.line.error(
            "the months repeat or cross the new year, so their years are unclear. "
            "Give each row one calendar year."
        )
    for x, name in headings.items():
        is_known = x in months or month_of(name) or _SUMMARY.match(name)
        if len(months) < 12 and not is_known and x.share(NUMBER):
            raise header.line.error(f"column {x.position + 1} is not headed by a month. Mend it.")
    return months
