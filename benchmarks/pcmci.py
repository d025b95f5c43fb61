"""The speed of PCMCI with partial correlation, against tigramite's on the same data."""

import argparse
import warnings
from functools import partial

import numpy as np
from tigramite import data_processing, pcmci
from tigramite.independence_tests.parcorr import ParCorr

import xcausal
from benchmarks.timing import cpu_time, open_sst, report
from xcausal.systems.random_network import random_network

UNIT = "× tigramite's speed"


def run_tigramite(method, samples):
    """Its mean CPU time on (time, series) samples, and its statistics for each."""
    results = []

    def run(sample):
        analysis = pcmci.PCMCI(data_processing.DataFrame(sample.astype(float)), ParCorr())
        found = analysis.run_pcmci(tau_min=1, tau_max=method.tau_max, pc_alpha=method.pc_alpha)
        results.append(found["val_matrix"][..., 1:])

    seconds = np.mean([cpu_time(partial(run, sample), repeats=1) for sample in samples])
    return seconds, np.array(results)


def global_map(cells):
    """From Niño4 to every cell of COBE-SST2. tigramite gets a random sample of the sea cells."""
    sst = open_sst().load()
    index, method = sst.causal.index("nino4"), xcausal.PCMCI(tau_max=6)
    work = partial(xcausal.flow, index, sst, method=method)
    flow = work().flow.values.reshape(method.tau_max, -1)

    sea = np.flatnonzero(np.isfinite(flow).all(axis=0))
    chosen = np.random.default_rng(0).choice(sea, cells, replace=False)
    field = sst.values.reshape(len(index), -1)
    theirs, results = run_tigramite(method, [np.c_[index, field[:, cell]] for cell in chosen])
    error = abs(results[:, 0, 1].T - flow[:, chosen]).max()
    ours = cpu_time(work)
    note = (
        f"{ours:.2f} s for {len(sea):,} cells, against {theirs * 1e3:.0f} ms a cell; "
        f"largest difference {error:.0e}"
    )
    ratio = theirs * len(sea) / ours
    report("PCMCI map, `tau_max=6`, per sea cell", ratio, UNIT, at_least=3000, note=note)


def graph(size, turns, at_least):
    """Ours lasts milliseconds, so the two take turns, and the pair with the median ratio counts."""
    system, method = random_network(size, length=150), xcausal.PCMCI(tau_max=5)
    work = partial(xcausal.graph, system, "node", method=method)
    flow, pairs = work().flow.values, []
    for _ in range(turns):
        theirs, [result] = run_tigramite(method, [system.values])
        pairs.append((theirs, cpu_time(work, repeats=10)))
    theirs, ours = sorted(pairs, key=lambda pair: pair[0] / pair[1])[turns // 2]
    error = abs(result - flow).max()
    note = f"{ours * 1e3:.1f} ms against {theirs:.1f} s; largest difference {error:.0e}"
    report(f"PCMCI graph of {size} series", theirs / ours, UNIT, at_least=at_least, note=note)


def main(quick=False):
    """`quick` leaves out the graph of 100 series, on which tigramite takes minutes."""
    with xcausal.set_options(threads=1, progress=False), warnings.catch_warnings():
        warnings.simplefilter("ignore", xcausal.CausalWarning)  # the annual cycle is left in
        global_map(cells=30 if quick else 100)
        graph(20, turns=7, at_least=500)
        if not quick:
            graph(100, turns=1, at_least=200)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the graph of 100 series")
    main(parser.parse_args().quick)
