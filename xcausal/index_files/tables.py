"""Tell the rows of a file's tables from the text around them.

A line is a row if its cells are of the kinds that most lines have. So is a line beside a row that
resembles it, so that a damaged row raises an error instead of passing for a title or a note.
"""

import re
from collections import Counter
from itertools import groupby
from string import ascii_letters, digits

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xcausal.index_files import spellings
from xcausal.index_files.lines import BLANKS, TOKEN, Line, shorten
from xcausal.index_files.missing import codes_declared_in, is_nines
from xcausal.index_files.spellings import ABSENT, DATA, DATE, EMPTY, GARBLED, MONTH, NUMBER, WORD
from xcausal.kernels.moments import FILL_THRESHOLD

NOT_DATA = "If the line is not data, start it with #."
_TEXT = WORD + GARBLED + EMPTY
_AS_VALUES = str.maketrans({ABSENT: NUMBER, EMPTY: NUMBER, GARBLED: WORD})
_CLASSES = str.maketrans(dict.fromkeys(digits, "0") | dict.fromkeys(ascii_letters, "a"))
# "1981-2010 base period"; headings that count the months, or the columns as pandas does.
_CAPTION = re.compile(
    r"[\s,;]*\d{4}(?:-| - | to )[12]\d{3}(?:[\s,;]*$|\s+[^\W\d])"
    r"|[,;\t]0(?:[,;\t]1(?:[,;\t]\d+)*)?$|\W*"
    + r"\W+".join(f"0?{n}" for n in range(1, 13))
    + r"\W*$"
)
# The kinds of "2024 is provisional", "2024 is from version 2" and "* 2024 provisional".
_NOTE = re.compile(f"{NUMBER}{WORD}{WORD}+(?:{WORD}{NUMBER}{WORD}*)?|{ABSENT}{NUMBER}{WORD}+")
# A summary, a "key: value" line or a region.
_LABELLED = re.compile(
    r"\W{0,20}(?:(?i:mean|avg|ave|total|sum|median|std|stdev|sd|min|max|clim|norm|trend)[a-z]{0,20}\b"
    r"|[^\W\d]{2}[^\d:=]{0,60}(?::(?!\d\.)|=)|[\d.]{1,6}°?[NSEW]\W{1,3}[\d.]{1,6}°?[NSEW]\b)"
)


def require(lines: list[Line], sound: ArrayLike, problem: str) -> None:
    """Raise `problem` at the first line that is not `sound`."""
    if not np.all(sound):
        raise lines[np.argmin(sound)].error(problem)


class TextColumn:
    """The cells at one position in all rows, with their kinds and numbers."""

    #: What the header says over it, and the part of a date that this names.
    heading: str = ""
    role: str | None = None

    def __init__(self, lines: list[Line], position: int) -> None:
        self.lines, self.position = lines, position
        self.cells = [line.cells[position] for line in lines]
        self.kinds = "".join([line.kinds[position] for line in lines])
        numbers = [*map(spellings.number_of, self.cells, self.kinds)]
        self.numbers = np.clip(numbers, -FILL_THRESHOLD, FILL_THRESHOLD)

    def holds(self, kinds: str) -> NDArray[np.bool_]:
        """Which cells are of these kinds."""
        return np.array([kind in kinds for kind in self.kinds])

    def share(self, kinds: str) -> float:
        """The share of cells that are of these kinds."""
        return sum(map(self.kinds.count, kinds)) / len(self.kinds)

    def require(self, sound: ArrayLike, problem: str) -> None:
        """Raise `problem` at the first cell that is not `sound`, with the cell in place of {}."""
        require(self.lines, sound, problem.format(repr(shorten(self.cells[np.argmin(sound)]))))


class Table:
    """Rows, made equally long, and the text above them."""

    def __init__(self, above: list[Line], lines: list[Line], separator: str) -> None:
        self.above, self.lines, self.separator = above, lines, separator
        #: Errors for rows of a wrong length. They wait for those of the dates, which say more.
        self.ragged = _equalise(lines, separator)
        self.width = len(lines[0].cells)
        self.columns = [TextColumn(lines, position) for position in range(self.width)]

    def values(self, columns: list[TextColumn]) -> NDArray[np.float64]:
        """The values in these columns, row by row. A word among them is an error."""
        advice = f"Mend it, or pass it as missing= if it marks a missing value. {NOT_DATA}"
        for column in columns:
            column.require(column.holds(NUMBER + ABSENT + EMPTY), "{} is not a number. " + advice)
        places = ((line, column.position) for line in self.lines for column in columns)
        numbers = [(line.cells[i], line) for line, i in places if line.kinds[i] == NUMBER]
        points = [(cell, line) for cell, line in numbers if "." in cell and "," not in cell]
        commas = [(cell, line) for cell, line in numbers if "," in cell and "." not in cell]
        for cell, line in min(points, commas, key=len):
            if not is_nines(cell):
                raise line.error(f"{cell!r} has another decimal mark than the others. Use one.")
        # Semicolons go with decimal commas, and other separators with points.
        odd = points if self.separator == ";" else commas
        grouped = all(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell) for cell, _ in odd)
        if odd and grouped and (self.separator != ";" or len(odd) < len(numbers)):
            raise odd[0][1].error(
                f"{odd[0][0]!r} is ambiguous: its mark may be decimal or may group thousands. "
                "Save the file with commas between cells, decimal points and no grouping."
            )
        return np.transpose([column.numbers for column in columns]).ravel()


def find_tables(lines: list[Line], separator: str) -> tuple[list[Table], list[Line]]:
    """The tables, and all other lines. A new table begins where the dates begin again."""
    blocks: list[tuple[list[Line], list[Line]]] = []  # each table's text above, and its rows
    between: list[Line] = []
    seen: set[str] = set()
    rows = _find_rows(lines, separator)
    for is_row, run in groupby(lines, lambda line: line.number in rows):
        block = list(run)
        if not is_row:
            between = block
            # Lines of data alone would otherwise pass for text.
            bare = [x for x in block if len(x.kinds.strip(EMPTY)) > 1 and WORD not in x.kinds]
            bare = [x for x in bare if NUMBER in x.kinds]
            if len(bare) > 2 and bare[-1].number == bare[-3].number + 2:
                raise bare[-1].error("these rows are unlike the others. Give each table a file.")
            continue
        years = set(map(_year_cell, block))
        if not blocks or (years & seen) - {_year_cell(blocks[-1][1][-1])}:
            blocks.append((between, []))
            seen, heading = set(), {tuple(line.cells) for line in between}
        elif stray := [line for line in between if line.cells and (*line.cells,) not in heading]:
            raise stray[0].error(f"this interrupts the table, and is not a row. {NOT_DATA}")
        blocks[-1][1].extend(block)
        seen |= years

    # CRU follows each year's months and their mean with a row of their coverage.
    above, block = blocks[0]
    halves = block[::2], block[1::2]
    lengths = [{len(line.cells) for line in half} for half in halves]
    if lengths == [{14}, {13}] and [*map(_year_cell, halves[0])] == [*map(_year_cell, halves[1])]:
        blocks[:1] = [(above, half) for half in halves]
    text = [line for line in lines if line.number not in rows]
    return [Table(above, block, separator) for above, block in blocks], text


def _year_cell(line: Line) -> str:
    """The first cell that could hold a year."""
    for cell, kind in zip(line.cells, line.kinds, strict=True):
        if len(cell) > 2 and kind in (NUMBER, DATE):
            return cell
    return ""


def _find_rows(lines: list[Line], separator: str) -> set[int]:
    """The numbers of the lines that hold data, sound or damaged."""
    counts = Counter(line.kinds for line in lines)
    votes: Counter[tuple[int, str, int]] = Counter()
    for kinds, count in counts.items():
        core, words = kinds.strip(_TEXT), kinds.count(WORD)
        data = sum(map(core.count, DATA))
        if data > 1 and (NUMBER in core or DATE in core):
            lead = len(kinds) - len(kinds.lstrip(_TEXT))  # such as a station's name
            votes[lead, core.translate(_AS_VALUES), words] += (
                count * 100 * data**2 // (data + words)
            )
    lead, usual, words = max(votes, key=votes.__getitem__, default=(0, "", 0))

    def fits(kinds: str) -> bool:
        core = kinds[lead : lead + len(usual)]
        pairs = zip(core.translate(_AS_VALUES), usual, strict=False)
        dated = len(core) - core.count(EMPTY) > 1 and (NUMBER in core or DATE in core)
        return dated and all(expected in (kind, WORD) for kind, expected in pairs)

    def is_caption(line: Line) -> bool:
        if len(usual) > 12 and re.fullmatch(r'\W*\d{1,4}[\s,;"]+\d{3,4}\W*', line.text):
            first, last = map(int, re.findall(r"\d+", line.text))  # A table's span of years.
            return first <= last
        if not words and _NOTE.fullmatch(line.kinds):  # But "2024 M M" is a year of gaps.
            return line.cells[1] != line.cells[2] and len(line.cells[2]) > 1
        return bool(_CAPTION.match(line.text))

    fitting = set(filter(fits, counts))
    rows = {line.number for line in lines if line.kinds in fitting and not is_caption(line)}
    if not rows:
        raise ValueError(
            "It has no rows of a date and a value. Expected a year followed by twelve months, "
            "or date columns followed by values."
        )
    lines = [line for line in lines if line.cells]
    for order in (lines, lines[::-1]):
        row = None
        for line in order:
            if line.number in rows:
                row = line
            elif row and not is_caption(line) and _resembles(line, row, separator):
                rows.add(line.number)
            else:
                row = None
    return rows


def _resembles(line: Line, row: Line, separator: str) -> bool:
    """Whether a line beside a row is a damaged row, and not a title, a header or a note."""
    if not re.search(r"\d", line.text):
        return False
    first = next(filter(None, line.cells), "")
    is_as_long = len(line.cells) == len(row.cells)
    pairs = list(zip(line.cells, line.kinds, row.cells, row.kinds, strict=False))
    # A number alone is the table's missing code, or else a row that has lost its separators.
    if line.kinds.strip(EMPTY) == NUMBER and not re.match(r"[012]\d{3}", first):
        return len(row.cells) < 12 and not is_nines(first)
    # It has a date where the row has, or starts with the year before or after.
    for cell, kind, other, usual in pairs if is_as_long else ():
        in_digits = cell.isdigit() and len(cell) == len(other) > 3 and cell[:2] == other[:2]
        if kind == usual and (kind in DATE + MONTH or (in_digits and separator != BLANKS)):
            return True
    if first.isdecimal() and row.cells[0] in (str(int(first[:9]) + step) for step in (-1, 1)):
        return True
    # A lost line end has left a row at the end of a header.
    tail = line.cells[-len(row.cells) :]
    ends_alike = line.kinds.endswith(row.kinds[1:]) and _form(tail[-1]) == _form(row.cells[-1])
    if len(line.cells) > len(row.cells) and ends_alike and re.search(r"\d{4}", tail[0]):
        return True
    is_header = any(map(spellings.role_of, line.cells))
    if is_header or _LABELLED.match(line.text) or codes_declared_in(line.text):
        return False
    # Half its cells are sound. Between blanks their form must agree too, or "Nino 3.4" would be.
    sound = [
        kind == ABSENT or (kind == NUMBER and (separator != BLANKS or _form(cell) == _form(other)))
        for cell, kind, other, usual in pairs
        if usual in NUMBER + DATE + ABSENT
    ]
    if is_as_long and 2 * sum(sound) >= len(sound):
        return True
    # It is made of much the same digits, letters and signs, and does not start as prose does.
    own, their = (Counter(" ".join(x.cells).translate(_CLASSES)) for x in (line, row))
    if 2 * (own & their).total() > 0.7 * (own + their).total():
        return not (first.isalpha() and len(first) > 3)
    # Its cells have run together, as in "1950;1;0.25" among blanks, or one has been split.
    stray_words = 1 if len(line.cells) > max(3, len(row.cells)) else 0
    is_numeric = first[:1].isdigit() and sum(map(str.isdigit, first)) > sum(map(str.isalpha, first))
    is_prose = re.search(r"[^\W\d]{4}", first) or line.kinds[1:].count(WORD) > stray_words
    return is_numeric and not is_prose


def _form(number: str) -> str:
    """What the numbers of a column share: their first two decimals or their length, in zeros."""
    return re.sub(r"\d", "0", re.sub(r".*([.,]\d{0,2}).*", r"\1", number[:60]))


def _equalise(lines: list[Line], separator: str) -> list[ValueError]:
    """Cut notes off the rows' ends, and fill holes. Returns an error for each doubtful row."""
    lengths = Counter(len(line.cells) for line in lines)
    length = max(lengths, key=lambda length: (lengths[length], length))
    whole = [line for line in lines if len(line.cells) == length]
    usual = {pair for kinds in {line.kinds for line in whole} for pair in enumerate(kinds)}
    width = 1 + max((i for i, kind in usual if kind in DATA), default=0)
    ends = [cell.end() for cell in TOKEN.finditer(whole[-1].text)][:width]
    errors = []
    for line in lines:
        count, is_last = len(line.cells), line is lines[-1]
        if count < width:
            own = [cell.end() for cell in TOKEN.finditer(line.text)]
            aligned = separator == BLANKS and "\t" not in line.text and set(own) <= set(ends)
            # A row that reaches the last column, if only with blanks, has not been cut short.
            if sound := aligned and (is_last or len(line.text) >= ends[-1]):
                placed = dict(zip(own, line.cells, strict=True))
                line.cells = [placed.get(end, "") for end in ends]
            else:  # Two tabs in a row that was cut at blanks may hide an empty cell.
                hidden = separator == BLANKS and re.search(r"\t *\t", line.text.strip())
                sound = is_last and not hidden
                line.cells += [""] * (width - count)
            line.kinds = spellings.kinds_of(line.cells)
        else:
            # An unquoted separator in a note pushes its end, and the values after it, to the right.
            moved = set(enumerate(line.kinds)) - usual if count > length else ()
            sound = not any(k in (WORD if i < width else NUMBER + DATE + GARBLED) for i, k in moved)
            line.cells, line.kinds = line.cells[:width], line.kinds[:width]
        if not sound:
            problem = (
                f"the row has {count} cells where the others have {length}. Mend it, with NA for "
                f"a missing value and quotes around text that holds the separator. {NOT_DATA}"
            )
            errors.append(line.error(problem))
    return errors
