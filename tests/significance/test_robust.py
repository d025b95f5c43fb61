"""The robust test against its formula, written out."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xcausal
from tests import papers_settings as papers
from tests.significance import robust_oracle as oracle
from tests.significance.robust_oracle import back
from tests.support import assert_same, driven, monthly, red
from xcausal.kernels.autocovariance import Lags, lag_sums
from xcausal.kernels.measure import measure
from xcausal.kernels.moments import Column
from xcausal.kernels.sample import Sample
from xcausal.significance import residuals, waves

MEMORY = 8


@pytest.fixture
def inputs():
    """Series with gaps. The first two cells are smooth, so that their residuals have memory."""
    index, field = driven(steps=150, coupling=0.1, cell=4)
    field[:, :2] = field[:, :2].rolling(time=4, min_periods=1).mean()
    index[40] = field[10, 1] = field[70:73, 2] = np.nan
    return index + 300, field, driven(1, steps=150)[0]


def cells(*series):
    for cell in range(max(each.sizes.get("cell", 1) for each in series)):
        yield cell, [each.isel(cell=cell, missing_dims="ignore").values for each in series]


def assert_tested(link, expected, memory=True):
    np.testing.assert_allclose(link.p_value.item(), expected.p_value, rtol=1e-7)
    if memory:
        assert bool(link.caution & MEMORY) == expected.memory


def robust(*pair, **keywords):
    return papers.flow(*pair, test="robust", **keywords)


@pytest.mark.parametrize("season", [None, "NDJFMA"])
@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(
    ("method", "columns", "settings"),
    [
        (xcausal.Liang, oracle.liang, {"order": 1}),
        (xcausal.Liang, oracle.liang, {"step": 2, "order": 2}),
        (xcausal.PTE, oracle.pte, {"order": 3}),
        (xcausal.Granger, oracle.pte, {"order": 1}),
    ],
)
def test_regressions(inputs, season, reverse, method, columns, settings):
    index, field, z = inputs
    pair, months = (field, index) if reverse else (index, field), index.time.dt.month.values
    result = robust(*pair, given=z, season=season, method=method(**settings))
    step = settings.get("step", 1)
    for cell, (x, y) in cells(*pair):
        rows = columns(x, y, [z.values], **settings)
        keep = np.isin(months, [11, 12, 1, 2, 3, 4])[-rows[0].size :] if season else True
        expected, link = oracle.robust(*rows, months, keep, step), result.isel(cell=cell)
        assert_tested(link, expected, memory=step == 1)
        if "standard_error" in link:
            squared = (link.flow / link.standard_error).item() ** 2
            np.testing.assert_allclose(squared, expected.f_statistic, rtol=1e-7)


@pytest.mark.parametrize(
    ("method", "columns"), [(xcausal.Liang, oracle.liang), (xcausal.PTE, oracle.pte)]
)
def test_each_cell_is_tested_at_its_own_order(inputs, method, columns):
    index, field, _ = inputs
    result = robust(index, field.fillna(0), method=method(order="aic", max_order=6))
    assert len(np.unique(result.order)) > 1
    for cell, (x, y) in cells(index, field.fillna(0)):
        link = result.isel(cell=cell)
        rows = columns(x, y, order=int(link.order), reach=6)
        keep = np.isfinite(columns(x, y, order=6)[1]).all(axis=0)
        assert_tested(link, oracle.robust(*rows, index.time.dt.month, keep))


def test_the_memory_flag_marks_the_smooth_cells(inputs):
    flagged = robust(*inputs[:2]).caution & MEMORY
    assert flagged.values.tolist() == [MEMORY, MEMORY, 0, 0]


def test_delays_and_a_mask_of_each_cell(inputs):
    index, field, _ = inputs
    where = field.copy(data=np.random.default_rng(0).random(field.shape) > 0.2)
    result = robust(index, field, delay=[0, 3], where=where)
    for cell, (x, y, keep) in cells(index, field, where):
        for delay in (0, 3):
            rows = oracle.liang(x, y, delay=delay)
            expected = oracle.robust(*rows, index.time.dt.month, keep[1 + delay :])
            assert_tested(result.isel(cell=cell).sel(delay=delay), expected)


@pytest.mark.parametrize("steps", [12, 45, 2100])
@pytest.mark.parametrize("dated", [False, True])
def test_annual_and_undated_series_have_one_month(steps, dated):
    x, y = red(np.random.default_rng(steps), steps, 2, memory=0.9).T
    y = y + np.sin(np.arange(steps) / 3)
    time = {"time": xr.date_range("0001", periods=steps, freq="YS", use_cftime=True)}
    pair = (xr.DataArray(each, time if dated else None, "time") for each in (x, y))
    assert_tested(robust(*pair, min_samples=5), oracle.robust(*oracle.liang(x, y)))


def test_coarse_tests_a_pair_as_liang_does(inputs):
    index, field = (each.fillna(each.mean()) for each in inputs[:2])
    coarse = robust(index, field, method="coarse")
    assert_same(coarse.p_value, robust(index, field).p_value)


def test_lagged_correlation(inputs):
    index, field, _ = inputs
    result = robust(index, field, method=xcausal.Correlation(tau_max=2, tau_min=0))
    assert not (result.caution & MEMORY).any()
    for cell, (x, y) in cells(index, field):
        keep = np.isfinite([back(x + y, lag, 4) for lag in range(5)]).all(axis=0)
        for lag in range(3):
            expected = oracle.robust(
                back(y, 0, 4), [back(x, lag, 4)], [], index.time.dt.month, keep
            )
            assert_tested(result.isel(cell=cell).sel(lag=lag), expected, memory=False)


def test_fullci_and_bivci(inputs):
    index, field, _ = inputs
    full, bivariate = (robust(index, field, method=m(2)) for m in (xcausal.FullCI, xcausal.BivCI))
    for cell, (x, y) in cells(index, field):
        keep = np.isfinite([back(x + y, lag, 4) for lag in range(5)]).all(axis=0)
        past = [back(y, 1, 4), back(y, 2, 4)]
        for lag in (1, 2):
            for result, others in ((full, [*past, back(x, 3 - lag, 4)]), (bivariate, past)):
                rows = back(y, 0, 4), [back(x, lag, 4)], others
                expected = oracle.robust(*rows, index.time.dt.month, keep)
                assert_tested(result.isel(cell=cell).sel(lag=lag), expected)


def test_pcmci_holds_each_cells_parents_and_takes_the_weaker_order_at_lag_0():
    rng = np.random.default_rng(3)
    x, y = red(rng, 300, memory=0.7), red(rng, 300, 2, memory=0.7)
    y[:, 1] = rng.standard_normal(300)  # so that it has no parent
    method = xcausal.PCMCI(tau_min=0, tau_max=1, pc_alpha=1e-4)
    index = monthly(x)
    result, months = robust(index, monthly(y, "cell"), method=method), index.time.dt.month
    for cell in range(2):
        x0, x1, x2, y0, y1 = (back(s, k, 2) for s, n in ((x, 3), (y[:, cell], 2)) for k in range(n))
        own, link = [y1][cell:], result.isel(cell=cell)
        assert_tested(link.sel(lag=1), oracle.robust(y0, [x1], [*own, x2], months))
        orders = [oracle.robust(a, [b], [*own, x1], months) for a, b in ((y0, x0), (x0, y0))]
        assert_tested(link.sel(lag=0), max(orders), memory=False)


@pytest.mark.parametrize(
    ("method", "columns", "order"),
    [
        (xcausal.Liang, oracle.liang, 1),
        (xcausal.Liang, oracle.liang, 2),
        (xcausal.PTE, oracle.pte, 2),
    ],
)
def test_graphs(inputs, method, columns, order):
    nodes, months = inputs[1].fillna(0).rename(cell="node"), inputs[0].time.dt.month
    graph = papers.graph(nodes, "node", method=method(order=order), test="robust")
    for i, j in np.argwhere(~np.eye(4, dtype=bool)):
        rest = np.delete(nodes.values.T, [i, j], axis=0)
        rows = columns(nodes.values[:, i], nodes.values[:, j], rest, order=order)
        assert_tested(graph.isel(source=i, target=j), oracle.robust(*rows, months))
    if method is xcausal.PTE:
        assert np.isnan(np.diag(graph.p_value)).all()
    elif order == 1:
        change, [source], [own, *rest] = oracle.liang(*nodes.values.T[[1, 0]], nodes.values.T[2:])
        expected = oracle.robust(change, [own], [source, *rest], months)
        assert_tested(graph.isel(source=0, target=0), expected)


def test_days():
    time = xr.date_range("2000", periods=800)
    swing = np.exp(np.cos(2 * np.pi * np.arange(800) / 365))
    rng = np.random.default_rng(0)
    x, y = (red(rng, 800, 2, memory=0.97).T + rng.normal(0, 3, (2, 800))) * swing
    result = robust(*(xr.DataArray(each, {"time": time}) for each in (x, y)))
    assert_tested(result, oracle.robust(*oracle.liang(x, y), time.month))


@pytest.mark.parametrize("one_index", [False, True])
def test_pooled_members(one_index):
    x, y = (driven(seed, steps=60, member=4)[1].rolling(time=3).mean()[2:] for seed in (0, 1))
    x = x.isel(member=0, drop=True) if one_index else x
    y[5, 2] = np.nan
    expected = oracle.robust(*oracle.liang(x.values.T, y.values.T), x.time.dt.month)
    assert_tested(robust(x, y, pool="member"), expected)


def test_the_overlap_of_a_longer_step_is_no_memory():
    x, y = (
        monthly(red(np.random.default_rng(seed), 480, 400, memory=m), "cell")
        for seed, m in ((0, 0.6), (1, 0.9))
    )
    flagged = robust(x, y, method=xcausal.Liang(step=3, order=1)).caution & MEMORY > 0
    assert 0.02 < flagged.mean() < 0.12


@pytest.mark.parametrize(
    ("method", "columns"),
    [("liang", oracle.liang), (xcausal.PTE(2), lambda *a: oracle.pte(*a, order=2))],
)
def test_windows_and_the_change_between_them(inputs, method, columns):
    index, field, z = inputs
    result = robust(index, field, given=z, method=method, window=80, stride=35)
    for window, start in enumerate(range(0, 71, 35)):
        part = [each[start : start + 80] for each in inputs]
        for cell, (x, y, held) in cells(*part):
            expected = oracle.robust(*columns(x, y, [held]), part[0].time.dt.month)
            assert_tested(result.isel(window=window, cell=cell), expected)
    assert result.change_p_value.dims == ("cell",)
    assert "change_p_value" not in robust(index, field, method=method)
    for cell, (x, y) in cells(index, field):
        expected = oracle.changed(*columns(x, y, [z.values]), months=index.time.dt.month)
        np.testing.assert_allclose(result.change_p_value[cell], expected, rtol=1e-7)


@pytest.mark.parametrize(
    "method",
    ["coarse", "correlation", "pcmci", "fullci", "bivci", "granger", xcausal.Liang(order="aic")],
)
def test_every_linear_method_finds_a_link_that_changes_sign(method):
    rng = np.random.default_rng(0)
    x, y = red(rng, 480, memory=0.4), red(rng, 480, 2)
    y[1:] += np.column_stack([np.linspace(-1, 1, 479), np.full(479, 0.5)]) * x[:-1, None]
    result = robust(monthly(x), monthly(y, "cell"), method=method, window=240, stride=240)
    p_value = result.change_p_value.sel(lag=1) if "lag" in result.dims else result.change_p_value
    assert p_value[0] < 1e-4 < 0.02 < p_value[1]


def test_batches_and_chunks_change_nothing(inputs, monkeypatch):
    index, field, _ = inputs
    keywords = {"window": 100, "stride": 50}

    def results(field):
        return xcausal.flow(index, field, **keywords), field.causal.graph("cell", **keywords)

    usual = results(field)
    monkeypatch.setattr(residuals, "_BATCH", 1)
    monkeypatch.setattr(waves, "_VALUES", 1)
    for one, other in zip(usual, results(field.chunk(time=40)), strict=True):
        assert_same(one, other.compute())


def test_cells_without_an_estimate_have_no_p_value(inputs):
    index, field, _ = inputs
    field[:, 0], field[:, 1], field[:, 2] = np.nan, 3.0, index
    result = robust(index, field, window=100)
    assert result.p_value.isnull().all("window").values.tolist() == [True, True, True, False]
    assert result.change_p_value.isnull().values.tolist() == [True, True, True, False]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(2, 500), st.integers(0, 499), st.integers(1, 3), st.integers(0, 2**31))
def test_lag_sums_equal_plain_products(steps, far, members, seed):
    rng, cells, near = np.random.default_rng(seed), 1 + seed % 37, seed % 40
    # Cells share a vector, and neither a huge one nor a gappy one may touch its neighbours.
    scales = np.resize([1, 1e12, 1e-12], cells)
    values = rng.standard_normal((members, steps, cells))
    values[:, 1:, ::5][rng.random(values[:, 1:, ::5].shape) < 0.2] = np.nan
    sample, columns = Sample.of((values * scales)[None]), (Column(0, 0),)
    group = rng.integers(3, size=steps)
    rows = residuals.TileRows(sample, measure(sample, columns))
    asked = Lags(np.stack([group, group]), (near + 1, 0), far)
    scaled = rows.residuals(columns, 1 / scales[None, None])
    sums = lag_sums(rows.laid_out, scaled, asked)
    *found, fourth = (each[0] for each in asked.split(sums, cells))

    centred = np.nan_to_num(values - np.nanmean(values, axis=(0, 1)))
    np.testing.assert_allclose(fourth[0, 0, 0], (centred**4).sum(axis=(0, 1)), atol=1e-9)
    for sums, groups, lags in zip(
        found, (group, group, 0 * group), (near + 1, 0, far), strict=True
    ):
        padded = np.pad(centred, [(0, 0), (0, lags), (0, 0)])
        later = np.lib.stride_tricks.sliding_window_view(padded, lags + 1, axis=1)
        chosen = groups == np.arange(groups.max() + 1)[:, None]
        pairs = np.einsum("gt,mtc,ntcl->mnglc", chosen, centred, later, optimize=True)
        within = np.einsum("mm...->...", pairs)
        expected = [within, pairs.sum(axis=(0, 1)) - within][:members]
        np.testing.assert_allclose(sums, expected, atol=1e-9)
