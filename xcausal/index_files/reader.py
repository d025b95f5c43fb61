"""`read_index`: cut a file into cells, find its tables and their series, and read one."""

import os
import re
from collections.abc import Iterable
from numbers import Integral, Real
from pathlib import Path

import numpy as np
import xarray as xr

from xcausal.index_files.lines import read_lines
from xcausal.index_files.missing import codes_declared_in, find_codes
from xcausal.index_files.series import FileSeries, find_series
from xcausal.index_files.spellings import EMPTY, GARBLED, NUMBER, number_of
from xcausal.index_files.tables import find_tables

_PANDAS = "pandas.read_csv(path, index_col='DATE', parse_dates=True)['NAME'].to_xarray()"
_MOST_LISTED = 40
# Numbers, versions, and words that say what form a series has but not what it is of.
_GENERIC = re.compile(
    r"\d*|v\d|b\d{6}|val(?:ues?)?|wert|valeur|valor|data?|index|indices|series|unnamed|ascii|txt|csv"
    r"|anom(?:al(?:y|ies))?|total|mean|average|raw|norm(?:ali[sz]ed)?|std|standard(?:i[sz]ed)?"
    r"|long|current|daily|weekly|mon(?:thly)?|annual",
    re.I,
)


class Digits(str):
    """Digits from a command line: a position, unless a series has them as its name."""


def read_index(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    missing: float | str | Iterable[float | str] | None = None,
) -> xr.DataArray:
    """Read a climate index from a text file, as its publisher or a spreadsheet wrote it.

    The file holds year-by-month tables, or date columns and values. Its separator,
    encoding, date spelling and missing codes are recognised from its content.

    Parameters
    ----------
    path
        A text file of at most 100 MB.
    column
        Which series to read, if there are several: a name, the start of one in any letter
        case, or a position from 0 among the series.
    missing
        Numbers or words that mark a missing value, besides those that are recognised.
        ``False`` keeps numbers such as 99 that look like codes, unless the file declares them.

    Returns
    -------
    xarray.DataArray
        Floats on ``time``, in order, with NaN where missing. Months and years are stamped at
        their start, and hours with a time zone in UTC. Ages stay numbers, under their heading.
        It is named after its column, and after the file if that says too little.
        The attribute ``missing_codes`` lists any numbers that were taken as missing.

    Raises
    ------
    ValueError
        If a row is damaged or the file is ambiguous. The message gives the line and the cause.

    Examples
    --------
    >>> import pathlib, tempfile, xcausal
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "oni.txt")
    ...     _ = path.write_text('''SEAS  YR   TOTAL   ANOM
    ...                            DJF  1950  24.72  -1.53
    ...                            JFM  1950  25.17  -99.9''')
    ...     index = xcausal.read_index(path, column="anom")
    >>> index.name, index.values.tolist(), index.time.dt.month.values.tolist()
    ('oni ANOM', [-1.53, nan], [1, 2])
    """
    if isinstance(path, str) and re.match(r"(https?|ftp)://", path):
        raise ValueError(f"{path} is an address. Download the file, and pass its path.")
    path = Path(path).expanduser()
    codes, words = _split_missing(missing)
    try:
        tables, text = find_tables(*read_lines(path, words))
        found = [find_series(table, titled=len(tables) > 1) for table in tables]
        series = [each for own, _ in found for each in own]
        chosen = _choose(series, [each for _, headings in found for each in headings], column)
        index = chosen.read().rename(_name_series(chosen.name, path, alone=len(series) == 1))

        codes += [code for line in text for code in codes_declared_in(line.text)]
        below = [line for line in text if line.number > tables[-1].lines[-1].number]
        if below and below[0].kinds.strip(EMPTY) == NUMBER:  # A number alone there is the code.
            codes.append(number_of("".join(below[0].cells), NUMBER))
        codes = find_codes(index.values, codes, guess=missing is not False)
        index.values[np.isin(index.values, codes)] = np.nan
        if index.isnull().all():
            raise ValueError(f"Every value of {index.name!r} is missing.")
    except ValueError as error:
        advice = f" Or read it with {_PANDAS}." if re.match("At line|It has", str(error)) else ""
        raise ValueError(f"Cannot read {path.name}. {error}{advice}") from None
    if missing is False:  # The analysis takes nothing within a valid range for a code.
        index.attrs["valid_range"] = [float(index.min()), float(index.max())]
    return index.assign_attrs(missing_codes=codes) if codes else index


def _split_missing(missing: object) -> tuple[list[float], set[str]]:
    """The numbers and the words in the `missing` argument."""
    if missing is None or missing is False:
        return [], set()
    numbers, words = [], set()
    several = isinstance(missing, Iterable) and not isinstance(missing, str | bytes)
    for code in missing if several else [missing]:  # type: ignore[attr-defined]
        if isinstance(code, bool) or not isinstance(code, str | Real):
            raise ValueError(f"missing must be a number, a word or a list of them, not {code!r}.")
        try:
            numbers.append(float(code))
        except ValueError:
            words.add(str(code).strip())
    return numbers, words


def _choose(series: list[FileSeries], headings: list[str], column: str | int | None) -> FileSeries:
    """The series that `column` names or counts to, or the only one."""
    filled = [each for each in series if any(x.share(NUMBER + GARBLED) for x in each.offsets)]
    if not filled:
        raise ValueError("It has dates, but no column of numbers beside them.")
    if isinstance(column, Digits) and all(column not in each.names for each in series):
        column = int(column)
    if column is None:
        if len(filled) == 1:
            return filled[0]
        problem = f"It holds {len(series)} series"
    elif isinstance(column, str):
        wanted = " ".join(column.split()).casefold()
        named = [each for each in series if wanted and each.name]
        may_start = wanted not in map(str.casefold, headings)  # An empty "nino3" is not "nino34".
        matches = (
            [each for each in named if each.name == column]
            or [each for each in named if each.name.casefold() == wanted]
            or [each for each in named if wanted in map(str.casefold, each.names)]
            or [each for each in named if may_start and each.name.casefold().startswith(wanted)]
        )
        if len(matches) == 1:
            return matches[0]
        problem = f"column={column!r} matches {len(matches) or 'no'} series"
        if column in headings and not matches:
            problem += ": that column is empty, text or a date"
    elif isinstance(column, Integral) and not isinstance(column, bool):
        if -len(series) <= column < len(series):
            return series[column]
        problem = f"There is no series at position {column}"
    else:
        problem = f"column={column!r} is neither a name nor a position"
    names = [repr(each.name) if each.name else "unnamed" for each in series[:_MOST_LISTED]]
    listed = ", ".join(f"{position}: {name}" for position, name in enumerate(names))
    more = ", ..." if len(series) > _MOST_LISTED else ""
    raise ValueError(f"{problem}. Pass a name or a position as column=: {listed}{more}.")


def _name_series(heading: str, path: Path, alone: bool) -> str:
    """The heading, if it says what the series is of; else the file's name, beside it if need be."""
    words = re.findall(r"[^\W_]+", re.sub(r"\([^()]*\)$", "", heading))
    if not all(map(_GENERIC.fullmatch, words)):
        return heading
    # Python keeps the bytes of a Latin-1 file name as surrogates, which no file can store.
    name = path.name.translate({0xDC00 + byte: byte for byte in range(128, 256)})
    parts = re.split(r"(?<!\d)\.|\.(?!\d)", name.strip("."))  # but not at the dot of nino3.4
    parts = parts[:-1] or parts
    stem = " ".join(part for part in parts if not _GENERIC.fullmatch(part)) or " ".join(parts)
    return stem if alone else f"{stem} {heading}".strip()
