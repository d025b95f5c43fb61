"""False positives and power of the significance tests at a nominal 5%, and what no test catches.

The cells that share an index are not independent trials, so every standard error comes from the
scatter among indices.
"""

import argparse
import time
import zlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import solve_discrete_lyapunov
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import xcausal
from benchmarks.timing import DATA, open_sst

STEPS, SPIN_UP, RESAMPLES = 624, 300, 99
TIME = pd.date_range("1958-01", periods=STEPS, freq="MS")
AR1, AR2, SMOOTH = (0.9,), (1.3, -0.4), (1.9, -0.97)

METHODS = {
    "liang": xcausal.Liang(),
    "coarse": xcausal.Coarse(),
    "pte": xcausal.PTE(),
    "correlation": xcausal.Correlation(),
    "pcmci": xcausal.PCMCI(),
    "bivci": xcausal.BivCI(),
    "fullci": xcausal.FullCI(),
    "transfer_entropy": xcausal.TransferEntropy(),
}
SURROGATES = ("phase", "shift", "iaaft")

#: For each test, the independent indices and the cells of each. Surrogates cost by the index.
SIZES = {
    "analytic": (4000, 1),
    "effective": (4000, 1),
    "phase": (96, 20),
    "shift": (96, 20),
    "iaaft": (32, 20),
    "bootstrap": (4000, 1),
}
#: Transfer entropy costs by the cell and the surrogate, so it gets few of both.
NONLINEAR_SIZE, NONLINEAR_RESAMPLES = (32, 3), 19
#: The library keeps the surrogates of this many indices, so all methods can share them.
BATCH = 16


class Rate(NamedTuple):
    """A percentage of trials, and its standard error."""

    value: float
    error: float

    @classmethod
    def of(cls, hits):
        """From ones and zeros along ``index`` and other dimensions; NaN is no trial."""
        hits = hits.transpose("index", ...).values.reshape(hits.sizes["index"], -1).astype(float)
        found, trials = np.nansum(hits, axis=1), np.isfinite(hits).sum(axis=1)
        rate = found.sum() / trials.sum()
        error = (found - rate * trials).std(ddof=1) / trials.mean() / len(trials) ** 0.5
        return cls(100 * rate, 100 * error)

    def __str__(self):
        return f"{self.value:.1f} ± {self.error:.1f}"


def red(rng, shape, memory, forcing=(0.0,)):
    """Autoregressive series with unit shocks, (time, index[, cell]), with their spin-up."""
    shocks = rng.standard_normal((*shape, SPIN_UP + STEPS)) + np.moveaxis(forcing, 0, -1)
    return np.moveaxis(lfilter([1], np.r_[1, np.negative(memory)], shocks), -1, 0)


def dated(values):
    return xr.DataArray(values[-STEPS:], {"time": TIME}, ["time", "index", "cell"][: values.ndim])


def pair(rng, indices, cells, memory=AR1, coupling=0.0, cell_memory=None):
    """Indices, and cells that feel `coupling` times their index's last value."""
    index = red(rng, (indices,), memory)
    forcing = coupling * np.roll(index, 1, axis=0)[..., None]
    return dated(index), dated(red(rng, (indices, cells), cell_memory or memory, forcing))


def noisy(rng, *size):
    return [each + rng.normal(0, 2, each.shape) for each in pair(rng, *size, (0.95,))]


def short(rng, *size):
    return [each[:60] for each in pair(rng, *size, (0.7,))]


def reverse(rng, *size, memory=AR1):
    return pair(rng, *size, memory, coupling=0.3, cell_memory=(0.7,))[::-1]


def with_gaps(rng, *size):
    """Each series lacks 5% of its values, and the index three whole years as well."""
    index, cells = (each.where(rng.random(each.shape) > 0.05) for each in pair(rng, *size, AR2))
    index[300:336] = np.nan
    return index, cells


def summers(rng, *size):
    return [each[TIME.month.isin([6, 7, 8])] for each in pair(rng, *size, AR2)]


@cache
def real_ocean():
    """COBE-SST2 anomalies on every third degree, (time, cell), and the data set's own Niño4."""
    sst = open_sst().load().assign_coords(time=TIME)
    cells = sst[:, ::3, ::3].stack(cell=["lat", "lon"], create_index=False).dropna("cell")
    ocean = cells.causal.anomalies().assign_coords(icy=cells.min("time") < -1)
    return ocean.transpose("time", "cell"), sst.causal.index("nino4").causal.anomalies()


def earlier_nino4():
    """HadISST's Niño4 for the 52 years from each of 1870 to 1945, dated as if from 1958."""
    nino4 = xcausal.read_index(DATA / "paper" / "nino4.long.data").values
    runs = [nino4[12 * year :][:STEPS] for year in range(76)]
    return dated(np.transpose(runs)).causal.anomalies()


def rotated_nino4():
    """COBE-SST2's Niño4, which is smoother, turned round by each of 6 to 46 whole years."""
    nino4 = real_ocean()[1].values
    return dated(np.transpose([np.roll(nino4, 12 * years) for years in range(6, 47)]))


def real(rng, indices, cells, nino4=rotated_nino4, icy=False, to_index=False):
    """Cells drawn by area. Where the indices run out, more cells make up the count."""
    runs, (ocean, _) = nino4(), real_ocean()
    count = min(indices, runs.sizes["index"])
    runs = runs[:, np.linspace(0, runs.sizes["index"] - 1, count).round().astype(int)]
    area = np.cos(np.deg2rad(ocean.lat.values.astype(float))) * (ocean.icy.values == icy)
    drawn = rng.choice(len(area), (count, indices * cells // count), p=area / area.sum())
    series = runs, dated(ocean.values[:, drawn])
    return series[::-1] if to_index else series


class Case(NamedTuple):
    #: From a generator and the numbers of indices and cells, the source and the target.
    make: Callable
    season: str | None = None
    #: Fields to change, in the methods that have them.
    changes: dict | None = None
    #: The methods to try, if not all.
    only: tuple[str, ...] = ()
    #: Whether the link at lag 1 is real, so that the rate is the power.
    linked: bool = False


CASES = {
    "AR(1)": Case(pair),
    "AR(1), `step=2`": Case(pair, changes={"step": 2}, only=("liang",)),
    "AR(2)": Case(partial(pair, memory=AR2)),
    "AR(2), winters": Case(partial(pair, memory=AR2), season="DJF"),
    "Noisy": Case(noisy),
    "Short": Case(short),
    "Very smooth": Case(partial(pair, memory=SMOOTH)),
    "Very smooth, `order=3`": Case(
        partial(pair, memory=SMOOTH), changes={"order": 3}, only=("liang",)
    ),
    "Reverse": Case(reverse),
    "Gaps": Case(with_gaps),
    "Summers only": Case(summers, changes={"tau_max": 1}),
    "Real, earlier Niño4 → SST": Case(partial(real, nino4=earlier_nino4)),
    "Real, rotated Niño4 → SST": Case(real),
    "Real, SST → rotated Niño4": Case(partial(real, to_index=True)),
    "Real, rotated Niño4 → icy SST": Case(partial(real, icy=True), only=("liang",)),
    "Power, AR(1)": Case(partial(pair, coupling=0.05), linked=True),
    "Power, AR(2)": Case(partial(pair, memory=AR2, coupling=0.04), linked=True),
}


def generator(*labels):
    """Each figure has its own stream, so that it does not depend on which others are measured."""
    return np.random.default_rng(zlib.crc32(repr(labels).encode()))


def found(source, target, **keywords):
    """One where a link is significant, zero where it is not, and NaN where there is no test."""
    result = xcausal.flow(source, target, **{"n_resamples": RESAMPLES, "rng": 0} | keywords)
    return result.significant.where(result.p_value.notnull())


def rates(name, test, methods, size, n_resamples=RESAMPLES):
    """How often each method finds a link in one case. All see the same series and surrogates."""
    case, rng = CASES[name], generator(name, test in SURROGATES)
    series = case.make(rng, *size)
    count = series[0].sizes["index"]
    batch = BATCH if test in SURROGATES else count
    hits = defaultdict(list)
    for start in range(0, count, batch):
        part = [each.isel(index=slice(start, start + batch)) for each in series]
        keywords = {"season": case.season, "test": test, "n_resamples": n_resamples, "rng": start}
        for label in methods:
            method = METHODS[label]
            changes = {
                key: new for key, new in (case.changes or {}).items() if hasattr(method, key)
            }
            links = found(*part, method=replace(method, **changes), **keywords)
            hits[label].append(links.sel(lag=1) if case.linked and "lag" in links.dims else links)
    return {label: Rate.of(xr.concat(parts, "index")) for label, parts in hits.items()}


def coverage(coupling, test, indices):
    """How often flow ± 1.96 standard errors holds the true flow of an AR(1) pair."""
    covariance = solve_discrete_lyapunov([[0.9, 0], [coupling, 0.7]], np.eye(2))
    truth = coupling * covariance[0, 1] / covariance[1, 1]
    series = pair(generator("coverage", coupling), indices, 1, AR1, coupling, (0.7,))
    result = xcausal.flow(*series, test=test, n_resamples=RESAMPLES, rng=0)
    return Rate.of(abs(result.flow - truth) <= 1.96 * result.standard_error)


def two_measurements(rng, indices, cells):
    signal = dated(red(rng, (indices,), AR1))
    errors = dated(rng.standard_normal((STEPS, indices, cells)))
    return signal + rng.standard_normal(signal.shape), signal + errors, None


def common_driver(rng, indices, cells, known=False):
    driver, ocean = pair(rng, indices, cells + 1, coupling=0.3, cell_memory=(0.7,))
    return ocean[..., 0], ocean[..., 1:], driver if known else None


def smooth_driver(rng, *size):
    return *reverse(rng, *size, memory=AR2), None


#: Links that are absent, yet show in the data: the source, target and condition, and the order.
TRAPS = {
    "Hidden common driver": (common_driver, 1),
    "The same, with `given=driver`": (partial(common_driver, known=True), 1),
    "Back to an AR(2) driver": (smooth_driver, 1),
    "The same, with `order=3`": (smooth_driver, 3),
    "Two noisy measurements": (two_measurements, 1),
    "The same, with `order=6`": (two_measurements, 6),
}


def trapped(name, test, size):
    """How often Liang's flow shows such a link."""
    make, order = TRAPS[name]
    source, target, given = make(generator("trap"), *size)
    return Rate.of(found(source, target, given=given, method=xcausal.Liang(order=order), test=test))


def false_maps(test, to_index):
    """How many ice-free maps against a rotated Niño4 keep any cell under the FDR."""
    ocean, _ = real_ocean()
    series = rotated_nino4(), ocean[:, ~ocean.icy.values]
    result = xcausal.flow(*(series[::-1] if to_index else series), test=test)
    kept = result.causal.with_significance(correction="fdr", over="cell").significant
    return f"{int(kept.any('cell').sum())} of {kept.sizes['index']}"


def print_table(title, rows):
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    print(f"\n| {title} |", *(f"`{column}` |" for column in columns))
    print("|---" + "|--:" * len(columns) + "|")
    for name, row in rows.items():
        print(f"| {name} |", *(f"{row.get(column, '')} |" for column in columns), flush=True)


def scaled(size, scale):
    return max(2, round(size[0] * scale)), size[1]


def calibrate(cases, scale):
    """The rates by method, case and test."""
    tables = {label: defaultdict(dict) for label in METHODS}
    for name in cases:
        for test, size in SIZES.items():
            served = [each for each in CASES[name].only or METHODS if test in METHODS[each].tests]
            linear = [each for each in served if METHODS[each].linear]
            measured = rates(name, test, linear, scaled(size, scale))
            if "transfer_entropy" in served:
                few = scaled(NONLINEAR_SIZE, scale)
                measured |= rates(name, test, ["transfer_entropy"], few, NONLINEAR_RESAMPLES)
            for label, rate in measured.items():
                tables[label][name][test] = rate
    return tables


def print_limits(scale):
    tests, (count, _) = ("analytic", "effective", "bootstrap"), scaled((4000, 1), scale)
    rows = {c: {test: coverage(c, test, count) for test in tests} for c in (0.05, 0.1, 0.3)}
    print_table("Coupling", rows)

    sizes = {test: scaled(SIZES[test], scale) for test in ("analytic", "effective", "phase")}
    rows = {name: {test: trapped(name, test, sizes[test]) for test in sizes} for name in TRAPS}
    print_table("Absent link", rows)


def print_false_maps():
    tests, directions = ("analytic", "effective"), {"Niño4 → SST": False, "SST → Niño4": True}
    rows = {name: {t: false_maps(t, to) for t in tests} for name, to in directions.items()}
    print_table("Maps with a false discovery", rows)


def main(scale=1.0):
    started, has_data = time.process_time(), (DATA / "sst" / "cobe2").exists()
    if not has_data:
        print(f"The real data are not in {DATA}, so their rows are left out.")
    with xcausal.set_options(threads=1, progress=False), threadpool_limits(1):
        cases = [name for name in CASES if has_data or not name.startswith("Real")]
        for label, rows in calibrate(cases, scale).items():
            print_table(f"`{label}`", rows)
        print_limits(scale)
        if has_data:
            print_false_maps()
    print(f"\n{time.process_time() - started:.0f} s of CPU")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on all trial counts")
    main(parser.parse_args().scale)
