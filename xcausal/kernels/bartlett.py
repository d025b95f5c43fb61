"""Bartlett's formula, from the lag sums of two residuals. docs/formulas.md names its parts."""

from typing import Any, NamedTuple

import numpy as np

from xcausal.kernels.autocovariance import Summing, sum_residual
from xcausal.kernels.filters import Filters
from xcausal.kernels.jit import bare, inner
from xcausal.kernels.lanes import (
    LANES,
    greater,
    lesser,
    load,
    spread,
    store,
    unless_zero,
    where_less,
    write,
)
from xcausal.kernels.moments import Array

#: The least factor that the lags may give.
_FLOOR = 0.1


class Slots(NamedTuple):
    """What the slots of a residual's sums hold: those by month, by era, by lag, and one more."""

    #: Where the last three begin, and how many a month has.
    edges: tuple[int, int, int, int]
    #: (slots,): for how many lags each stands in the formula, which takes their negatives too.
    counts: Array
    #: The longest lag that judges whether e is white.
    white: int
    finer_than_monthly: bool


@bare
def fill_factors(
    of_e: Summing,
    filters: Filters | None,
    of_u: Summing,
    slots: Slots,
    pairs: Array,
    kept: Array,
    is_known: bool,
    work: Array,
    factor: Array,
    freedom: Array,
) -> None:
    """The `factor` (links, sources, cells) and its degrees of `freedom` (links, cells).

    Links may share their u, and vectors their `pairs`. The sums of each vector's e are left in
    `kept` (vectors or 1, kinds, slots, `LANES`), or taken from there if it `is_known`. `work` has
    room for the sums of each source, and one more.
    """
    (links, sources, cells), zero, one = factor.shape, spread(0.0), spread(1.0)
    (by_era, by_lag, fourth, month), counts, white, finer_than_monthly = slots
    share = work[sources]
    for vector in range(len(of_e.weights)):
        m, e = pairs[vector % len(pairs), 0], kept[vector % len(kept)]
        for slot in range(m.size // LANES if vector < len(pairs) else 0):
            count = spread(counts[slot % len(counts)])
            store(share, slot * LANES, _ratio(count, load(m, slot * LANES)))
        cell, n, months = vector * LANES, _at(m, 0, by_lag), zero
        for slot in range(0, by_era, month):
            months += unless_zero(_at(m, 0, slot), one, zero)

        for link in range(links):
            if not is_known:
                sum_residual(of_e, vector, link, e, filters)
            gate = _gate(e, m, by_lag, white)
            kurtosis, greatest = zero, one
            for source in range(sources):
                u = work[source]
                if link * sources < of_u.weights.shape[1]:
                    sum_residual(of_u, vector, link * sources + source, u, None)
                # Each term is a product of both series' sums, which so get a mean square of 1.
                scale, near, slow = _ratio(n, _at(e, 0, by_lag) * _at(u, 0, by_lag)), zero, zero
                for kind in range(len(m)):
                    own = e[kind], u[kind], share[kind]
                    near += _total(own, 0, by_era, 1)
                    far, lost = _far_and_lost(own, m, kind, by_lag, fourth)
                    slow += gate * far + lost
                within = e[0], u[0], share[0]
                if finer_than_monthly:
                    # The near lags span days, so memory within a season is left to the far ones.
                    slow = slow * (scale * _total(within, 0, by_era, month))
                drift = scale * _total(within, by_era, by_lag, 1)
                found = greater(spread(_FLOOR), scale * near + scale * slow) * drift
                write(factor, (link * sources + source) * cells + cell, found, cells - cell)
                kurtosis = greater(kurtosis, _kurtosis(u, by_lag, fourth, n))
                greatest = greater(greatest, found)

            # Rare events in both series leave the sum to a few rows.
            most = n * 6.0 / (kurtosis * greater(zero, _kurtosis(e, by_lag, fourth, n))) + 4.0
            if finer_than_monthly:
                # The days of a month are many rows, but may be few independent values.
                most = lesser(most, n * 2.0 / months / greatest)
            write(freedom, link * cells + cell, most, cells - cell)


@inner
def _gate(e: Array, m: Array, first: int, white: int) -> Any:
    """The far lags' weight. Where e is white, they only see a link in the other direction."""
    squares = lags = zero = spread(0.0)
    for slot in range(first + 1, first + white + 1):
        scaled = _at(e, 0, slot) * _ratio(_at(m, 0, first), _at(e, 0, first))
        squares += _ratio(scaled * scaled, _at(m, 0, slot))
        lags += unless_zero(_at(m, 0, slot), spread(1.0), zero)
    return lesser(greater(zero, _ratio(squares, lags) - 1.0), spread(1.0))


@inner
def _far_and_lost(sums: Any, m: Array, kind: int, first: int, stop: int) -> tuple[Any, Any]:
    """The far lags' total, and the slow variance that went with each member's mean and trend."""
    far = all_e = all_u = all_pairs = tapered_e = tapered_u = spread(0.0)
    (e, u, share), n = sums, _at(m, 0, first)
    # A sum of running sums gives each lag the weight of a linear taper.
    for at in range(first * LANES, stop * LANES, LANES):
        far += load(e, at) * load(u, at) * load(share, at)
        all_e, all_u = all_e + load(e, at), all_u + load(u, at)
        tapered_e, tapered_u = tapered_e + all_e, tapered_u + all_u
    all_e = tapered_e * (2 / (stop - first)) - load(e, first * LANES)
    all_u = tapered_u * (2 / (stop - first)) - load(u, first * LANES)
    for each in range(len(m)):
        all_pairs += _at(m, each, first)
    return far, _ratio(all_e * all_u, _at(m, kind, first)) * all_pairs * 4.0 / (n * n)


@inner
def _at(sums: Array, kind: int, slot: int) -> Any:
    return load(sums, (kind * sums.shape[1] + slot) * LANES)


@inner
def _total(sums: Any, start: int, stop: int, step: int) -> Any:
    (e, u, share), total = sums, spread(0.0)
    for at in range(start * LANES, stop * LANES, step * LANES):
        total += load(e, at) * load(u, at) * load(share, at)
    return total


@inner
def _kurtosis(sums: Array, squares: int, fourth: int, n: Any) -> Any:
    return _ratio(n * _at(sums, 0, fourth), _at(sums, 0, squares) * _at(sums, 0, squares)) - 3.0


@inner
def _ratio(numerator: Any, denominator: Any) -> Any:
    """A quotient that is 0 unless the denominator is positive."""
    return numerator / where_less(spread(0.0), denominator, denominator, spread(np.inf))
