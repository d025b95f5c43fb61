"""The random networks of the PCMCI paper."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xcausal.errors import check_between, check_choice, check_integer
from xcausal.kernels.jit import jit
from xcausal.kernels.moments import Array
from xcausal.systems.labels import Seed, check_bounded, count_members, describe

MAX_NODES = 10_000
_SPIN_UP = 1_000
_ATTEMPTS = 1_000
_LINEAR, _DIP, _CUBIC = range(3)


class _Terms(NamedTuple):
    """The terms on the right of the equations, one array entry each."""

    source: Array
    target: Array
    lag: Array
    weight: Array
    shape: Array


def random_network(
    size: int = 10,
    *,
    length: int = 150,
    coupling: float = 0.287,
    memory: Sequence[float] = (0, 0.2, 0.4, 0.6, 0.8, 0.9),
    nonlinear: bool = False,
    members: int | None = None,
    rng: Seed = 0,
) -> xr.DataArray:
    """A sparse random network of autocorrelated series ``x1``, ``x2``, ..., on ``(time, node)``.

    This is the test model of Runge et al. (2019, Science Advances 5, eaau4996, section S6)::

        x_j[t] = a_j x_j[t-1] + Σ ±coupling f(x_i[t-τ]) + N(0, 1)

    There are as many cross links as nodes (one for two nodes), each on its own random pair, with a
    random sign and ``τ`` 1 or 2. A network whose linear version is unstable is drawn again.

    Parameters
    ----------
    size, length
        The number of nodes (at most 10,000), and of steps.
    coupling
        The size of every cross link's coefficient.
    memory
        The values from which each ``a_j`` is drawn. Half of the paper's networks use the default,
        and half ``(0.6, 0.8, 0.9, 0.95)``.
    nonlinear
        By default ``f(x) = x``. If true, a quarter of the links get ``(1 - 4 exp(-x²/2)) x``
        instead, and a quarter ``(1 - 4 x³ exp(-x²/2)) x``.
    members
        Adds a ``member`` dimension of this many independent runs of the same network.
    rng
        A seed or a Generator.

    Examples
    --------
    >>> from xcausal import systems
    >>> network = systems.random_network(20)
    >>> network.shape
    (150, 20)
    >>> links = systems.true_links(network, lags=[1, 2])
    >>> int(links.where(links.source != links.target).sum())
    20
    """
    check_integer("size", size, 2, MAX_NODES)
    count = count_members(members, length, size)
    count_members(count, length + _SPIN_UP, size)
    check_between("coupling", coupling, -math.inf, math.inf)
    check_choice("nonlinear", nonlinear, (False, True))
    if np.ndim(memory) != 1 or len(memory) == 0:
        raise ValueError(f"memory must be a sequence of numbers such as [0.5], not {memory!r}.")
    for value in memory:
        check_between("Each value of memory", value, -1, 1)

    rng = np.random.default_rng(rng)
    nodes, cross = np.arange(size), size if size > 2 else 1
    shapes = np.resize([_DIP, _LINEAR, _CUBIC, _LINEAR] if nonlinear else _LINEAR, cross)
    for _ in range(_ATTEMPTS):
        source, offset = np.divmod(rng.choice(size * (size - 1), cross, replace=False), size - 1)
        terms = _Terms(
            source=np.r_[nodes, source],
            target=np.r_[nodes, (source + offset + 1) % size],
            lag=np.r_[np.ones(size, int), rng.integers(1, 3, cross)],
            weight=np.r_[rng.choice(memory, size), float(coupling) * rng.choice([-1, 1], cross)],
            shape=np.r_[np.full(size, _LINEAR), shapes],
        )
        if _is_stable(terms, size):
            break
    else:
        raise ValueError(
            f"None of {_ATTEMPTS:,} random networks was stable. Lower the coupling or the memory."
        )
    path = rng.standard_normal((count, _SPIN_UP + length, size))
    _propagate(terms, path)
    values = np.moveaxis(path[:, _SPIN_UP:], 0, -1).copy()
    check_bounded(values)

    names = [f"x{number + 1}" for number in range(size)]
    links = [(names[i], names[j], lag) for i, j, lag, c, _ in zip(*terms, strict=True) if c != 0]
    coords = {"time": np.arange(length), "node": names, "member": np.arange(count)}
    system = xr.DataArray(values, coords, list(coords), "x", describe("random network", links))
    return system.isel(member=0, drop=True) if members is None else system


def _is_stable(terms: _Terms, size: int) -> bool:
    """Whether all roots lie inside the unit circle. Only nodes on a cycle can move one out."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    graph = coo_matrix((np.ones(len(terms.lag)), (terms.source, terms.target)), (size, size))
    _, component = connected_components(graph, connection="strong")
    cyclic = np.bincount(component)[component] > 1
    place, count = np.cumsum(cyclic) - 1, cyclic.sum()
    kept = cyclic[terms.source] & cyclic[terms.target]
    source, target, lag, weight, _ = (part[kept] for part in terms)
    companion = np.eye(2 * count, k=-count)
    companion[place[target], place[source] + (lag - 1) * count] = weight
    return bool(np.all(abs(np.linalg.eigvals(companion)) < 1 - 1e-9))


@jit
def _propagate(terms: _Terms, path: Array) -> None:
    """Turn noise of shape (members, time, nodes) into the series that it drives, in place."""
    for member in path:
        for t in range(2, len(member)):
            for k in range(len(terms.lag)):
                x = member[t - terms.lag[k], terms.source[k]]
                if terms.shape[k] != _LINEAR:
                    x *= 1 - 4 * math.exp(-x * x / 2) * (x**3 if terms.shape[k] == _CUBIC else 1)
                member[t, terms.target[k]] += terms.weight[k] * x
