"""The pairs of series on which Silini and Masoller measure power and size."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np
import xarray as xr

from xcausal.errors import check_between, check_choice
from xcausal.kernels.moments import Array
from xcausal.systems.labels import Seed, as_dataset, check_bounded, count_members, describe

SPIN_UP = 100
LONGEST_LAG = 3


class Equation(NamedTuple):
    """One series' next value, and the lags of ``x`` and of ``y`` that it reads."""

    #: Of the pasts of x and y (latest last), its own noise and the coupling.
    step: Callable[[Array, Array, Array, float], Array]
    x: tuple[int, ...] = ()
    y: tuple[int, ...] = ()


class Model(NamedTuple):
    x: Equation
    y: Equation
    noise_correlation: float = 0.0


def _red_y(memory: float, constant: float = 0.0) -> Equation:
    return Equation(lambda x, y, e, c: constant + memory * y[-1] + e, y=(1,))


def _circle(phase: Array, noise: Array) -> Array:
    return (phase + 0.23 + 0.04 / (2 * np.pi) * np.sin(2 * np.pi * phase) + 0.002 * noise) % 1


def _m4_x(x: Array, y: Array, e: Array, c: float) -> Array:
    return 0.1 + 0.4 * x[-2] + (2.4 - 0.9 * y[-3]) / (1 + np.exp(-4 * y[-3])) + e


def _m8_x(x: Array, y: Array, e: Array, c: float) -> Array:
    return 0.65 * x[-1] + 0.38 * y[-1] + 0.01 * x[-2] - 0.21 * y[-2] + e


def _m8_y(x: Array, y: Array, e: Array, c: float) -> Array:
    return 1.29 * y[-1] + 0.18 * x[-1] - 0.35 * y[-2] - 0.16 * x[-2] + e


def _m10_x(x: Array, y: Array, e: Array, c: float) -> Array:
    return 0.5 * x[-1] - 0.3 * x[-2] + 0.1 * y[-2] + 0.1 * x[-2] ** 2 + 0.4 * y[-1] * y[-2] + e


WHITE = Equation(lambda x, y, e, c: e)
CIRCLE_X = Equation(lambda x, y, e, c: _circle(x[-1], e) + 0.5 * (x[-1] - y[-1]), (1,), (1,))
CIRCLE_Y = Equation(lambda x, y, e, c: _circle(y[-1], e) + 0.5 * (y[-1] - x[-1]), (1,), (1,))

MODELS = {
    "linear": Model(
        Equation(lambda x, y, e, c: 0.6 * x[-1] + c * y[-1] + e, (1,), (1,)), _red_y(0.6)
    ),
    "nonlinear": Model(
        Equation(lambda x, y, e, c: 0.5 * x[-1] + c * y[-1] ** 2 + e, (1,), (1,)), _red_y(0.5)
    ),
    "M0": Model(WHITE, WHITE),
    "M1": Model(WHITE, WHITE, noise_correlation=0.5),
    "M2": Model(
        Equation(lambda x, y, e, c: np.sqrt(0.01 + 0.5 * x[-1] ** 2) * e, (1,)), _red_y(0.5)
    ),
    "M3": Model(Equation(lambda x, y, e, c: 0.5 * x[-1] * y[-1] + e, (1,), (1,)), _red_y(0.5)),
    "M4": Model(Equation(_m4_x, (2,), (3,)), _red_y(0.7)),
    "M7": Model(
        Equation(lambda x, y, e, c: 0.25 * x[-1] + 0.5 * y[-1] + e, (1,), (1,)), _red_y(0.1, 0.2)
    ),
    "M8": Model(Equation(_m8_x, (1, 2), (1, 2)), Equation(_m8_y, (1, 2), (1, 2))),
    # The paper forces y with sin(4πt) + sin(6πt), which is zero at every whole t.
    "M10": Model(Equation(_m10_x, (1, 2), (1, 2)), WHITE),
    "M12": Model(CIRCLE_X, Equation(lambda x, y, e, c: _circle(y[-1], e), y=(1,))),
    "M13": Model(CIRCLE_X, CIRCLE_Y),
    "M14": Model(
        Equation(lambda x, y, e, c: 0.3 + 0.15 * x[-1] + 0.7 * y[-1] + e, (1,), (1,)),
        Equation(lambda x, y, e, c: 0.2 + 0.1 * y[-1] + 0.8 * x[-1] + e, (1,), (1,)),
        noise_correlation=0.2,
    ),
}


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
    model = MODELS[name]
    values = _run(model, coupling, length, count_members(members, length, 2), rng)
    check_bounded(values)
    links = [
        (source, target, lag)
        for target, equation in (("x", model.x), ("y", model.y))
        for source, lags in (("x", equation.x), ("y", equation.y))
        for lag in lags
        if coupling != 0 or source == target
    ]
    return as_dataset(values, ["x", "y"], describe(f"pTE model {name}", links), members)


def _run(model: Model, coupling: float, length: int, members: int, rng: Seed) -> Array:
    # Each step overwrites its own noise, and the first few noises serve as the start.
    values = np.random.default_rng(rng).standard_normal((members, SPIN_UP + length, 2)).T.copy()
    x, y = values
    y *= np.sqrt(1 - model.noise_correlation**2)
    y += model.noise_correlation * x
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(LONGEST_LAG, len(x)):
            x[t] = model.x.step(x[:t], y[:t], x[t], coupling)
            y[t] = model.y.step(x[:t], y[:t], y[t], coupling)
    return values[:, SPIN_UP:]
