"""Which values are missing, and which are suspect, judged from each cell's whole record.

No other cell has a say, so the answer does not depend on chunks or tiles. One pass along memory
finds each record's extremes. They clear most records; the checks of the others stop at the first
value that clears them.
"""

from typing import Any, NamedTuple

import numpy as np

from xcausal.kernels.jit import inlined, inner, jit
from xcausal.kernels.moments import FILL_THRESHOLD, MODEL_FILL, MODEL_FILL_SLACK, Array

#: The bits of `Caution` that a record can raise.
JUMP, ZEROS, ACCUMULATED, MISSING_CODES = 64, 128, 256, 512

#: The sizes of the numbers that archives write for "missing", often without saying so.
USUAL_CODES = (
    *(99.0, 99.9, 99.99, 999.0, 999.9, 999.99, 8888.0, 9999.0, 9999.9, 9999.99),
    *(32767.0, 32768.0, 99999.0, 999999.0, 9999999.0, 1e10, 1e15),
)
#: More distinct values than this outside a valid range are data.
_MOST_CODES = 8
#: How many cells are scanned together: few enough for their sums to stay in the fastest cache.
_WIDTH = 1024


class Codes(NamedTuple):
    """What a variable declares about its missing values, in the units of its decoded values."""

    #: The valid range. Arithmetic and joins keep one that no longer holds, so it is only a hint.
    low: float = -np.inf
    high: float = np.inf
    #: `flag_values` among the values of a quantity.
    flags: tuple[float, ...] = ()
    #: netCDF's default fill of an integer variable that declares no other.
    fill: float | None = None
    #: How far an unpacked value may lie from the flag or the fill that it stands for.
    slack: float = 0.0
    #: Whether no arithmetic was done since the values were read, as far as the encoding tells.
    from_file: bool = False


class Checked(NamedTuple):
    """Records with NaN for every absent value. All but `values` have the shape (members, cells)."""

    values: Array
    #: The bits `JUMP`, `ZEROS` and `ACCUMULATED`, and `MISSING_CODES` if a number became NaN.
    caution: Array
    #: How many values there are, and the first and the last stamp with one: (stamps, -1) if none.
    n_values: Array
    first: Array
    last: Array


def check_records(values: Array, codes: Codes) -> Checked:
    """Replace the codes in whole records, (members, stamps, cells), and look for suspect values.

    The input is never changed. It is returned itself, whatever its type, if it holds no code.
    """
    floats = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    if floats.itemsize > 8:
        floats = floats.astype(float)
    summary, caution = _summarize(floats)
    least, most = summary[:2].astype(float)
    # A code that counts is one of its record's extremes, unless it is a declared flag.
    doubtful = (least < codes.low) | (most > codes.high) | (np.maximum(most, -least) > 1e19)
    for extreme in (least, most):
        if (abs(extreme) > 98).any():
            nearest = np.take(USUAL_CODES, np.searchsorted(USUAL_CODES[:-1], abs(extreme) - 0.01))
            doubtful |= abs(abs(extreme) - nearest) <= 1e-7 * nearest
    fill = np.nan if codes.fill is None else codes.fill
    for code in (*codes.flags, fill):
        slack = codes.slack + 1e-7 * abs(code)
        doubtful |= (least - slack <= code) & (code <= most + slack)

    if doubtful.any():
        cleaned, flags = floats.copy(), np.array(codes.flags, float)
        limits = float(codes.low), float(codes.high), float(fill), float(codes.slack)
        taken = _remove_codes(cleaned, doubtful, flags, *limits, codes.from_file)
        if taken.any():
            values = cleaned
            summary, caution = _summarize(cleaned)
            caution[taken] |= MISSING_CODES
    n_values, first, last = summary[3:].astype(np.intp)
    return Checked(values, caution, n_values, first, last)


def _summarize(values: Array) -> tuple[Array, Array]:
    """Each record's least, most, zeros, count, first and last stamp; and its cautions."""
    members, stamps, cells = values.shape
    # Single precision counts exactly up to 2**24.
    summary = np.empty((6, members, cells), values.dtype if stamps < 2**24 else float)
    caution = np.zeros((members, cells), np.int16)
    values = values.view()
    values.flags.writeable = False  # or numba would compile once for each kind
    _scan(values, np.empty(8 * _WIDTH, summary.dtype), summary, caution)
    return summary, caution


@jit
def _scan(values: Array, sums: Array, summary: Array, caution: Array) -> None:
    members, stamps, cells = values.shape
    number = sums.dtype.type
    # The six of the summary, and then the latest value and the largest step.
    initial = (np.inf, -np.inf, 0.0, 0.0, float(stamps), -1.0, np.nan, 0.0)
    for member in range(members):
        for start in range(0, cells, _WIDTH):
            width = min(_WIDTH, cells - start)
            for k in range(8):
                for cell in range(width):
                    sums[k * _WIDTH + cell] = initial[k]
            for stamp in range(0, stamps, 2):
                # Two rows at once halve the loads and stores. An odd last one counts only once.
                later = min(stamp + 1, stamps - 1)
                row = np.ascontiguousarray(values[member, stamp, start : start + width])
                next_row = np.ascontiguousarray(values[member, later, start : start + width])
                # Fixed offsets into one array, and no branches, let this loop use vectors.
                for cell in range(width):
                    so_far = (
                        sums[cell],
                        sums[_WIDTH + cell],
                        sums[2 * _WIDTH + cell],
                        sums[3 * _WIDTH + cell],
                        sums[4 * _WIDTH + cell],
                        sums[5 * _WIDTH + cell],
                        sums[6 * _WIDTH + cell],
                        sums[7 * _WIDTH + cell],
                    )
                    so_far = _with_value(so_far, row[cell], number(stamp), number(1), number(0))
                    so_far = _with_value(
                        so_far, next_row[cell], number(later), number(later - stamp), number(0)
                    )
                    for k in range(8):
                        sums[k * _WIDTH + cell] = so_far[k]
            for cell in range(width):
                for k in range(6):
                    summary[k, member, start + cell] = sums[k * _WIDTH + cell]
                least, most = sums[cell], sums[_WIDTH + cell]
                zeros, count = sums[2 * _WIDTH + cell], sums[3 * _WIDTH + cell]
                if count < 24 or least == most:
                    continue
                record, step = values[member, :, start + cell], sums[7 * _WIDTH + cell]
                if 0 < zeros < count / 2 and _has_false_zeros(record, least, most, zeros, count):
                    caution[member, start + cell] = ZEROS
                elif step > (most - least) / 2 and _has_jump(record, least, most, step):
                    caution[member, start + cell] = JUMP
                elif min(abs(least), abs(most)) < (most - least) / 3 and least * most >= 0:
                    caution[member, start + cell] = ACCUMULATED if _is_running_total(record) else 0


@inlined
def _with_value(so_far: Any, x: float, now: float, weight: float, none: float) -> Any:
    least, most, zeros, count, first, last, previous, step = so_far
    return (
        x if x < least else least,
        x if x > most else most,
        zeros + (weight if x == 0 else none),
        count + (weight if x == x else none),
        min(first, now if x == x else first),
        now if x == x else last,
        x if x == x else previous,
        abs(x - previous) if abs(x - previous) > step else step,
    )


@inner
def _has_jump(record: Array, least: float, most: float, step: float) -> bool:
    """Whether the largest `step` is one of four at most, and leads from one level to another."""
    quarter = (most - least) / 4
    changes = before = after = latest = 0
    previous = np.nan
    for stamp in range(len(record)):
        x = record[stamp]
        if abs(x - previous) > step / 2:
            changes += 1
            if abs(x - previous) > 0.999 * step:
                before, after = latest, stamp
        # Snow melts, and floods recede, through all values. So does a jump that was detrended.
        if changes > 4 or (least * most >= 0 and least + quarter < x < most - quarter):
            return False
        if x == x:
            previous, latest = x, stamp
    # A spell that is shorter than ten steps is an event, unless the record ends in it.
    for start, direction in ((before, -1), (after, 1)):
        level, moves = record[start], 0
        for stamp in range(start, min(max(start + 10 * direction, -1), len(record)), direction):
            if abs(record[stamp] - level) > step / 3:
                return False
            moves += abs(record[stamp] - level) > 0
        if moves < 5:
            return False
    return True


@inner
def _has_false_zeros(record: Array, least: float, most: float, zeros: float, count: float) -> bool:
    """Whether zeros lie far from the other values, or come in one or two long and sudden runs."""
    largest = max(most, -least)
    are_apart, others_vary = least * most == 0, False
    runs = edges = 0
    total = at_edges = 0.0
    previous = np.nan
    for x in record:
        size = abs(x)
        if size > 0:
            total += size
            are_apart &= size > largest / 2
            others_vary |= size < largest
        runs += size == 0 and previous != 0
        if (size == 0 and previous > 0) or (size > 0 and previous == 0):
            edges += 1
            at_edges += size + previous
        if runs > 2 and not are_apart:
            return False
        if size == size:
            previous = size
    if are_apart:
        return others_vary
    # Ice and snow dwindle to zero.
    is_sudden = least < 0 < most or at_edges / edges > total / (count - zeros) / 3
    return is_sudden and 12 * runs <= zeros < count / 4


@inner
def _is_running_total(record: Array) -> bool:
    """Whether the values only grow in size, but for restarts that are regular or rare."""
    rises = holds = falls = period = last_fall = 0
    before = after = 0.0
    previous = np.nan
    for stamp in range(len(record)):
        size = abs(record[stamp])
        if size < 0.999 * previous:  # packing makes a total waver
            if falls:
                apart = stamp - last_fall
                if apart < 3:
                    return False
                while apart:
                    period, apart = apart, period % apart
            falls, last_fall = falls + 1, stamp
            before, after = before + previous, after + size
        elif size > previous:
            rises += 1
        elif size > 0:
            holds += 1
        if size == size:
            previous = size
    if falls == 0:  # a trend never pauses
        return rises >= 10 and holds >= 10
    # Sunshine at four times of day rises twice and falls once.
    is_regular = period >= 3 and rises + holds > 2.5 * falls
    restarts = falls >= 4 and after < before / 2 and rises > 1.2 * falls
    return restarts and (is_regular or rises > 10 * falls)


@jit
def _remove_codes(
    values: Array,
    doubtful: Array,
    flags: Array,
    low: float,
    high: float,
    fill: float,
    slack: float,
    from_file: bool,
) -> Array:
    """Write NaN over the codes of the doubtful records. Returns which records had any."""
    members, stamps, cells = values.shape
    taken = np.zeros((members, cells), np.bool_)
    record, seen = np.empty(stamps), np.empty(_MOST_CODES)
    for member in range(members):
        for cell in range(cells):
            if not doubtful[member, cell]:
                continue
            for stamp in range(stamps):
                x = float(values[member, stamp, cell])
                is_code = abs(x) >= FILL_THRESHOLD or abs(abs(x) - MODEL_FILL) <= MODEL_FILL_SLACK
                for flag in flags:
                    is_code |= abs(x - flag) <= slack + 1e-7 * abs(flag)
                record[stamp] = np.nan if is_code else x
            _remove_usual_codes(record, low, high, fill, slack)
            if _are_codes_outside(record, low, high, from_file, seen):
                for stamp in range(stamps):
                    if not low <= record[stamp] <= high:
                        record[stamp] = np.nan
            for stamp in range(stamps):
                if np.isnan(record[stamp]) and not np.isnan(values[member, stamp, cell]):
                    values[member, stamp, cell] = np.nan
                    taken[member, cell] = True
    return taken


@inner
def _is_usual_code(x: float) -> bool:
    if abs(x) > 98:
        for code in USUAL_CODES:
            if abs(abs(x) - code) <= 1e-7 * code:
                return True
    return False


@inner
def _remove_usual_codes(record: Array, low: float, high: float, fill: float, slack: float) -> None:
    """Remove -999 and the like where they stand apart from the rest, and the default fill."""
    least, most = np.inf, -np.inf
    for x in record:
        if x == x and not (abs(x - fill) <= slack or _is_usual_code(x)):
            least, most = min(least, x), max(most, x)
    for stamp in range(len(record)):
        x = record[stamp]
        if not (x < least or x > most):
            continue
        gap, spread = max(least - x, x - most), most - least
        if abs(x - fill) <= slack:
            is_code = True
        elif low <= x <= high and np.isfinite(low if x < 0 else high):  # it is declared valid
            is_code = False
        elif least > most:  # there is no other value, as over land
            is_code = x < 0 or x > 9000 or (x > 900 and len(record) > 2)
        elif x < 0:
            is_code = least >= 0 or gap > max(spread / 2, -x / 4)
        else:  # 99.9 mm of rain and 999 hPa do occur
            is_code = gap > max(spread if x > 100 else 4 * spread, x / 4) and (
                x > 100 or spread > 0
            )
        if is_code:
            record[stamp] = np.nan


@inner
def _are_codes_outside(
    record: Array, low: float, high: float, from_file: bool, seen: Array
) -> bool:
    """Whether the values outside the valid range are codes, and not data that have outgrown it."""
    least, most, resolution, previous = np.inf, -np.inf, np.inf, np.nan
    inside, inside_is_whole = 0, True
    for x in record:
        if low <= x <= high:
            least, most, inside = min(least, x), max(most, x), inside + 1
            inside_is_whole &= x == np.rint(x)
            if 0 < abs(x - previous) < resolution:
                resolution = abs(x - previous)
            previous = x
    gap, outside, distinct, are_negative_whole = np.inf, 0, 0, True
    for x in record:
        if x < low or x > high:
            gap, outside = min(gap, max(least - x, x - most)), outside + 1
            are_negative_whole &= x < 0 and abs(x - np.rint(x)) < 1e-6
            is_new = distinct <= _MOST_CODES
            for k in range(min(distinct, _MOST_CODES)):
                is_new &= seen[k] != x
            if is_new:
                seen[distinct % _MOST_CODES] = x
                distinct += 1
    if inside == 0:
        return from_file and distinct == 1
    spread = most - least
    varies = spread > 8 * resolution
    size = max(spread, abs(low) if low > -np.inf else 0, abs(high) if high < np.inf else 0)
    if varies and gap > 10 * size and outside < inside:
        return True
    if -1 < low <= 0 and are_negative_whole and distinct <= 3:  # such as -1 among amounts of rain
        return from_file or not inside_is_whole
    stand_apart = gap > spread / 10 and (spread == 0 or gap > 2 * resolution)
    recur = distinct <= _MOST_CODES and outside >= 3 * distinct
    return stand_apart and recur and (varies or from_file)
