"""The pairs of series on which Silini and Masoller measure power and size."""

from collections import defaultdict
from collections.abc import Callable
from math import inf
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xcausal.errors import check_between, check_choice
from xcausal.kernels.moments import Array
from xcausal.systems.labels import Seed, as_dataset, check_bounded, count_members, describe

SPIN_UP = 100
LONGEST_LAG = 3


#: A series' next value, from the pasts of x and y (latest last), its own noise and the coupling.
Equation: TypeAlias = Callable[[Any, Any, Any, float], Any]


def _white(x: Array, y: Array, e: Array, c: float) -> Array:
    return e


def _red_y(memory: float, constant: float = 0.0) -> Equation:
    return lambda x, y, e, c: constant + memory * y[-1] + e


def _circle(phase: Array, noise: Array) -> Array:
    return (phase + 0.23 + 0.04 / (2 * np.pi) * np.sin(2 * np.pi * phase) + 0.002 * noise) % 1


def _circle_x(x: Array, y: Array, e: Array, c: float) -> Array:
    return _circle(x[-1], e) + 0.5 * (x[-1] - y[-1])


def _m4_x(x: Array, y: Array, e: Array, c: float) -> Array:
    return 0.1 + 0.4 * x[-2] + (2.4 - 0.9 * y[-3]) / (1 + np.exp(-4 * y[-3])) + e


def _m10_x(x: Array, y: Array, e: Array, c: float) -> Array:
    return 0.5 * x[-1] - 0.3 * x[-2] + 0.1 * y[-2] + 0.1 * x[-2] ** 2 + 0.4 * y[-1] * y[-2] + e


#: The equations of x and of y.
MODELS: dict[str, tuple[Equation, Equation]] = {
    "linear": (lambda x, y, e, c: 0.6 * x[-1] + c * y[-1] + e, _red_y(0.6)),
    "nonlinear": (lambda x, y, e, c: 0.5 * x[-1] + c * y[-1] ** 2 + e, _red_y(0.5)),
    "M0": (_white, _white),
    "M1": (_white, _white),
    "M2": (lambda x, y, e, c: np.sqrt(0.01 + 0.5 * x[-1] ** 2) * e, _red_y(0.5)),
    "M3": (lambda x, y, e, c: 0.5 * x[-1] * y[-1] + e, _red_y(0.5)),
    "M4": (_m4_x, _red_y(0.7)),
    "M7": (lambda x, y, e, c: 0.25 * x[-1] + 0.5 * y[-1] + e, _red_y(0.1, 0.2)),
    "M8": (
        lambda x, y, e, c: 0.65 * x[-1] + 0.38 * y[-1] + 0.01 * x[-2] - 0.21 * y[-2] + e,
        lambda x, y, e, c: 1.29 * y[-1] + 0.18 * x[-1] - 0.35 * y[-2] - 0.16 * x[-2] + e,
    ),
    # The paper forces y with sin(4πt) + sin(6πt), which is zero at every whole t.
    "M10": (_m10_x, _white),
    "M12": (_circle_x, lambda x, y, e, c: _circle(y[-1], e)),
    "M13": (_circle_x, lambda x, y, e, c: _circle_x(y, x, e, c)),
    "M14": (
        lambda x, y, e, c: 0.3 + 0.15 * x[-1] + 0.7 * y[-1] + e,
        lambda x, y, e, c: 0.2 + 0.1 * y[-1] + 0.8 * x[-1] + e,
    ),
}
NOISE_CORRELATION = {"M1": 0.5, "M14": 0.2}


def pte_model(
    name: str = "linear",
    coupling: float | None = None,
    *,
    length: int = 900,
    members: int | None = None,
    rng: Seed = 0,
) -> xr.Dataset:
    """Two series ``x`` and ``y`` from Silini and Masoller (2021, Sci. Rep. 11, 8423).

    Where a link runs one way, ``y`` drives ``x``. As in the paper, 100 steps are run first and
    left out. The two main models are its eqs. 10 and 11::

        "linear"     x[t] = 0.6 x[t-1] + coupling y[t-1] + e1     y[t] = 0.6 y[t-1] + e2
        "nonlinear"  x[t] = 0.5 x[t-1] + coupling y[t-1]² + e1    y[t] = 0.5 y[t-1] + e2

    Parameters
    ----------
    name
        One of those, or a model of the paper's Table 4: ``"M0"`` to ``"M4"``, ``"M7"``, ``"M8"``,
        ``"M10"`` or ``"M12"`` to ``"M14"``. As printed, M5 and M6 define their noise by itself,
        and M9 diverges. M11 is ``rossler(0.1, (0.985, 1.015))`` with the names exchanged.
    coupling
        For the two main models only; 0.5 by default.
    length
        The number of steps.
    members
        Adds a ``member`` dimension of this many independent realizations.
    rng
        A seed or a Generator.

    Examples
    --------
    >>> from xcausal import systems
    >>> dict(systems.pte_model("linear", 0.3, length=100, members=1000).sizes)
    {'time': 100, 'member': 1000}
    """
    check_choice("model", name, MODELS)
    if coupling is not None and name not in ("linear", "nonlinear"):
        raise ValueError(f"{name} has fixed coefficients. Omit coupling, or use 'linear'.")
    coupling = 0.5 if coupling is None else coupling
    check_between("coupling", coupling, -inf, inf)
    shape = count_members(members, length, 2), SPIN_UP + length, 2

    # Each step overwrites its own noise, and the first few noises serve as the start.
    values = np.random.default_rng(rng).standard_normal(shape).T.copy()
    (x, y), (next_x, next_y), correlation = values, MODELS[name], NOISE_CORRELATION.get(name, 0.0)
    y[:] = np.sqrt(1 - correlation**2) * y + correlation * x
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(LONGEST_LAG, len(x)):
            x[t] = next_x(x[:t], y[:t], x[t], coupling)
            y[t] = next_y(x[:t], y[:t], y[t], coupling)
    check_bounded(values := values[:, SPIN_UP:])

    links = []
    for target, equation in zip("xy", MODELS[name], strict=True):
        pasts: dict[str, dict[int, float]] = {source: defaultdict(float) for source in "xy"}
        equation(pasts["x"], pasts["y"], 0.0, coupling)  # which notes the lags that it reads
        for source in "xy" if coupling else target:
            links += [(source, target, -at) for at in sorted(pasts[source], reverse=True)]
    return as_dataset(values, ["x", "y"], describe(f"pTE model {name}", links), members)
