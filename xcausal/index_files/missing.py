"""Find the numbers that stand for a missing value."""

import re

import numpy as np
from numpy.typing import NDArray

from xcausal.kernels.moments import FILL_THRESHOLD, MODEL_FILL
from xcausal.kernels.records import USUAL_CODES

_NINES = re.compile(r"[+-]?(?:9{2,9}(?:[.,]9*0*)?|9[.,]9+0*|9{3,9}0+\.?)")
_CODE = r"[+-]?\d{1,40}(?:\.\d{0,20}|,\d{1,4}(?![\d.]))?(?:e[+-]?\d{1,3})?"
_MISSING = r"(?:missing|fill[ _]?value|undef(?:ined)?|no[ _]?data)"
_LINK = (
    r"(?:values?|data|codes?|flags?|is|are|as|by|with|to|set|an?|the|of|marked|flagged|coded"
    r"|denote[ds]|indicate[ds]|represent(?:s|ed)|given|shown|means|marks|for|months|days)"
)
_GAP = rf"(?:[\s_:=,;\"'(]|{_LINK}(?![a-z])){{0,20}}"
_DECLARATION = re.compile(
    rf"{_MISSING}{_GAP}(?P<after>{_CODE}(?:(?: or | and |, ){_CODE}){{0,5}})"
    rf"(?!\.?\d|-\d| ?%| (?:months|days|years|values|of)\b)"
    rf"|(?<![\w.])(?P<before>{_CODE}){_GAP}{_MISSING}",
    re.I | re.A,
)


def is_nines(cell: str) -> bool:
    """Whether a number is written in nines, such as -99.90."""
    return len(cell) < 30 and _NINES.fullmatch(cell) is not None


def codes_declared_in(text: str) -> list[float]:
    """The codes in phrases such as "Missing: -999" and "-99.9 marks missing data"."""
    codes = []
    for match in _DECLARATION.finditer(text) if re.search(_MISSING, text, re.I) else ():
        # "Missing values: 12" and "3 missing" are counts, unlike "missing value: 0".
        named = re.search(r"(value|code|flag)(?!s)", match[0], re.I) and match["after"]
        for code in re.findall(_CODE, match["after"] or match["before"], re.I | re.A):
            value = float(code.replace(",", "."))
            if named or value < 0 or value >= 999 or is_nines(code):
                codes.append(value)
    return codes


def find_codes(values: NDArray[np.float64], known: list[float], guess: bool = True) -> list[float]:
    """The distinct values that are `known` codes, fill values or, with `guess`, outlying nines."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    # Single precision, since -99.99 is often written back as -99.989998.
    rounded = distinct.astype(np.float32)
    is_code = np.isin(rounded, np.clip(known, -FILL_THRESHOLD, FILL_THRESHOLD).astype(np.float32))
    is_code |= np.abs(distinct) >= FILL_THRESHOLD * (1 - 1e-6)
    nines = [abs(x) > 9 and is_nines(np.format_float_positional(x)) for x in rounded]
    suspect = np.array(nines, bool) | np.isin(
        np.abs(rounded), np.array([*USUAL_CODES, MODEL_FILL], "f4")
    )
    suspect &= ~is_code & guess
    others = distinct[~is_code & ~suspect]
    if not others.size:
        return distinct.tolist()
    low, high = others.min(), others.max()
    distance = np.maximum(low - distinct, distinct - high)
    # Rain has a long tail, so one high value needs a wider berth than one low value.
    berth = np.where(distinct > 0, high - low, (high - low) / 2 if low < 0 else 0)
    is_code |= suspect & (distance >= np.abs(distinct) / 4) & ((counts > 2) | (distance > berth))

    # Chance hardly gives three nines. But a count may well be 99, once or twice.
    doubtful = suspect & is_code & (distinct == 99) & (counts <= 2)
    if doubtful.any() and low >= 0 and high - low > 10 and (others % 1 == 0).all():
        if is_code.sum() == 1:
            raise ValueError(
                f"It holds 99 among counts that end at {high:g}, which may be a code or a value. "
                "Pass missing=99 if it marks a missing value, or missing=False to keep it."
            )
        is_code &= ~doubtful  # The series marks its gaps in another way.
    return distinct[is_code].tolist()
