"""Archives on dask: ``python -m benchmarks.streaming [files] [memory] [large]``.

Each peak is that of a fresh process, as Linux reports it. `memory` writes 1.9 GB of temporary
files, and `large` takes some minutes.
"""

import argparse
import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client

import xcausal
from benchmarks.timing import cpu_time, open_sst, report


def plain(field):
    """A Liang map from an index in memory."""
    index = xr.DataArray(np.random.default_rng(0).normal(size=field.time.size), [field.time])
    return xcausal.flow(index, field)


def usual(field):
    """Anomalies, a box index of them, and its Liang map."""
    field = xcausal.anomalies(field)
    return xcausal.flow(xcausal.index(field, "nino4"), field)


WORKFLOWS = {"a Liang map": plain, "anomalies, a box index and a Liang map": usual}


def daily_noise(years, degrees, days_per_chunk):
    """A global field that is drawn block by block. A third of it is land."""
    coords = {
        "time": pd.date_range("2001", f"{2000 + years}-12-31"),
        "lat": np.arange(degrees / 2 - 90, 90, degrees),
        "lon": np.arange(degrees / 2, 360, degrees),
    }
    shape = tuple(map(len, coords.values()))
    chunks = da.core.normalize_chunks((days_per_chunk, -1, -1), shape)
    values = da.map_blocks(_draw, chunks=chunks, meta=np.empty((0, 0, 0), np.float32))
    return xr.DataArray(values, coords, name="sst")


def _draw(block_info):
    shape, location = (block_info[None][key] for key in ("chunk-shape", "chunk-location"))
    block = np.full(shape, np.nan, np.float32)
    rng, coast = np.random.default_rng(location), shape[2] // 3
    for day in block:
        day[:, coast:] = rng.random((shape[1], shape[2] - coast), np.float32)
    return block


def peak_bytes():
    """Unlike ``ru_maxrss``, this does not start from the parent's peak."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def spilled_bytes(dask_worker):
    return dask_worker.data.cumulative_metrics.get(("disk-write", "bytes"), 0)


def save(workflow, field):
    with tempfile.TemporaryDirectory() as folder:
        workflow(field).to_netcdf(Path(folder, "flow.nc"))


def save_from_files(workflow, paths):
    with xr.open_mfdataset(paths) as archive:
        save(workflow, archive.sst)


def on_workers(count, limit, work, *arguments):
    """The sum of fresh one-thread workers' peaks, the bytes that they spilled, and the seconds."""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with Client(n_workers=count, memory_limit=limit, **local) as client:
        start = time.perf_counter()
        work(*arguments)
        seconds = time.perf_counter() - start
        peak, spilled = (sum(client.run(each).values()) for each in (peak_bytes, spilled_bytes))
    return peak, spilled, seconds


def without_cluster(work, *arguments):
    """The peak of a fresh process that runs dask's default scheduler on one thread."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_peak_of, work, *arguments).result()


def _peak_of(work, *arguments):
    with dask.config.set(num_workers=1):
        work(*arguments)
    return peak_bytes()


def compile_kernels():
    """Fill numba's cache, or compiling would count toward the first peak."""
    for workflow in WORKFLOWS.values():
        workflow(daily_noise(1, 5, 200)).compute()


def files():
    """The 52 real files to a map, against their mean. Opening them counts on both sides."""
    works = {"mean": lambda field: field.mean("time"), **WORKFLOWS}
    times = {name: [] for name in works}
    with dask.config.set(scheduler="synchronous"):
        for _ in range(11):  # in turn, so that a change in the machine's load meets all alike
            for name, work in works.items():
                times[name].append(cpu_time(lambda work=work: work(open_sst()).compute(), 1))
    note = f"the mean takes {np.median(times['mean']):.2f} s"
    for name, target in zip(WORKFLOWS, (1.3, 1.8), strict=True):
        ratio = np.median(np.divide(times[name], times["mean"]))
        report(f"52 files to {name}", ratio, "× their mean", at_most=target, note=note)


def memory():
    """Peak memory for 2 and for 20 yearly files of daily 1° data."""
    compile_kernels()
    with tempfile.TemporaryDirectory() as folder:
        paths = []
        for year, field in daily_noise(20, 1, 366).groupby("time.year"):
            paths.append(Path(folder, f"{year}.nc"))
            field.compute().to_netcdf(paths[-1])
        for name, workflow in WORKFLOWS.items():
            jobs = [(save_from_files, workflow, paths[:years]) for years in (2, 20)]
            _report_growth(f"{name}, no cluster", *(without_cluster(*job) for job in jobs))
            (short, *_), (long, spilled, _) = (on_workers(1, "1.5GB", *job) for job in jobs)
            _report_growth(f"{name}, a 1.5 GB worker", short, long)
            report("Spilled by that worker in 20 years", spilled / 1e6, "MB", at_most=0)


def _report_growth(work, short, long):
    note = f"{short / 1e6:,.0f} to {long / 1e6:,.0f} MB"
    report(f"Peak memory from 2 to 20 years: {work}", long / short, "×", at_most=1.35, note=note)


def large(workers=(1, 2)):
    """Twenty years of daily 0.25° data, 30 GB, drawn anew for each of the two readings."""
    compile_kernels()
    field = daily_noise(20, 0.25, 30)
    for count in workers:
        peak, spilled, seconds = on_workers(count, "4GB", save, usual, field)
        work = f"{field.nbytes / 1e9:.0f} GB to anomalies, index and map on {count} worker(s)"
        note = f"{spilled / 1e6:,.0f} MB spilled"
        report(f"{work}: sum of their peaks", peak / 1e9, "GB", at_most=4, note=note)
        report(f"{work}: wall time", seconds, "s")


def main():
    benchmarks = {each.__name__: each for each in (files, memory, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(benchmarks)}; by default all")
    names = parser.parse_args().names or list(benchmarks)
    if unknown := set(names) - set(benchmarks):
        parser.error(f"choose from {', '.join(benchmarks)}, not {', '.join(unknown)}")
    for name in names:
        benchmarks[name]()


if __name__ == "__main__":
    main()
