"""Find a table's date columns, by their headings and by what they hold, and read its times."""

import re
from statistics import median_high
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xcausal.index_files import spellings
from xcausal.index_files.headers import Header
from xcausal.index_files.lines import Line
from xcausal.index_files.spellings import CLOCK, DATE, MONTH, NUMBER, WORD, ZONE, month_of
from xcausal.index_files.tables import NOT_DATA, Table, TextColumn, require
from xcausal.inputs.dimension import AGE_NAME

#: Each row's "year", "month" and so on. A "clock" and a "zone" are seconds.
Parts = dict[str, NDArray[Any]]

_DAY, _SECOND = np.timedelta64(1, "D"), np.timedelta64(1, "s")
_UNLIKE = "the date is not written like the others."
_TWO_DIGITS = "the year has no century. Write years with four digits, such as 1979 or 0079."
_RANGES = {"month": range(1, 13), "day": range(1, 32), "hour": range(25), "minute": range(60)}
_PLACE = re.compile(r"(?<![a-z])(?:id|n[or]|number|station|stn|site|depth)(?![a-z])", re.I)
_BEFORE_PRESENT = re.compile(r"\b(?:k?yrs?|years?|ka|cal)\W{0,3}(?:BP|b2k|before present)\b", re.I)
_DIGITS = re.compile(r"[12]\d{3}(?:0[1-9]|1[0-2])(?:[0-3]\d(?:\d\d){0,3})?")
_END = re.compile(r"(?<![a-z])end", re.I)
# An offset in a column of its own has a sign and four digits, unlike most values.
_AFTER_CLOCK = re.compile(rf"[AaPp][Mm]|(?=[A-Z]{{3}}|[+-][01]\d:?[034][05]$)(?:{ZONE})")


def find_dates(table: Table, header: Header) -> tuple[list[TextColumn], Parts]:
    """Read the column with the year or the age, and as many finer ones as tell the rows apart."""
    first = _find_year_column(table, header)
    kind = DATE if first.share(DATE) >= 0.5 else NUMBER
    first.require(first.holds(kind), "{} is not a date like the others. " + NOT_DATA)
    if kind == NUMBER and header.age(first):
        parts: Parts = {"age": table.values([first])}
    else:
        _check_heading(table, header, first)
        lengths = (len(cell.replace(",", ".").partition(".")[0]) for cell in first.cells)
        is_whole = kind == DATE or median_high(lengths) in (6, 8, 10, 12, 14)
        parts = _read_whole_dates(first) if is_whole else _read_years(first)
    if table.ragged:
        raise table.ragged[0]

    used = [first]
    if list(parts) == ["year"]:
        # A month, or a day and a month, may stand before the year without a heading.
        before = [x for x in table.columns[: first.position][-2:] if x.share(NUMBER + MONTH) > 0.5]
        if before and before[-1].position == first.position - 1:
            if before[-1].share(MONTH) > 0.5 and not before[-1].role:
                used += before[-1:]
            elif not (header.is_certain or _is_identifier(table, header, before[-1])):
                used += before
        numbers = [_whole_numbers(column, "month or day") for column in used[1:]]
        if len(numbers) == 2:
            parts |= _order_day_and_month(first, parts["year"], *numbers)
        elif numbers:
            parts["month"] = numbers[0]
    if "year" in parts and "decimal year" not in parts:
        _add_finer_columns(table, header, used, parts)
    if "month" in parts or "day of year" in parts:
        _add_clock(table, used, parts)

    # A series with dates of its own must not get those of the first.
    def label(column: TextColumn) -> str:
        if column.share(DATE) > column.share(WORD):
            return "spelled"
        return column.heading.lower() if column.role else ""

    labelled = {label(column): column for column in used if label(column)}
    for other in table.columns[max(column.position for column in used) + 2 : -1]:
        if (twin := labelled.get(label(other))) and len(set(other.cells)) > 1:
            same = [b in (a, "") for a, b in zip(twin.cells, other.cells, strict=True)]
            problem = f"columns {twin.position + 1} and {other.position + 1} give different dates."
            other.require(same, f"{problem} Give each table a file.")
    return used, parts


def _find_year_column(table: Table, header: Header) -> TextColumn:
    """The best candidate: one that is headed as a date, then a whole date, an age, and a year."""
    numeric = [x for x in table.columns if x.share(NUMBER) >= 0.5]
    whole = [x for x in table.columns if x.share(DATE) >= 0.5]
    for x in numeric:  # YYYYMM or longer, in order, and too many to be so by chance
        is_sorted = x.cells == sorted(x.cells) and len(set(x.cells)) > 3
        if is_sorted and all(map(_DIGITS.fullmatch, x.cells)):
            whole.append(x)
    # Last come the day of the download, and the ends of intervals.
    whole.sort(key=lambda x: len(set(x.cells)) == 1 or bool(_END.search(x.heading)))
    headed = [x for x in whole if x.role]
    headed += [x for role in ("year", "date") for x in numeric if x.role == role]
    # Between blanks, "Little Ice Age" may be a title, unlike "Depth d18O Age".
    is_header = header.is_certain or _PLACE.search(table.columns[0].heading)
    ages = [x for x in numeric if is_header and header.age(x)]
    if headed or whole or ages or not numeric:
        return [*headed, *whole, *ages, *table.columns][0]
    numeric = [x for x in numeric[:20] if not _is_identifier(table, header, x)] or numeric
    for column in numeric[:3]:  # Small numbers before a year are its day and month.
        if np.mean((column.numbers >= 1500) & (column.numbers % 1 == 0)) > 0.9:
            return column
        if np.mean(column.numbers > 31) > 0.5:
            break
    return numeric[0]


def _is_identifier(table: Table, header: Header, column: TextColumn) -> bool:
    """Whether a column is headed as a place, or is one number with no month or day beside it."""
    if header.is_certain and _PLACE.search(column.heading):
        return True
    beside = [x for x in table.columns if abs(x.position - column.position) == 1]
    dated = any(x.share(MONTH) or np.isin(x.numbers, range(1, 367)).mean() > 0.6 for x in beside)
    return len(column.cells) > 2 and len(set(column.cells)) == 1 and not dated


def _check_heading(table: Table, header: Header, column: TextColumn) -> None:
    """Refuse what passes for dates, but is something else by the text above it."""
    heading, is_short = column.heading, len(header.cells) < table.width
    earlier = [x.role for x in table.columns[: column.position]]
    if header.line and is_short and not column.role and "date" in earlier:
        raise header.line.error("the names are out of line with the columns. Name every column.")
    if column.share(DATE):
        return
    is_era = re.search(r"(?<![a-z])(?:ad|ce)\b", heading, re.I)
    has_ages = any(map(AGE_NAME.search, header.cells[1:]))  # The words may be about that column.
    for line in table.above:
        if _BEFORE_PRESENT.search(line.text) and not (is_era or has_ages):
            raise line.error(
                "the times may be ages, which count backwards. "
                "Head their column 'age_BP' if they are, and 'year_CE' if not."
            )
    is_other = (header.is_certain and _PLACE.search(heading)) or (abs(column.numbers) < 100).any()
    if header.line and heading and column.role != "year" and not is_short and is_other:
        raise header.line.error(
            f"{heading!r} does not hold dates, and no column is headed 'date' or 'year'. "
            "Give the dates such a heading, and their years four digits."
        )


def _read_whole_dates(column: TextColumn) -> Parts:
    """Read dates such as 1950-01-31T18:00, 31JAN1950 or 195001."""
    fields = [*map(spellings.date_fields, column.cells)]
    column.require([*map(bool, fields)], _UNLIKE)
    parts = {}
    for name in spellings.FIELDS:
        if any(texts := [date.get(name, "") for date in fields]):
            present = np.array([*map(bool, texts)])
            column.require(present == (present.mean() >= 0.5), _UNLIKE)
            parts[name] = np.array([int(x) if x.isdigit() else month_of(x) for x in texts])
    column.require([len(date["year"]) > 2 for date in fields], _TWO_DIGITS)
    if column.share(NUMBER):  # YYMMDD
        column.require(parts["year"] < 3000, _TWO_DIGITS)
    if "either" in parts:
        either, other = parts.pop("either"), parts.pop("other")
        parts |= _order_day_and_month(column, parts["year"], either, other)
    if "day" not in parts and column.share(DATE) and len(fields) > 1:
        are_winters = (parts["month"] == (parts["year"] + 1) % 100).all()
        column.require(not are_winters, "the date spans two years. Write one of them.")
    if "day" in parts and any(date["clock"] for date in fields):
        parts["clock"] = np.array([date["clock"] or "0:00" for date in fields])
    return parts


def _order_day_and_month(column: TextColumn, year: Any, first: Any, second: Any) -> Parts:
    """Decide from the whole column which of two numbers is the day."""
    step = np.diff(year)

    def evidence(day: Any, month: Any) -> tuple[bool, int]:
        # In a monthly series no day need pass 12, but December leads to January.
        new_year = (np.abs(step) == 1) & (np.diff(month) == -11 * step) & (np.diff(day) == 0)
        return new_year.any(), (day > 12).sum()

    day_first, month_first = evidence(first, second), evidence(second, first)
    if day_first == month_first:
        problem = "the dates are ambiguous: either number may be the day. Write them as YYYY-MM-DD."
        column.require(first == second, problem)
    day, month = (first, second) if day_first > month_first else (second, first)
    return {"month": month, "day": day}


def _read_years(column: TextColumn) -> Parts:
    """Read whole or decimal years."""
    values, cells = column.numbers, column.cells
    column.require(values >= 0, f"this is not a date. {NOT_DATA}")
    column.require(
        values < 10_000,
        "this is not a year, YYYYMM or YYYYMMDD. If it counts days, as a spreadsheet does, "
        "write the dates as YYYY-MM-DD.",
    )
    years = values.astype(np.int64)
    # A model's years may start at 1, but 79 to 99 are more likely 1979 to 1999.
    from_one = years.min() <= 1 and not any(re.fullmatch(r"0\d", cell) for cell in cells)
    if not from_one and years.max() < 100:
        column.require([bool(re.match(r"\d{3}", cell)) for cell in cells], _TWO_DIGITS)
    if np.isin(values % 100, range(1, 13)).all() and 89 in np.abs(np.diff(years)):  # 7912, 8001
        column.require(False, "in YYMM, " + _TWO_DIGITS)
    if (years != values).any() and len(values) > 1:
        grouped = all(len(cell) == 5 for cell in cells) and years.max() < 3
        column.require(not grouped, "the year has a thousands mark. Write it without one.")
        if np.median(np.abs(np.diff(values))) <= 0.9:
            return {"year": years, "decimal year": values}
    return {"year": years}


def _add_finer_columns(table: Table, header: Header, used: list[TextColumn], parts: Parts) -> None:
    """Read the month, the day and so on, each from a column that is headed so or comes next."""
    for part, valid in _RANGES.items():
        if part in parts or "clock" in parts or (part == "day" and "day of year" in parts):
            continue
        column, found = None, None
        if following := table.columns[max(x.position for x in used) + 1 : -1]:
            column, values = following[0], following[0].numbers
            repeats = len(set(zip(*parts.values(), strict=True))) < 0.8 * len(values)
            constant = not header.is_certain and len(values) > 2 and (values == values[0]).all()
            if repeats and header.line and column.role == "count":
                problem = "numbered weeks or quarters are not dates. Write YYYY-MM-DD."
                raise header.line.error(problem)
            is_spelled = part == "month" and column.share(MONTH) > 0.5
            if is_spelled or ((repeats or constant) and np.isin(values, valid).mean() > 0.6):
                found = part
            elif part == "month" and repeats and 365 in values:
                found = "day of year"
        roles = [part, "day of year", "day"] if part == "month" else [part]
        # "Year, M, Day" has a month, whereas "Year, Day" counts the days of the year.
        if column and found == "month" and not column.role:
            roles.remove("day")
        free = [x for x in table.columns if x not in used]
        if headed := [x for role in roles for x in free if x.role == role]:
            column, found = headed[0], part if headed[0].role == part else "day of year"
        if not (column and found):
            break
        parts[found] = _whole_numbers(column, found)
        used.append(column)

    if len(used) == len(parts) == 2 and set(parts.get("month", ())) == {1, 2, 3, 4}:
        is_bare = used[1].share(NUMBER) and not used[1].heading.lower().startswith("m")
        problem = "1 to 4 may be quarters or months. Write dates as YYYY-MM."
        used[1].require(not is_bare or len(table.lines) <= 4, problem)


def _add_clock(table: Table, used: list[TextColumn], parts: Parts) -> None:
    """Read on through columns such as 6:30, PM and CET, and look for a zone in the headings."""
    midnight, clocks = ["0:00"] * len(table.lines), list(parts.get("clock", []))
    if "hour" in parts:
        units = (parts.get(unit, 0 * parts["hour"]) for unit in ("hour", "minute", "second"))
        clocks = [*map("{}:{:02}:{:02}".format, *units)]
    for column in table.columns[max(x.position for x in used) + 1 : -1]:
        if not clocks and CLOCK.fullmatch(column.cells[0]):
            clocks = [cell or "0:00" for cell in column.cells]
        elif clocks and _AFTER_CLOCK.fullmatch(column.cells[0]):
            clocks = [*map("{} {}".format, clocks, column.cells)]
        else:
            break
        used.append(column)
    headings = " ".join(column.heading for column in used).upper()
    zone = re.search(rf"(?<![A-Z])(?=[A-Z]{{3}})(?:{ZONE})(?![A-Z])", headings)
    if clocks or zone:
        read = [spellings.read_clock(x, zone[0] if zone else "UTC") for x in clocks or midnight]
        parts["clock"], parts["zone"] = np.transpose(read)
        used[0].require(parts["clock"] >= 0, "no such time.")


def _whole_numbers(column: TextColumn, part: str) -> NDArray[np.int64]:
    values = column.numbers
    if "month" in part and column.share(MONTH):
        values = np.fmin(values, [month_of(cell) or np.nan for cell in column.cells])
    column.require(np.isin(values, range(1000)), f"{{}} is not a valid {part}. Mend it.")
    return values.astype(np.int64)


def read_times(parts: Parts, lines: list[Line]) -> NDArray[np.datetime64]:
    """The times of the rows. Months and years are stamped at their start."""
    if "decimal year" in parts:
        parts = _split_decimal_years(lines, parts["decimal year"])
    month, day = parts.get("month", 1), parts.get("day", 1)
    require(lines, (month >= 1) & (month <= 12), "there is no such month. Mend it.")
    months = ((parts["year"] - 1970) * 12 + month - 1).astype("M8[M]")
    days = months + (day - 1) * _DAY
    problem = "the standard calendar has no such day. Mend it, or use netCDF for another calendar."
    require(lines, days.astype("M8[M]") == months, problem)
    if "day of year" in parts:
        days += (parts["day of year"] - 1) * _DAY
        require(lines, days.astype("M8[Y]") == months, "the year has no such day.")
    times = days + np.int64(parts.get("clock", 0)) * _SECOND
    offsets = parts.get("zone", 0)

    steps = np.diff(np.unique(times)) / _DAY
    step = np.median(steps) if len(steps) else 1
    utc = times - np.nan_to_num(offsets).astype(int) * _SECOND
    if step < 0.9:
        problem = "the time zone is ambiguous. Write it as an offset, such as +02:00."
        require(lines, np.isfinite(offsets), problem)
    # A day or a month keeps its local date, unless it is a UTC day written in local time.
    if step < 0.9 or (utc == utc.astype("M8[D]")).all():
        times = utc
    four_weekly = len(steps) > 1 and (steps % 28 == 0).all()
    if "day" in parts and step >= 28 and not four_weekly:
        times = times.astype("M8[Y]" if step >= 365 else "M8[M]").astype("M8[s]")

    # Refuse dates that repeat, or that a slip of one digit would explain.
    problem = "its date repeats an earlier row's. Keep one row for each date."
    require(lines, ~pd.Index(times).duplicated(), problem)
    if len(times) > 2:
        steps, gaps = np.diff(times) / _DAY, np.diff(np.sort(times)) / _DAY
        forward = (steps > 0) == (np.median(steps) > 0)
        if gaps.max() > 1.5 * gaps.min():  # Shuffled rows leave no gap.
            before = lines[np.argmin(forward)].number
            problem = f"its date is out of order with that of line {before}."
            require(lines[1:], forward, f"{problem} Mend it, or sort the rows.")
        for end in (0, -1):
            if len(times) > 5 and abs(steps[end]) > max(gaps.sum() - abs(steps[end]), 360):
                raise lines[end].error("its date is far from all others. Mend or remove it.")
    return times


def _split_decimal_years(lines: list[Line], years: NDArray[np.float64]) -> Parts:
    """The years, months or days that decimal years stand for."""

    def snap(periods: NDArray[np.float64]) -> NDArray[np.int64]:
        """Whole periods, whether the file marks their starts or their middles."""
        phase = np.angle(np.exp(2j * np.pi * periods).mean()) / (2 * np.pi)
        middles = abs(phase) > 0.35  # These may wander within their periods, as a satellite's do.
        periods = periods - (0.5 if middles else (phase + 0.25) % 1 - 0.25)
        require(
            lines,
            np.abs(periods - np.round(periods)) < (0.48 if middles else 0.25),
            "the decimal year is out of step with the others. Mend it, or write YYYY-MM-DD.",
        )
        return np.round(periods).astype(np.int64)

    whole, step = years.astype(np.int64), np.median(np.abs(np.diff(years)))
    hundredths = np.round((years - whole) * 100, 6)
    if step > 0.9:
        return {"year": whole}
    if step < 0.02 and np.isin(hundredths, range(1, 13)).mean() > 0.9:  # 1950.01 to 1950.12
        require(lines, hundredths % 1 == 0, _UNLIKE)
        return {"year": whole, "month": hundredths.astype(np.int64)}
    if step > 0.06:
        months = snap(years * 12)
        return {"year": months // 12, "month": months % 12 + 1}
    start, end = ((whole - 1970 + n).astype("M8[Y]").astype("M8[D]").astype(int) for n in (0, 1))
    days = start + (years - whole) * (end - start)
    dated = (snap(days) if step < 1.5 / 365 else np.floor(days + 0.25).astype(int)).astype("M8[D]")
    year = dated.astype("M8[Y]")
    return {"year": year.astype(int) + 1970, "day of year": (dated - year).astype(int) + 1}
