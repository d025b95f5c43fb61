"""The linear stochastic systems of Liang's papers."""

from math import inf

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.linalg import expm, solve_continuous_lyapunov, solve_discrete_lyapunov

from xcausal.errors import check_between
from xcausal.kernels.jit import jit
from xcausal.kernels.moments import Array
from xcausal.systems.labels import Seed, as_dataset, count_members, describe

NETWORK = np.array(
    [
        [0, 0, -0.6, 0, 0, 0],
        [-0.5, 0, 0, 0, 0, 0.8],
        [0, 0.7, 0, 0, 0, 0],
        [0, 0, 0, 0.7, 0.4, 0],
        [0, 0, 0, 0.2, 0, 0.7],
        [0, 0, 0, 0, 0, -0.5],
    ]
)
NETWORK_FORCING = np.array([0.1, 0.7, 0.5, 0.2, 0.8, 0.3])


def linear_sde(
    drift: ArrayLike = ((-1.0, 0.5), (0.0, -1.0)),
    noise: ArrayLike = 0.1,
    *,
    length: int = 10_000,
    dt: float = 0.1,
    members: int | None = None,
    rng: Seed = 0,
) -> xr.Dataset:
    """A stationary path of ``dx = drift x dt + noise dW``, as series ``x1``, ``x2``, ...

    The default is eq. 12 of Liang (2014, Phys. Rev. E 90, 052150), where 1/9 nat per unit of
    time flows from ``x2`` to ``x1``, and nothing flows back. Each step is drawn from the exact
    transition density, so a long `dt` is coarse sampling and adds no error of integration.

    Parameters
    ----------
    drift
        A stable square matrix. Row ``i`` is the equation of series ``i``.
    noise
        The amplitude of the independent noises: one for all series, or one each.
    length, dt
        The number of samples, and the time between them.
    members
        Adds a ``member`` dimension of this many independent paths.
    rng
        A seed or a Generator.

    Examples
    --------
    >>> from xcausal import systems
    >>> chain = systems.linear_sde([[-1, 0, 0], [1, -1, 0], [0, 1, -1]], dt=0.5)
    >>> systems.true_links(chain).sel(source="x1").values
    array([ True,  True, False])
    """
    matrix = np.asarray(drift, dtype=float)
    if matrix.ndim != 2 or not 0 < len(matrix) == len(matrix.T) or not np.isfinite(matrix).all():
        raise ValueError(f"drift must be a square matrix of finite numbers, not {drift!r}.")
    growth = np.linalg.eigvals(matrix).real.max()
    if growth > -1e-9 * abs(matrix).max() or growth == 0:
        raise ValueError(
            f"drift has a mode with growth rate {growth:.3g}, so no path is stationary. "
            "Make its diagonal more negative."
        )
    check_between("dt", dt, 0, inf)
    count = count_members(members, length, len(matrix))
    covariance = solve_continuous_lyapunov(matrix, -_noise_covariance(noise, len(matrix)))
    values = _stationary_path(expm(matrix * dt), covariance, length, count, rng)
    names, links = _graph(matrix)
    attrs = describe("linear stochastic differential equation", links)
    return as_dataset(values, names, attrs, members, dt)


def six_node_network(
    noise: ArrayLike = 1.0, *, length: int = 10_000, members: int | None = None, rng: Seed = 0
) -> xr.Dataset:
    """The autoregressive network of Liang (2021, Entropy 23, 679), eq. 21.

    ::

        x[t] = forcing + A x[t-1] + noise e[t]

    It has two cycles, ``x1 → x2 → x3 → x1`` and ``x4 ⇄ x5``, and ``x6`` drives both, through
    ``x2`` and ``x5``. The path is stationary from its first step.

    Parameters
    ----------
    noise
        The standard deviation of the independent noises: one for all series, or one each.
    length
        The number of steps.
    members
        Adds a ``member`` dimension of this many independent paths.
    rng
        A seed or a Generator.

    Examples
    --------
    >>> from xcausal import systems
    >>> links = systems.true_links(systems.six_node_network())
    >>> links.target[links.sel(source="x6")].values.tolist()
    ['x2', 'x5', 'x6']
    """
    count = count_members(members, length, len(NETWORK))
    covariance = solve_discrete_lyapunov(NETWORK, _noise_covariance(noise, len(NETWORK)))
    values = _stationary_path(NETWORK, covariance, length, count, rng)
    values += np.linalg.solve(np.eye(len(NETWORK)) - NETWORK, NETWORK_FORCING)[:, None, None]
    names, links = _graph(NETWORK)
    attrs = describe("six-node network", [(*link, 1) for link in links])
    return as_dataset(values, names, attrs, members)


def _graph(matrix: Array) -> tuple[list[str], list[tuple[str, str]]]:
    """The names of the series, and the links between them."""
    names = [f"x{number + 1}" for number in range(len(matrix))]
    return names, [(names[source], names[target]) for source, target in np.argwhere(matrix.T)]


def _noise_covariance(noise: ArrayLike, series: int) -> Array:
    amplitude = np.asarray(noise, dtype=float)
    if amplitude.shape not in [(), (series,)] or not np.all((amplitude >= 0) & (amplitude < inf)):
        raise ValueError(f"noise must be one number of 0 or more, or {series}, not {noise!r}.")
    return np.eye(series) * amplitude**2


def _root(covariance: Array) -> Array:
    """The symmetric square root, which unlike Cholesky's exists for a series without noise."""
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(variances, 0)) @ axes.T


def _stationary_path(
    propagator: Array, covariance: Array, length: int, members: int, rng: Seed
) -> Array:
    white = np.random.default_rng(rng).standard_normal((members, length, len(propagator)))
    path = white @ _root(covariance - propagator @ covariance @ propagator.T)
    path[:, 0] = white[:, 0] @ _root(covariance)
    _propagate(np.ascontiguousarray(propagator), path)
    return np.ascontiguousarray(path.T)


@jit
def _propagate(propagator: Array, path: Array) -> None:
    """Turn shocks of shape (members, time, series) into the path that they drive, in place."""
    for member in path:
        for t in range(1, len(member)):
            for i in range(len(propagator)):
                for j in range(len(propagator)):
                    member[t, i] += propagator[i, j] * member[t - 1, j]
