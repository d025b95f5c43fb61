"""Plain NumPy stand-ins for the engine, a least-squares test, and tigramite as a black box."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest
from scipy import stats

from xcausal.kernels.moments import Moments
from xcausal.methods.base import Draws, Links
from xcausal.methods.pcmci import PCMCI
from xcausal.methods.pcmci.independence import Independence

PAIR = Links((0,), (1,))


def everything(size):
    return Links(tuple(range(size)), tuple(range(size)))


def red_series(rng, length=120, size=3):
    """A random stable autoregression of order two, on (time, series), in assorted units."""
    weights = rng.normal(size=(2, size, size)) * (rng.random((2, size, size)) < 0.5)
    weights[0] += np.diag(rng.uniform(0, 3, size))
    weights *= 0.95 / np.maximum(abs(weights).sum(axis=(0, 2), keepdims=True), 1)
    data = rng.normal(size=(length, size)) + 0.5 * rng.normal(size=(length, 1))
    for t in range(2, length):
        data[t] += weights[0] @ data[t - 1] + weights[1] @ data[t - 2]
    return data * 10 ** rng.uniform(-2, 2, size) + rng.normal(size=size)


def table(method, links, data):
    reach = 2 * method.tau_max
    columns = [data[reach - c.lag : len(data) - c.lag, c.series] for c in method.columns(links)]
    return np.stack(columns, axis=1)


def moments_of(method, links, cells):
    tables = [table(method, links, data) for data in cells]
    return Moments(
        method.columns(links),
        np.array([len(rows) for rows in tables]),
        np.stack([rows.mean(axis=0) for rows in tables], axis=-1),
        np.stack([np.cov(rows.T, bias=True) for rows in tables], axis=-1),
    )


def numbered(method, data):
    """The method for series that are named by their numbers."""
    return method.bind([str(number) for number in range(data.shape[1])], 1.0)


def by_moments(method, links, data):
    """One cell's outputs, each on (sources, targets, lags)."""
    wanted = {*method.variables, "p_value", "status", "statistic"}
    outputs = numbered(method, data).from_moments(moments_of(method, links, [data]), links, wanted)
    shape = outputs["flow"].shape
    return {name: np.broadcast_to(values, shape)[..., 0] for name, values in outputs.items()}


def by_rows(method, links, data):
    return numbered(method, data).from_rows(table(method, links, data), links, Draws(19, 0))


def residual(values, regressors):
    design = np.column_stack([np.ones(len(values)), regressors])
    return values - design @ np.linalg.lstsq(design, values)[0]


@dataclass(frozen=True)
class LeastSquares(Independence):
    """Partial correlation from the rows themselves, with the rule for degenerate tests."""

    name = "least squares"
    quantity = "partial correlation"

    def prepare(self, rows, series, draws):
        rows = (rows - rows.mean(axis=0)) / rows.std(axis=0)

        def test(x, y, z, level=None):
            assert len({x, y, *z}) == len(z) + 2
            regressors, freedom = rows[:, [x, *z]], len(rows) - 2 - len(z)
            least = np.linalg.eigvalsh(regressors.T @ regressors / len(rows))[0]
            if freedom < 1 or least < 1e-8 or residual(rows[:, y], regressors).var() < 1e-12:
                return np.nan, np.nan
            r = np.corrcoef(residual(rows[:, [x, y]], rows[:, z]).T)[0, 1]
            return r, 2 * stats.t.sf(abs(r) * np.sqrt(freedom / (1 - r * r)), freedom)

        return test


def same_step_series(rng, length, size, density=0.35):
    """A random autoregression whose series also drive one another within a step, without a cycle.

    Gives the values (time, series), and the weights (target, source, lag).
    """
    signs = rng.choice([-1, 1], (size, size, 2))
    weights = (
        signs * rng.uniform(0.2, 0.7, signs.shape) * (rng.random(signs.shape) < [density, 0.1])
    )
    order = rng.permutation(size)
    weights[..., 0] *= order[:, None] > order
    np.fill_diagonal(weights[..., 1], rng.uniform(0.2, 0.8, size) * (rng.random(size) < 0.6))
    mixing = np.linalg.inv(np.eye(size) - weights[..., 0])
    weights[..., 1] *= 0.9 / max(0.9, abs(np.linalg.eigvals(mixing @ weights[..., 1])).max())
    data = rng.normal(size=(length + 50, size))
    for t in range(1, len(data)):
        data[t] = mixing @ (data[t] + weights[..., 1] @ data[t - 1])
    return data[50:], weights


def link_assumptions(method, size):
    """tigramite's list of the links that may exist, for series named by their numbers."""
    ruled_out = {(i, j, lag) for i, j, *only in method.forbidden for lag in only or method.lags}
    allowed = {j: {} for j in range(size)}
    for i, j, lag in product(range(size), range(size), method.lags):
        forward, backward = (i, j, lag) not in ruled_out, (j, i, lag) not in ruled_out
        if lag and forward:
            allowed[j][i, -lag] = "-?>"
        elif not lag and i != j and (forward or backward):
            allowed[j][i, 0] = "o?o" if forward and backward else "-?>" if forward else "<?-"
    return allowed


def tigramite_plus(method, data):
    """Its marks (by our numbers), statistics and p-values, each on (source, target, lag)."""
    peer = pytest.importorskip("tigramite.pcmci")
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr

    try:
        result = peer.PCMCI(DataFrame(data), ParCorr()).run_pcmciplus(
            tau_max=method.tau_max,
            pc_alpha=method.pc_alpha,
            contemp_collider_rule=method.collider_rule,
            link_assumptions=link_assumptions(method, data.shape[1]) if method.forbidden else None,
        )
    except Exception as error:  # its source stays out of the report
        raise RuntimeError(f"tigramite failed: {error!r}") from None
    marks = np.vectorize(["", "-->", "<--", "o-o", "x-x"].index)(result["graph"])
    return marks, result["val_matrix"], result["p_matrix"]


def tigramite(method, data, mask=None):
    """Its statistics and p-values on (source, target, lag), and the parents that it found."""
    peer = pytest.importorskip("tigramite.pcmci")
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr

    test = ParCorr(mask_type=None if mask is None else "y")
    analysis = peer.PCMCI(DataFrame(data, mask=mask), test)
    # Its tau_min limits the conditions too, and ours only the links that are tested.
    settings = {"tau_min": min(1, method.tau_min), "tau_max": method.tau_max}
    if isinstance(method, PCMCI):
        levels = method.pc_alpha
        settings["pc_alpha"] = list(levels) if isinstance(levels, tuple) else levels
        for name in ("max_conds_dim", "max_conds_py", "max_conds_px"):
            settings[name] = getattr(method, name)
        if method.forbidden:
            settings["link_assumptions"] = link_assumptions(method, data.shape[1])
    run = "get_lagged_dependencies" if method.name == "correlation" else f"run_{method.name}"
    result = getattr(analysis, run)(**settings)
    flow, p_value = (np.array(result[name], float) for name in ("val_matrix", "p_matrix"))
    for values in (flow, p_value):
        np.fill_diagonal(values[..., 0], np.nan)
    lags = slice(method.tau_min, None)
    return flow[..., lags], p_value[..., lags], getattr(analysis, "all_parents", None)
