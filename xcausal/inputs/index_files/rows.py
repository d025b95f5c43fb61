"""Telling rows of data, sound or damaged, from the text around them."""

import re
from collections import Counter
from dataclasses import dataclass

from xcausal.inputs.index_files.cells import (
    ABSENT,
    DATE,
    DELIMITERS,
    EMPTY,
    GARBLED,
    MONTH,
    NUMBER,
    WORD,
    Line,
)
from xcausal.inputs.index_files.missing import codes_declared_in, is_nines
from xcausal.inputs.index_files.spellings import role_of

_AS_VALUES = str.maketrans({ABSENT: NUMBER, EMPTY: NUMBER, GARBLED: WORD})
_YEARS = re.compile(r"[\s,;]*\d{4}(?:-| - | to )[12]\d{3}(?:[\s,;]*$|\s+[^\W\d])")
# A summary row, a "key: value" line or a region.
_LABELLED = re.compile(
    r"\W{0,20}(?:(?i:mean|avg|ave|total|sum|median|std|stdev|sd|min|max|clim|norm|trend)[a-z]{0,20}\b"
    r"|[^\W\d]{2}[^\d:=]{0,60}(?::(?!\d\.)|=)|[\d.]{1,6}°?[NSEW]\W{1,3}[\d.]{1,6}°?[NSEW]\b)"
)


@dataclass(frozen=True)
class Pattern:
    """The kinds of cell in the file's usual row."""

    #: How many cells, such as a station's name, come before the first date or number.
    lead: int
    #: The kinds from there to the last value. Missing values count as numbers.
    kinds: str
    #: How many words a whole row holds.
    words: int

    @classmethod
    def of(cls, lines: list[Line]) -> "Pattern":
        """The pattern that most dates and numbers in the file follow."""
        votes: Counter[Pattern] = Counter()
        for kinds, count in Counter(line.kinds for line in lines).items():
            core = kinds.strip(WORD + GARBLED + EMPTY)
            data = sum(map(core.count, NUMBER + DATE + MONTH + ABSENT))
            if data > 1 and (NUMBER in core or DATE in core):
                lead = len(kinds) - len(kinds.lstrip(WORD + GARBLED + EMPTY))
                words = kinds.count(WORD)
                pattern = cls(lead, core.translate(_AS_VALUES), words)
                votes[pattern] += count * 100 * data**2 // (data + words)
        if not votes:
            raise ValueError(
                "It has no rows of a date and a value. Expected a year followed by twelve months, "
                "or date columns followed by values."
            )
        return votes.most_common(1)[0][0]

    def fits(self, line: Line) -> bool:
        """Whether a line is a row, wherever it stands."""
        kinds = line.kinds[self.lead : self.lead + len(self.kinds)]
        if len(kinds) - kinds.count(EMPTY) < 2 or not (NUMBER in kinds or DATE in kinds):
            return False
        pairs = zip(kinds.translate(_AS_VALUES), self.kinds, strict=False)
        return all(usual in (kind, WORD) for kind, usual in pairs) and not self._is_frame(line)

    def resembles(self, line: Line, row: Line) -> bool:
        """Whether a line next to `row` is meant as a row too, however damaged."""
        cells = [cell for cell in line.cells if cell]
        if not re.search(r"\d", line.text) or self._is_frame(line):
            return False
        if self._ends_in_row(line, row) or _follows(cells[0], row.cells[self.lead]):
            return True
        if line.kinds[0] == row.kinds[0] in (DATE, MONTH) and len(line.cells) == len(row.cells):
            return True
        if role_of(cells[0]) or _LABELLED.match(line.text) or codes_declared_in(line.text):
            return False
        starts_as_prose = cells[0].isalpha() and len(cells[0]) > 3
        alike = not starts_as_prose and _likeness(line, row) > 0.7
        return alike or self._is_mostly_data(line, row)

    def _is_mostly_data(self, line: Line, row: Line) -> bool:
        cells = [cell for cell in line.cells if cell]
        if NUMBER not in line.kinds and DATE not in line.kinds:
            digits, letters = (sum(map(test, cells[0])) for test in (str.isdigit, str.isalpha))
            starts_well = not cells[0][0].isalpha() or (digits > 3 and len(row.cells) == len(cells))
            return starts_well and digits > max(letters, 1) and WORD not in line.kinds[1:]
        months = max(0, line.kinds.count(MONTH) - self.kinds.count(MONTH))
        words = line.kinds.count(WORD) + months - self.words
        data = sum(map(line.kinds.count, NUMBER + DATE + GARBLED + ABSENT))
        if words > 0 and data == 1 and cells[0].isalpha():
            # Between blanks, a word and a number may be a title: "Nino 3.4".
            delimited = any(mark in line.text for mark in DELIMITERS)
            whole = NUMBER in line.kinds and len(cells) == len(self.kinds) == 2
            return whole and (delimited or _same_decimals(line, row))
        return words <= 0 or (words <= max(1, data // 3) and len(cells) >= len(self.kinds) - 1)

    def _is_frame(self, line: Line) -> bool:
        """Whether a line of numbers belongs around a table: a span of years, a code, a header."""
        cells = [cell for cell in line.cells if cell]
        if len(cells) == 1 and is_nines(cells[0]) and not cells[0].isdigit():
            return True
        if _YEARS.match(line.text) or (len(self.kinds) > 12 and is_span_of_years(line)):
            return True
        if not "".join(cells).isdigit():
            return False
        counted = [cell.lstrip("0") for cell in cells]
        return counted == [*map(str, range(1, 13))] or line.cells == ["", "0"]

    def _ends_in_row(self, line: Line, row: Line) -> bool:
        """Whether a lost line end has left a row at the end of some text."""
        values = len(self.kinds) - 1
        return (
            len(line.cells) > values
            and line.kinds.endswith(NUMBER * values)
            and re.search(r"\d{4}", line.cells[-values - 1]) is not None
            and _same_decimals(line, row)
        )


def mark_rows(lines: list[Line]) -> list[bool]:
    """For each line, whether it is a row. Damaged rows count, so that reading them fails."""
    pattern = Pattern.of(lines)
    is_row = [pattern.fits(line) for line in lines]
    if not any(is_row):
        raise ValueError("It has no rows of a date and a value.")
    spanned = any(map(is_span_of_years, lines[: is_row.index(True)]))
    uncommented = [i for i, line in enumerate(lines) if line.cells]
    for order in (uncommented, reversed(uncommented)):
        row = None
        for i in order:
            line = lines[i]
            if is_row[i]:
                row = line if len(line.cells) > pattern.lead else row
            elif row and pattern.resembles(line, row) and not (spanned and _is_code(line)):
                is_row[i] = True
            else:
                row = None
    _check_left_out(lines, is_row)
    return is_row


def _check_left_out(lines: list[Line], is_row: list[bool]) -> None:
    """Refuse a table of another pattern, which would otherwise pass for text."""
    run = 0
    for line, taken in zip(lines, is_row, strict=True):
        data = line.kinds.strip(EMPTY)
        run = run + 1 if not taken and len(data) > 1 and NUMBER in data and WORD not in data else 0
        if run == 3:
            raise line.error("these rows are laid out unlike the others. Give each table a file.")


def is_span_of_years(line: Line) -> bool:
    """Whether a line is the first and last year that open a year-by-month table."""
    cells = [cell for cell in line.cells if cell]
    years = [int(cell) for cell in cells if len(cell) <= 4 and cell.isdecimal()]
    return len(cells) == len(years) == 2 and years[0] <= years[1]


def _is_code(line: Line) -> bool:
    return line.kinds.strip(EMPTY) == NUMBER and not re.fullmatch(r"[012]\d{3}", line.cells[0])


def _follows(cell: str, year: str) -> bool:
    whole = all(len(text) == 4 and text.isdecimal() for text in (cell, year))
    return whole and abs(int(cell) - int(year)) == 1


def _likeness(line: Line, row: Line) -> float:
    """How alike two lines are in their counts of digits, letters and each sign, from 0 to 1."""
    ours, theirs = (
        Counter("0" if c.isdigit() else "a" if c.isalpha() else c for c in " ".join(each.cells))
        for each in (line, row)
    )
    return 2 * (ours & theirs).total() / (ours + theirs).total()


def _same_decimals(line: Line, row: Line) -> bool:
    last, usual = (len(re.split("[.,]", each.cells[-1] + ".")[1]) for each in (line, row))
    return last == usual or min(last, usual) > 1
