"""False positives of the nonlinear tests, and the PCMCI paper's nonlinear experiment, in small."""

import json
import warnings

import numpy as np
import xarray as xr
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import xcausal
from xcausal.systems import random_network, true_links

STEPS = 250
DRAWS = 39  # p-values are then fortieths, so that 0.05 and PC1's 0.2 are exact levels
TRIALS = 300

PCMCI = {
    "GPDC": xcausal.PCMCI(tau_max=2, independence="gpdc"),
    "CMIknn": xcausal.PCMCI(tau_max=2, independence="cmiknn"),
    "CMIsymb": xcausal.PCMCI(tau_max=2, independence=xcausal.CMIsymb(bins=3)),
}

#: `random_network` gives its cross links these shapes in turn.
SHAPES = ["dip", "linear", "cubic", "linear"]


def redden(noise, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)


def reverse_link(a, b):
    """The target drives the source, and not the other way."""
    target = redden(b, 0.6)
    return redden(a + np.roll(target, 1), 0.6), target


#: Each turns two white noises into a source and a target that it does not drive.
NULLS = {
    "White noise": lambda *noises: noises,
    "AR(1) 0.8": lambda *noises: redden(noises, 0.8),
    "Rain, 60% dry days": lambda *noises: np.maximum(redden(noises, 0.6) - 0.25, 0) ** 1.5,
    "Lognormal": lambda *noises: np.exp(redden(noises, 0.6)),
    "Reverse link only": reverse_link,
}


def percent(rates):
    """The mean of independent runs' rates, with its standard error."""
    return f"{100 * np.mean(rates):.1f} ± {100 * np.std(rates, ddof=1) / np.sqrt(len(rates)):.1f}"


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def false_positives(null, method, seed):
    noises = np.random.default_rng(seed).normal(size=(2, 50 + STEPS))
    source, target = (xr.DataArray(series[50:], dims="time") for series in null(*noises))
    result = xcausal.flow(source, target, method=method, n_resamples=DRAWS, rng=seed)
    return result.significant.values.mean()


def calibration():
    methods = PCMCI | {"TransferEntropy": xcausal.TransferEntropy()}
    print_header("Null", *methods)
    for number, (name, null) in enumerate(NULLS.items()):
        seeds = range(number * TRIALS, (number + 1) * TRIALS)
        rates = [[false_positives(null, m, seed) for seed in seeds] for m in methods.values()]
        print_row(name, *map(percent, rates))


def detections(size, method, seed):
    """The share found of one network's linear, dip and cubic links, and of its absent ones."""
    memory = [(0, 0.2, 0.4, 0.6, 0.8, 0.9), (0.6, 0.8, 0.9, 0.95)][seed % 2]
    system = random_network(size, length=STEPS, memory=memory, nonlinear=True, rng=seed)
    found = xcausal.graph(system, "node", method=method, n_resamples=DRAWS, rng=seed).significant
    links = [link for link in json.loads(system.attrs["true_links"]) if link[0] != link[1]]
    hits = np.array([found.sel(source=i, target=j, lag=lag).item() for i, j, lag in links])
    absent = ~true_links(system, lags=[1, 2]) & (found.source != found.target)
    power = [hits[np.resize(SHAPES, size) == shape].mean() for shape in ("linear", "dip", "cubic")]
    return *power, found.where(absent).mean().item()


def paper_experiment():
    methods = {
        "PCMCI, ParCorr": xcausal.PCMCI(tau_max=2),
        "PCMCI, GPDC": PCMCI["GPDC"],
        "PCMCI, CMIknn": PCMCI["CMIknn"],
        "PCMCI, CMIknn(0.05)": xcausal.PCMCI(tau_max=2, independence=xcausal.CMIknn(0.05)),
        "FullCI, CMIknn": xcausal.FullCI(tau_max=2, independence="cmiknn"),
    }
    print_header("Series", "Method", "Linear", "Dip", "Cubic", "False positives")
    for size, networks in (4, 40), (8, 20):
        for name, method in methods.items():
            rates = np.array([detections(size, method, seed) for seed in range(networks)])
            print_row(size, name, *map(percent, rates.T))


def main():
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", xcausal.CausalWarning)  # red noise can pass for a trend
        calibration()
        paper_experiment()


if __name__ == "__main__":
    main()
