"""Find a table's header, and the names that it gives each column."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from xcausal.index_files.lines import BLANKS, Line, shorten, split
from xcausal.index_files.spellings import DATE, NUMBER, kinds_of, month_of, role_of
from xcausal.index_files.tables import Table, TextColumn
from xcausal.inputs.dimension import AGE_NAME

#: How many lines above a table may be part of its header.
_REACH = 4
_REMARK = re.compile(r"(?<=\S)\.?\s[\s(]{0,20}(?:missing (?:value|data)|https?://).*", re.I)
_NOTES = re.compile(r"\S[\t,;]|note|comment|remark|flag|source|missing", re.I)
_PROSE = re.compile(
    r"\b(?:of|the|and|for|from|in|is|are|to|by|with|series|(?i:(?:base|reference) period))\b"
    r"|:(?:\s|$)"
)


@dataclass(frozen=True)
class Header:
    """The line that names the columns, its cells, and the lines over and under it."""

    over: list[Line]
    line: Line | None = None
    cells: Sequence[str] = ()
    #: The cells of further header rows, such as the units.
    under: Sequence[list[str]] = ()
    #: False for words between blanks that name no date, which may as well be a title.
    is_certain: bool = False

    def age(self, column: TextColumn) -> str:
        """A column's heading with the units under it, if they name an age."""
        i = column.position
        units = [row[i] for row in self.under if len(row) == len(self.cells) > i]
        heading = " ".join([column.heading, *(f"({unit})" for unit in units if unit)])
        return heading if AGE_NAME.search(heading) else ""


def find_header(table: Table) -> Header:
    """The nearest line that names a date or months; else the last, if it has enough names.

    The table's columns get their headings from it.
    """
    above = [line for line in table.above if re.search(r"\w", line.text)]
    near = {i: _headings(above[i], table) for i in range(len(above))[-_REACH:]}
    width, blanks = table.width, table.separator == BLANKS

    def names_dates(cells: list[str]) -> bool:
        leading = cells[: width if len(cells) == width or not blanks else 1]
        aged = len(cells) == width and any(map(AGE_NAME.search, cells[:1] if blanks else cells))
        dated = aged or any(map(role_of, leading))
        return (dated and len(cells) > 1 and kinds_of(cells)[1] != DATE) or _are_months(cells)

    dated = [i for i, cells in near.items() if names_dates(cells)]
    if dated:
        i = dated[-1]
        if i - 1 in dated and len(near[i - 1]) == len(near[i]) and all(near[i - 1]):
            i -= 1  # "yr mo dy m/s" gives the units of the line above.
    else:
        i = len(above) - 1
        count = sum(map(bool, near[i])) if above and above[i].cells else 0
        # The date's columns may lack names. Two words over two columns are as likely a title.
        if not (max(2, width - 3) <= count <= width > 2 if blanks else count >= width - 1 > 0):
            return Header(above)
    cells = near[i]
    if len(cells) == width - 1:  # R numbers the rows, and gives their column no name.
        is_counted = is_counter(table.columns[0].cells) and (
            role_of(cells[0]) or not any(map(role_of, cells[1:2]))
        )
        is_subset = role_of(cells[0]) == "date" and table.lines[0].kinds.startswith(NUMBER + DATE)
        if is_subset or (is_counted and re.search(r"\d{4}", table.lines[0].cells[1])):
            cells = ["", *cells]
    for column, heading in zip(table.columns, cells, strict=False):
        column.heading, column.role = heading, role_of(heading)
    under = [near[j] for j in range(i + 1, len(above)) if above[j].cells or not above[i].cells]
    return Header(above[:i], above[i], cells, under, bool(dated) or not blanks)


def is_counter(cells: list[str]) -> bool:
    """Whether cells count from 0 or 1."""
    return any(all(cell == str(n) for n, cell in enumerate(cells, start)) for start in (0, 1))


def _are_months(names: list[str]) -> bool:
    return sum(bool(month_of(name)) for name in names) > 2


def _headings(line: Line, table: Table) -> list[str]:
    """The cells of a line that may be a header, which need not use the data's separator."""
    text = _REMARK.sub("", line.text) if table.separator == BLANKS else line.text
    for separator in table.separator.strip(BLANKS) + "\t,;":
        cells = split(text, separator)
        if len(cells) > 1 and (separator == table.separator or role_of(cells[0])):
            return [shorten(" ".join(_REMARK.sub("", cell).split())) for cell in cells]
    cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^\s"]+', text)]
    cells = cells[0].split() if len(cells) == 1 else cells  # A spreadsheet quotes whole lines.
    if _PROSE.search(text) or (table.separator != BLANKS and not role_of("".join(cells[:1]))):
        return []
    if len(cells) > table.width:  # Some names hold blanks: "Nino 3.4", "rain (mm)".
        spaced = re.split(r"\s{2,}", text.strip())
        joined = re.split(r"\s(?![\d(\[]|BP\b)", " ".join(cells))
        cells = next((each for each in (spaced, joined) if len(each) == table.width), cells)
    return [shorten(cell) for cell in cells]


def name_columns(
    header: Header, table: Table, columns: list[TextColumn]
) -> dict[TextColumn, list[str]]:
    """The names, from the top line down, of these columns: all but the date's."""
    if not (header.line and columns and (header.is_certain or len(columns) > 1)):
        return {column: [""] for column in columns}
    positions = [column.position for column in columns]
    cells, shift = header.cells, _count_unnamed(header.line, header.cells, table, positions)
    placed = [
        dict(enumerate(row, shift)) for row in (cells, *header.under) if len(row) == len(cells)
    ]
    levels = [[names.get(i, "") for i in positions] for names in placed]
    levels += [row for row in header.under if len(cells) != len(row) == len(positions)]
    if _are_months(levels[0]):
        return {column: [name] for column, name in zip(columns, levels[0], strict=True)}

    named = [names for names in zip(*levels, strict=True) if any(names)]
    repeated, below = len(set(named)) < len(named), header.line
    for line in header.over[:-_REACH:-1]:
        groups = _groups(line, table, positions, levels[0], repeated)
        if not groups or (line.number < below.number - 1 and not repeated):
            break
        levels.insert(0, groups)
        repeated, below = False, line
    counts = Counter(filter(None, levels[0]))
    if repeated and counts[levels[0][0]] < 2:  # In "NINO3 ANOM NINO4 ANOM", each ANOM has an owner.
        owner, owners = "", []
        for name in levels[0]:
            owner = name if counts[name] == 1 else owner
            owners.append(owner if counts[name] > 1 else "")
        levels.insert(0, owners)
    return dict(zip(columns, map(list, zip(*levels, strict=True)), strict=True))


def _count_unnamed(line: Line, cells: Sequence[str], table: Table, positions: list[int]) -> int:
    """How far the names lie left of their columns: 0, unless the date has too few or too many."""
    n_dates, n_headings = table.width - len(positions), len([*takewhile(role_of, cells)])
    if positions[0] == n_dates and month_of(cells[0]):
        return n_dates
    if positions[0] != n_dates or len(cells) == table.width:
        return 0
    shift, blanks, first = n_dates - n_headings, table.separator == BLANKS, table.lines[0].text
    surplus = len(cells) - len(split(first, table.separator))
    if shift < 0:  # "year, month" over "1950-01"
        return shift if surplus == -shift or (blanks and surplus > 0) else 0
    if len(cells) + shift == table.width and cells[0] and role_of(cells[0]) in ("date", None):
        # "date" may stand over a year and a month. R leaves the dates unnamed, and quotes them.
        if not (blanks or n_headings or first.startswith('"')):
            raise line.error("there are fewer names than columns. Give every column a name.")
        return shift
    if blanks and surplus > 0 and 1 < len(positions) < 12 and not _NOTES.search(line.text):
        raise line.error("there are more names than columns. Put quotes round names with blanks.")
    if not blanks or len(cells) > table.width:
        return 0
    return shift if n_headings else table.width


def _groups(
    line: Line, table: Table, positions: list[int], names: list[str], repeated: bool
) -> list[str]:
    """The names in a line above the header, each spread over its columns. Empty for a title."""
    cells = _headings(line, table)
    if table.separator != BLANKS:
        if not any(cells[1:]) or (cells[0] and not repeated and not role_of(cells[0])):
            return []
        for position in range(1, len(cells)):
            cells[position] = cells[position] or cells[position - 1]
        cells += cells[-1:] * table.width
        return ["" if role_of(cells[position]) else cells[position] for position in positions]
    cells = [cell for cell in cells if not role_of(cell)]
    if len(cells) < 2 or len(names) % len(cells):
        return []
    each = len(names) // len(cells)
    indented = line.text.startswith((BLANKS * 4, "\t"))
    if (repeated and names == names[:each] * len(cells)) or (indented and each == 1):
        return [cell for cell in cells for _ in range(each)]
    return []
