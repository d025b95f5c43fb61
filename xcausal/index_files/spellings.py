"""How numbers, months, dates, times of day and the headings of date columns are spelled."""

import re
from functools import lru_cache
from math import nan

#: The kinds of cell. Each is a letter, so that the kinds of a line are a string.
NUMBER, DATE, MONTH, ABSENT, EMPTY, GARBLED, WORD = "ndlaexw"
DATA = NUMBER + DATE + MONTH + ABSENT

_LANGUAGES = (
    "january february march april may june july august september/sept october november december",
    "januar februar märz/mrz april mai juni juli august september oktober november dezember",
    "januari februari maart/mrt april mei juni juli augustus september oktober november december",
    "janvier/janv février/févr mars avril mai juin juillet/juil août septembre octobre novembre "
    "décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
)
_SHORT = [name[:3] for name in _LANGUAGES[0].split()]
INITIALS = "".join(name[0] for name in _SHORT)
MONTHS = {
    spelling: month
    for language in _LANGUAGES
    for month, names in enumerate(language.split(), 1)
    for spelling in (*names.split("/"), names[:3])
    if spelling != "jui"  # June or July
}
#: Three months belong to the centre one and two to the second: the second, either way.
SEASONS = {
    joint.join(names[(month - 2 + step) % 12] for step in range(length)): month
    for month in range(1, 13)
    for length in (2, 3)
    for names, joint in ((INITIALS, ""), (_SHORT, ""), (_SHORT, "-"), (_SHORT, "/"))
}

#: Hours east of Greenwich. The names that several zones share have none.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "KST": 9}
_ZONES |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "EEST": 3, "JST": 9}
_ZONES |= {"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "AKST": -9, "AKDT": -8, "HST": -10}
ZONE = r"(?:(?:UTC|GMT) ?)?[+-]\d\d?(?::?\d\d|\.\d\d?)?|[ABCI]ST|CDT|" + "|".join(_ZONES)
CLOCK = re.compile(rf"(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([AP]M)? ?({ZONE})?", re.I | re.A)

_NAME = r"(?P<month>[a-zäçéû]{2,9})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"  # Two digits are matched so that they can be refused by name.
#: "either" and "other" are a day and a month, in an order that one cell does not tell.
FIELDS = ("year", "month", "day", "either", "other", "hour", "minute", "second")
_DATES = [
    re.compile(rf"{pattern}(?:[T _](?P<clock>{CLOCK.pattern}))?", re.I | re.A)
    for pattern in (
        r"(?P<year>\d{3,4})(?P<mark>[-/]|\. ?)(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)\.?",
        r"(?P<year>\d{4})年(?P<month>\d\d?)月(?:(?P<day>\d\d?)日)?",
        r"(?P<year>\d{3,4})[-/M_:](?P<month>\d\d?)",
        r"(?P<year>\d{4}):(?P<month>\d\d?):(?P<day>\d\d?)(?::(?P<hour>\d\d?))?",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=[T _])",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)?(?P<hour>\d\d)?(?P<minute>\d\d)?"
        r"(?P<second>\d\d)?(?:\.0*|,0+)?$",
        r"(?P<either>\d\d?)(?P<mark>[-/]|\. ?)(?P<other>\d\d?)(?P=mark)" + _YEAR,
        r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
        rf"{_DAY}\.?[-/ ]?{_NAME}[-/, ]{{0,2}}{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY}[-/, ]{{1,2}}(?P<year>\d{{4}})",
        rf"{_NAME}[-/, ]{{0,2}}{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]?{_NAME}(?:[-/ ]?{_DAY})?",
    )
]
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[ed][+-]?\d+)?"
    r"|\d{1,3}(?:(?:,\d{3})+\.|(?:\.\d{3})+,)\d+|\d{1,3}(?: \d{3})+(?:[.,]\d+)?)",
    re.I | re.A,
)
_ABSENT = re.compile(r"\*+|-+|[.?—]|#?n/?a|[+-]?(?:nan|inf)|nat|null|none|missing|<na>", re.I)
_ZEROS = str.maketrans("123456789", "0" * 9)

_HEADINGS = {
    "year": "years?|yr|yy|yyyy|jahr|ann[ée]e|a[ñn]o|anno|jaar",
    "month": "months?|mon|mo|mth|mnth|monat|mois|mes|maand|seas|season",
    "day": "day|dy|dd|tag|jour|d[ií]a|dag",
    "day of year": "doy|day ?of ?year|jday|yday",
    "hour": "hour|hr|hh",
    "minute": "minute",
    "date": "dates?|time|date ?time|time ?stamp|valid time|datum|fecha|period|year ?month|yyyy ?mm"
    "|yyyy ?mm ?dd|decimal (?:date|year)",
    "count": "week|quarter|qtr|pentad|dekad",
}


def kinds_of(cells: list[str]) -> str:
    """A letter for each cell, such as `NUMBER`."""
    # Cells that differ only in their digits are of one kind, so few need a look.
    return "".join(map(_kind_of, "\n".join(cells).translate(_ZEROS).split("\n"))) if cells else ""


@lru_cache(maxsize=4096)
def _kind_of(cell: str) -> str:
    if not cell or len(cell) > 60:
        return WORD if cell else EMPTY
    if _NUMBER.fullmatch(cell):
        return NUMBER
    if _ABSENT.fullmatch(cell):
        return ABSENT
    if month_of(cell):
        return MONTH
    if date_fields(cell):
        return DATE
    numeric = cell.count("0") >= max(1, sum(map(str.isalpha, cell))) and not cell[0].isalpha()
    return GARBLED if numeric and not CLOCK.fullmatch(cell) else WORD


def number_of(cell: str, kind: str) -> float:
    """The value of a number, whatever its decimal mark and its grouping. NaN for another kind."""
    if kind != NUMBER:
        return nan
    try:
        return float(cell)
    except ValueError:
        if "," in cell and "." in cell:  # The first of the two groups thousands.
            cell = cell.replace(min(",.", key=cell.index), "")
        return float(cell.translate(str.maketrans(",dD", ".ee", " ")))


def month_of(label: str) -> int | None:
    """The month, from 1, of a month's or an overlapping season's name."""
    label = label.lower().rstrip(".")
    return SEASONS.get(label) or MONTHS.get(label)


def date_fields(cell: str) -> dict[str, str]:
    """The named parts of a date that is spelled in one cell. Empty for any other cell."""
    for pattern in _DATES:
        if match := pattern.fullmatch(cell):
            fields = match.groupdict("")
            if fields.get("month", "1").isdigit() or month_of(fields["month"]):
                return fields
    return {}


@lru_cache(maxsize=4096)
def role_of(heading: str) -> str | None:
    """The part of a date that a heading names, if any."""
    words = re.sub(r"[-_/.]", " ", heading[:60].lower()).strip()
    for role, pattern in _HEADINGS.items():
        if re.fullmatch(rf"(?:{pattern})(?: (?:ad|ce|utc))?(?: ?[(\[].*)?", words):
            return role
    return None


@lru_cache(maxsize=4096)
def read_clock(text: str, usual_zone: str) -> tuple[float, float]:
    """The seconds since midnight in a time such as 6:30 PM, and those of its zone. NaN if none."""
    if not (clock := CLOCK.fullmatch(text.upper())):
        return nan, nan
    hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
    if clock[4]:
        hour = hour % 12 + (12 if clock[4] == "PM" else 0)
    is_valid = hour <= 24 and minute < 60 and second < 61
    zone = clock[5] or usual_zone
    east = _ZONES.get(zone, nan)
    if offset := re.search(r"([+-])(\d\d?(?:\.\d+)?):?(\d\d)?$", zone):
        east = int(offset[1] + "1") * (float(offset[2]) + int(offset[3] or 0) / 60)
    return (hour * 3600 + minute * 60 + second if is_valid else nan), round(east * 3600, 0)
