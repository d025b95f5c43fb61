"""One chaotic logistic map driving another."""

import numpy as np
import xarray as xr

from xcausal.errors import check_between
from xcausal.kernels.jit import jit
from xcausal.kernels.moments import Array
from xcausal.systems.labels import as_dataset, count_members, describe


def logistic_pair(
    alpha: float = 1.0,
    coupling: float = 0.3,
    *,
    anticipatory: bool = False,
    length: int = 100_001,
    start: tuple[float, float] = (0.4, 0.1),
) -> xr.Dataset:
    """The one-way coupled maps of Liang (2014, Phys. Rev. E 90, 052150), eqs. 13 to 16.

    ::

        x1[t] = f(x1[t-1]),  with f(x) = 4 x (1 - x)
        x2[t] = (1 - coupling) f(x2[t-1]) + coupling g(x1[t-1])

    Nothing is random here, so there is no seed.

    Parameters
    ----------
    alpha
        From 0 to 1. It sets ``g = alpha f``.
    coupling
        From 0 to 1; the paper's ξ.
    anticipatory
        Use ``g(x) = (1 - alpha) f(x) + alpha f(f(x))``, with which ``x2`` runs ahead of its own
        driver. The paper analyses this with ``Liang(step=2)``.
    length
        The number of steps, the start included.
    start
        The first values of ``x1`` and ``x2``, between 0 and 1.

    Examples
    --------
    >>> from xcausal import systems
    >>> systems.logistic_pair(0.5, anticipatory=True, length=3).x1.values
    array([0.4   , 0.96  , 0.1536])
    """
    for name, value in {"alpha": alpha, "coupling": coupling}.items():
        if value not in (0, 1):
            check_between(name, value, 0, 1)
    if np.shape(start) != (2,):
        raise ValueError(f"start must hold the first values of x1 and x2, not {start!r}.")
    for value in start:
        check_between("start", value, 0, 1)
    values = np.empty((2, length, count_members(None, length, 2)))
    values[:, 0, 0] = start
    _iterate(values[0, :, 0], values[1, :, 0], float(alpha), float(coupling), bool(anticipatory))
    links = [("x1", "x1", 1)]
    if coupling > 0 and (alpha > 0 or anticipatory):
        links.append(("x1", "x2", 1))
    if coupling < 1:
        links.append(("x2", "x2", 1))
    title = "anticipatory maps" if anticipatory else "coupled logistic maps"
    return as_dataset(values, ["x1", "x2"], describe(title, links), None)


@jit
def _logistic(x: float) -> float:
    # Chaos magnifies rounding: only this order of operations gives the paper's digits.
    return 4 * x * (1 - x)


@jit
def _iterate(x1: Array, x2: Array, alpha: float, coupling: float, anticipatory: bool) -> None:
    for t in range(1, len(x1)):
        x1[t] = _logistic(x1[t - 1])
        drive = (1 - alpha) * x1[t] + alpha * _logistic(x1[t]) if anticipatory else alpha * x1[t]
        x2[t] = (1 - coupling) * _logistic(x2[t - 1]) + coupling * drive
