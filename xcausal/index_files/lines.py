"""Decode a file, and cut its lines into cells."""

import csv
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import charset_normalizer

from xcausal.index_files.spellings import DATA, EMPTY, GARBLED, NUMBER, kinds_of

BLANKS = " "

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_PLAIN = str.maketrans("\r−–\xa0\u202f", "\n--  ", "\ufeff")
_NOT_TEXT = re.compile(r"[\x01-\x08]|\0.\0|\A\s*<(?:!doctype|\?xml|html|table|pre)|\A%PDF", re.I)
_YEAR = re.compile(r"\s*(?:\d\d?\W\w+\W)?\d{4}")
_FOOTNOTE = re.compile(r"(?<=\d) ?(?:[*#†‡§¹²³⁴]{1,3}|\[\w\]|\([a-z]\))$", re.I)
# Neither a quoted cell with numbers after it, nor a spreadsheet's "#N/A", starts a comment.
_COMMENT = re.compile(
    r'\s*(?:"(?![^"]*"[,;\t|].*\d))?(?!#(?:##+|N/A|[A-Z/0]+[!?])[\s,;]+[-+.\d])(?:[#%!]+|// )'
)
#: A cell between blanks: a date that holds blanks, a number that touches the next, or a word.
TOKEN = re.compile(
    r"(?:\d\d?\.? [A-Za-z]{3,9}\.?|[A-Za-z]{3,9}\.? \d\d?,?) \d{4}(?!\S)"
    r"|-?[\d.]{1,20}(?<=\d)(?=-(?:\d{0,9}\.\d|\d{3}(?!\d)|99)|\*{4})"
    r'|\*{3,20}(?=-)|[^\s"]+'
)


@dataclass(slots=True)
class Line:
    """A line of the file, its cells (none for a comment) and a letter for each cell's kind."""

    number: int
    text: str
    cells: list[str]
    kinds: str

    def error(self, problem: str) -> ValueError:
        """An error that shows this line."""
        return ValueError(f"At line {self.number} ({shorten(self.text.strip())!r}): {problem}")


def shorten(text: str) -> str:
    """As much of a text as belongs in a message or a name."""
    return text if len(text) <= 80 else text[:77] + "..."


def read_lines(path: Path, absent: Collection[str]) -> tuple[list[Line], str]:
    """The lines that are not empty, and their separator. Cells in `absent` count as missing."""
    with path.open("rb") as file:
        raw = file.read(100_000_001)
    if len(raw) > 100_000_000 or raw.count(b"\n") > 5_000_000:
        raise ValueError(
            "It is over the limit of 100 MB and 5,000,000 lines. "
            "Keep only what you need, or read it with pandas."
        )
    readings = charset_normalizer.from_bytes(raw, cp_isolation=_ENCODINGS, threshold=99)
    # Its own ranking needs prose: it takes a UTF-8 minus sign among numbers for Latin-1.
    whole = str(min(readings, key=lambda reading: _ENCODINGS.index(reading.encoding)))
    if _NOT_TEXT.search(whole[:1000]):
        raise ValueError(
            "It is not plain text. Open netCDF with xarray.open_dataset, unpack a compressed file, "
            "and save a workbook, an HTML page or unmarked UTF-16 as CSV in UTF-8."
        )
    texts = whole.rstrip("\x1a").replace("\r\n", "\n").translate(_PLAIN).split("\n")
    separator = _find_separator(texts)

    lines = []
    for i, text in enumerate(texts):
        if comment := _COMMENT.match(text):
            lines.append(Line(i + 1, " " * comment.end() + text[comment.end() :], [], ""))
        elif text.strip(' \t,;|"-=_+*`~:\x00'):
            if separator != BLANKS and text.count('"') % 2:
                end = i + _count_quoted_lines(texts[i : i + 100], separator)
                text, texts[i:end] = " ".join(texts[i:end]), [""] * (end - i)
            cells = split(text, separator)
            if absent:
                cells = ["NA" if cell in absent else cell for cell in cells]
            if GARBLED in (kinds := kinds_of(cells)):
                cells = [_FOOTNOTE.sub("", cell) for cell in cells]
                kinds = kinds_of(cells)
            lines.append(Line(i + 1, text, cells, kinds))
    return lines, separator


def split(text: str, separator: str) -> list[str]:
    """The cells of one line, without quotes or padding."""
    if separator == BLANKS:
        return TOKEN.findall(text)
    if '"' not in text or len(text) >= csv.field_size_limit():
        return [cell.strip() for cell in text.split(separator)]
    return [c.strip() for c in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]


def _count_quoted_lines(texts: list[str], separator: str) -> int:
    """How many lines the first row takes, if a quoted cell in it holds line breaks."""
    # A stray quote must not swallow data lines, which have their years in one place.
    years = [[*map(bool, map(_YEAR.match, text.split(separator)))] for text in texts[:2]]
    if any(years[0]) and years[0] == years[-1]:
        return 1
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        next(reader)
    except csv.Error:
        return 1
    return reader.line_num


def _find_separator(texts: list[str]) -> str:
    """The separator that gives most lines the cells of a header, or else the cleanest cells."""
    sample = [text for text in texts if text.strip() and not _COMMENT.match(text)]
    sample = [text for text in sample[:: len(sample) // 100 + 1] if re.search(r"\d", text)]

    def score(separator: str) -> float:
        top = [kinds_of(split(text[:2000], separator)) for text in texts[:100]]
        headers = {len(kinds) for kinds in top if NUMBER not in kinds and separator != BLANKS}
        total = 0.0
        for kinds in (kinds_of(split(text[:2000], separator)) for text in sample):
            if (clean := sum(map(kinds.count, DATA))) > 1:
                total += (clean / len(kinds.replace(EMPTY, ""))) ** 2 + (len(kinds) in headers)
        # Blanks cut at tabs too, but would lose the empty cells.
        return total * (0.7 if separator == BLANKS else 1)

    return max(BLANKS + ";\t,|", key=score)
