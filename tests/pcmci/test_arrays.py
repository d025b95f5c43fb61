"""The estimators on arrays: both drivers, the layout of links, and singular cells."""

import subprocess
import sys
from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from tests.pcmci.oracles import (
    PAIR,
    LeastSquares,
    by_moments,
    by_rows,
    everything,
    moments_of,
    red_series,
    residual,
    table,
)
from xcausal.kernels.partial import IncrementalFit, regress
from xcausal.methods.base import Links
from xcausal.methods.outputs import Status
from xcausal.methods.pcmci import PCMCI, BivCI, Correlation, FullCI, linear
from xcausal.methods.pcmci.independence import Independence

seeds = st.integers(0, 2**32 - 1)
compiled_regress = numba.njit(regress)
limits = st.none() | st.integers(0, 3)
lags = {"tau_max": st.integers(2, 3), "tau_min": st.integers(0, 2)}
conditional_methods = st.builds(
    PCMCI,
    pc_alpha=st.floats(0.01, 0.9),
    max_conds_dim=limits,
    max_conds_py=limits,
    max_conds_px=limits,
    **lags,
) | st.one_of(st.builds(FullCI, **lags), st.builds(BivCI, **lags))
LAYOUTS = [
    PAIR,
    Links((2,), (0,), (1,)),
    Links((1, 2), (0,)),
    Links((0, 1), (0, 1), (2,)),
    everything(3),
]
METHODS = [PCMCI(tau_min=0), PCMCI(pc_alpha=None), FullCI(), BivCI(), Correlation(tau_min=0)]


def assert_drivers_agree(method, links, data, tolerance=1e-9):
    compiled = by_moments(method, links, data)
    plain = by_rows(replace(method, independence=LeastSquares()), links, data)
    assert set(plain) == {"flow", "p_value", "status"}
    for name, values in plain.items():
        assert_allclose(compiled[name], values, rtol=0, atol=tolerance, err_msg=name)
    return compiled


@given(conditional_methods, st.sampled_from(LAYOUTS), seeds)
def test_the_python_driver_equals_the_compiled_one(method, links, seed):
    assert_drivers_agree(method, links, red_series(np.random.default_rng(seed)))


@given(st.sampled_from(METHODS), seeds)
def test_a_map_is_part_of_the_graph(method, seed):
    data = red_series(np.random.default_rng(seed))
    whole, part = (by_moments(method, links, data) for links in (everything(3), LAYOUTS[2]))
    for name in part:
        assert_allclose(part[name], whole[name][1:, :1], rtol=1e-8, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("method", [PCMCI(tau_min=0), FullCI(tau_min=0)])
def test_given_series_are_conditions_like_any_node(method):
    data = np.random.default_rng(1).normal(size=(400, 3))
    data[1:, :2] += data[:-1, 2:]
    whole = by_moments(method, everything(3), data)["flow"]
    assert_allclose(by_moments(method, LAYOUTS[3], data)["flow"], whole[:2, :2])
    assert not np.allclose(by_moments(method, PAIR, data)["flow"], whole[0, 1])


def test_bivci_conditions_on_given_series():
    method, links = BivCI(tau_max=2), Links((0,), (1,), (2,))
    rows = table(method, links, data := red_series(np.random.default_rng(2)))
    expected = np.corrcoef(residual(rows[:, [1, 5]], rows[:, [6, 7, 11, 12]]).T)[0, 1]
    assert by_moments(method, links, data)["flow"][0, 0, 0] == pytest.approx(expected)


@given(st.sampled_from(METHODS), seeds, st.floats(-12, 12))
def test_units_change_only_the_coefficient(method, seed, power):
    data = red_series(np.random.default_rng(seed))
    before = by_moments(method, PAIR, data)
    after = by_moments(method, PAIR, (data + 7) * [10**power, 1, 1])
    for name in before:
        factor = 10**power if name == "coefficient" else 1
        assert_allclose(after[name] * factor, before[name], rtol=1e-6, err_msg=name)


@pytest.mark.parametrize("method", METHODS)
def test_cells_do_not_affect_each_other(method):
    rng = np.random.default_rng(3)
    cells = [red_series(rng, length, 2) for length in (30, 200, 31, 30, 90)]
    order = rng.integers(5, size=1000)
    moments = moments_of(method, PAIR, cells).take(order)
    moments.covariance.flags.writeable = False
    alone = [by_moments(method, PAIR, data) for data in cells]
    together = method.from_moments(moments, PAIR, set(alone[0]))
    for name in (*method.variables, "p_value", "statistic"):
        expected = np.stack([outputs[name] for outputs in alone], axis=-1)[..., order]
        assert_array_equal(together[name], expected, err_msg=name)


@pytest.mark.parametrize("method", METHODS)
def test_no_cells(method):
    moments = moments_of(method, PAIR, [red_series(np.random.default_rng(0))]).take(np.arange(0))
    outputs = method.from_moments(moments, PAIR, {*method.variables, "p_value"})
    assert outputs["p_value"].shape == (1, 1, len(method.lags), 0)


def test_the_statistic_is_the_squared_t_of_the_regression():
    import statsmodels.api as sm

    method = FullCI(tau_max=2)
    rows = table(method, PAIR, data := red_series(np.random.default_rng(4)))
    fit = sm.OLS(rows[:, 5], sm.add_constant(rows[:, [1, 2, 6, 7]])).fit()
    outputs = method.from_moments(moments_of(method, PAIR, [data]), PAIR, {"statistic"})
    assert_allclose(outputs["statistic"].ravel(), fit.tvalues[1:3] ** 2)


@pytest.mark.parametrize("estimator", [PCMCI, FullCI, BivCI, Correlation])
@pytest.mark.parametrize("tau_max", [0, 2])
def test_lag_zero_is_symmetric_and_has_no_self_link(estimator, tau_max):
    data = red_series(np.random.default_rng(5))
    outputs = by_moments(estimator(tau_max, tau_min=0), everything(3), data)
    for name in ("flow", "p_value", "statistic"):
        assert_array_equal(outputs[name][..., 0], outputs[name][..., 0].T)
        assert_array_equal(np.isnan(outputs[name][..., 0]), np.eye(3))
    assert not outputs["status"].any()


@pytest.mark.parametrize(
    ("one", "other", "reported"),
    [
        ((0.1, 0.3), (0.2, 0.4), (0.2, 0.4)),
        ((0.2, 0.01), (0.1, 0.01), (0.1, 0.01)),
        ((0.2, 0.01), (np.nan, np.nan), (np.nan, np.nan)),
    ],
)
def test_lag_zero_reports_the_more_doubtful_order(one, other, reported):
    class Lopsided(Independence):
        def prepare(self, rows, series, draws):
            return lambda x, y, z, level=None: one if series[x] < series[y] else other

    data = red_series(np.random.default_rng(0))
    for links in (PAIR, Links((1,), (0,))):
        outputs = by_rows(PCMCI(0, 0, independence=Lopsided()), links, data)
        assert_array_equal((outputs["flow"].item(), outputs["p_value"].item()), reported)
        assert outputs["status"].item() == (Status.DEGENERATE if np.isnan(reported[0]) else 0)


def singular_cells():
    x = red_series(np.random.default_rng(6), 101)[:, 0]
    targets = {
        "near copy": (x[1:] + 300).astype("f4"),
        "delayed": x[:-1],
        "spike": np.arange(100) == 50,
        "sine": np.sin(np.arange(100) / 2),
        "line": np.arange(100),
    }
    return {name: np.column_stack([x[1:], y]) for name, y in targets.items()}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", singular_cells())
def test_a_singular_cell_gets_a_status_and_no_number(method, name):
    outputs = by_moments(method, PAIR, singular_cells()[name])
    assert not any(np.isinf(values).any() for values in outputs.values())
    assert_array_equal(np.isnan(outputs["flow"]), outputs["status"] == Status.DEGENERATE)
    assert_array_equal(np.isnan(outputs["p_value"]), outputs["status"] == Status.DEGENERATE)


@pytest.mark.parametrize("method", [PCMCI(), FullCI(), BivCI(tau_max=1)])
def test_an_exact_fit_is_degenerate(method):
    outputs = assert_drivers_agree(method, PAIR, singular_cells()["delayed"])
    assert outputs["status"][0, 0, 0] == Status.DEGENERATE


@pytest.mark.parametrize("seed", range(10))
def test_an_exact_fit_by_large_coefficients_is_degenerate(seed):
    x = np.random.default_rng(seed).normal(size=500)
    for _ in range(3):
        x = lfilter([1], [1, -0.9], x)
    curvature = np.diff(x, 2)
    outputs = by_moments(FullCI(), PAIR, np.column_stack([x[3:], curvature[:-1]]))
    assert (outputs["status"] == Status.DEGENERATE).all()


def test_only_the_links_of_a_copied_series_are_degenerate():
    data = red_series(np.random.default_rng(6), size=4)
    data[:, 1] = 300 - 2 * data[:, 0]
    status = assert_drivers_agree(PCMCI(), everything(4), data)["status"]
    assert (status[:2] == Status.DEGENERATE).all()
    assert (status[:, :2] == Status.DEGENERATE).all()
    assert not status[2:, 2:].any()


def test_a_perfect_correlation_is_a_result():
    outputs = by_moments(Correlation(tau_max=1), PAIR, singular_cells()["delayed"] * [1, -3])
    assert -1 <= outputs["flow"].item() < -1 + 1e-12
    assert outputs["status"].item() == Status.OK
    assert outputs["p_value"].item() < 1e-300
    assert 1e12 < outputs["statistic"].item() < np.inf


@pytest.mark.parametrize(("rows", "status"), [(7, Status.TOO_FEW_SAMPLES), (8, Status.OK)])
def test_a_test_needs_a_degree_of_freedom(rows, status):
    outputs = by_moments(FullCI(tau_max=3), PAIR, red_series(np.random.default_rng(7), rows + 6))
    assert (outputs["status"] == status).all()
    assert (np.isnan(outputs["flow"]) == bool(status)).all()


def test_parents_that_use_up_the_rows():
    method = PCMCI(tau_max=2, pc_alpha=0.7)
    data = red_series(np.random.default_rng(8), 16, 8)
    ours = by_moments(method, everything(8), data)
    plain = by_rows(replace(method, independence=LeastSquares()), everything(8), data)
    assert {Status.OK, Status.TOO_FEW_SAMPLES} == set(ours["status"].ravel())
    assert_allclose(ours["flow"], plain["flow"], atol=1e-7)


@pytest.mark.parametrize(("least", "collinear"), [(0.9e-8, True), (1.1e-8, False)])
@pytest.mark.parametrize("repeats", [1, 3])
def test_collinearity_is_judged_by_the_least_eigenvalue(least, collinear, repeats):
    correlation = np.eye(repeats + 2)
    correlation[1:, 1:] += (1 - least) * (1 - np.eye(repeats + 1))
    result = compiled_regress(
        IncrementalFit.empty(4, 5), correlation, 1, 0, np.arange(2, repeats + 2)
    )
    assert np.isnan(result[0]) == collinear


@given(seed=seeds)
def test_a_regression_is_least_squares_whatever_it_held_before(seed):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(200, 42)) + rng.normal(size=(200, 1))
    data = (data - data.mean(axis=0)) / data.std(axis=0)
    correlation, fit, order = data.T @ data / 200, IncrementalFit.empty(40, 42), np.arange(2, 42)
    for _ in range(8):
        rng.shuffle(order[rng.integers(40) :])
        x, y, z = rng.choice(order), rng.integers(2), order[: rng.integers(41)]
        held = data[:, z[z != x]]
        left_x, left_y = (data[:, k] - held @ np.linalg.lstsq(held, data[:, k])[0] for k in (x, y))
        slope = left_x @ left_y / (left_x @ left_x)
        expected = np.corrcoef(left_x, left_y)[0, 1], slope, np.var(left_y - slope * left_x)
        assert_allclose(compiled_regress(fit, correlation, x, y, z)[:3], expected, atol=1e-10)


def test_very_smooth_series_keep_their_digits():
    rng = np.random.default_rng(9)
    data = rng.normal(size=(300, 2)).cumsum(axis=0).cumsum(axis=0)
    outputs = assert_drivers_agree(FullCI(tau_max=6), everything(2), data, tolerance=1e-6)
    assert not outputs["status"].any()


def test_a_second_process_loads_the_compiled_kernel():
    by_moments(PCMCI(), PAIR, red_series(np.random.default_rng(0)))
    script = (
        "import numpy as np, xcausal.methods.pcmci as m\n"
        "from xcausal.kernels.moments import Moments\n"
        "from xcausal.methods.base import Links\n"
        "moments = Moments((), np.array([50]), np.zeros((14, 1)), np.eye(14)[..., None])\n"
        "m.PCMCI().from_moments(moments, Links((0,), (1,)), ['flow'])\n"
        "print(sum(m.linear.select_in_cells.stats.cache_hits.values()))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.strip() == "1"
    assert len(linear.select_in_cells.signatures) == 1
