"""`skill` equals plain refits by scikit-learn, and finds none in noise."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.linear_model import LinearRegression

import xcausal
from benchmarks.forecasts import false_skill, leak
from tests.significance import robust_oracle as oracle
from tests.support import assert_same, driven, monthly, nothing_computes, red
from xcausal.methods.outputs import Status


def refitted(y, sources, conditions, lag, chosen):
    """The skills of the baseline and of the model, and the model's held-out forecasts."""

    def pasts(series, nearest):
        return [
            np.r_[np.full(k, np.nan), series[: len(series) - k]] for k in nearest + np.arange(3)
        ]

    baseline = [*pasts(y, max(lag, 1)), *(each for z in conditions for each in pasts(z, lag))]
    design = np.transpose([*baseline, *(each for x in sources for each in pasts(x, lag))])
    rows = np.flatnonzero(np.isfinite(design).all(axis=1) & np.isfinite(y) & chosen)
    forecasts = np.full((3, len(y)), np.nan)
    for fold in range(8):
        held_out = rows[8 * np.arange(len(rows)) // len(rows) == fold]
        learn = rows[(rows < held_out[0] - lag - 3) | (rows > held_out[-1] + lag + 3)]
        forecasts[0, held_out] = y[learn].mean()
        for place, table in enumerate((design[:, : len(baseline)], design), 1):
            fit = LinearRegression().fit(table[learn], y[learn])
            forecasts[place, held_out] = fit.predict(table[held_out])
    errors = np.nansum((forecasts - y) ** 2, axis=1)
    return 1 - errors[1:] / errors[0], forecasts[2]


@settings(max_examples=8, phases=[Phase.generate])
@given(seed=st.integers(0, 99), lag=st.integers(0, 7), gaps=st.booleans(), winter=st.booleans())
def test_it_equals_refits_by_scikit_learn(seed, lag, gaps, winter):
    index, field = driven(seed, steps=300, cell=3)
    other, z = (monthly(red(np.random.default_rng([seed, n]), 300)) for n in (1, 2))
    field += 280
    if gaps:
        field[:31, 1] = field[100:104, 1] = field[200, 1] = np.nan
    result = xcausal.skill(
        xr.Dataset({"index": index, "other": other}),
        field,
        given=z,
        lags=[lag, 9],
        season="DJF" if winter else None,
        hindcasts=True,
        anomalies=False,
    ).isel(lag=0, cell=1)
    chosen = (field.time.dt.season == "DJF").values | (not winter)
    y = field.values[:, 1]
    skills, forecasts = refitted(y, [index.values, other.values], [z.values], lag, chosen)
    np.testing.assert_allclose([result.baseline_skill, result.skill], skills, atol=1e-9)
    np.testing.assert_allclose(result.gain, skills[1] - skills[0], atol=1e-9)
    np.testing.assert_allclose(result.hindcast, forecasts, rtol=1e-6)
    np.testing.assert_allclose(result.observed, y, rtol=1e-6)
    assert result.n_samples == np.isfinite(forecasts).sum()
    assert (result.time == field.time).all()


def test_at_lag_1_the_test_is_grangers():
    index, field = driven(coupling=0.15, cell=20)
    result = field.causal.skill_from(index, lags=[1, 4], correction=None).sel(lag=1)
    granger = field.causal.flow_from(index, method=xcausal.Granger(order=3), echo_guard=False)
    np.testing.assert_allclose(result.p_value, granger.p_value, rtol=1e-6)
    assert (result.significant == ((result.p_value <= 0.05) & (result.gain > 0))).all()


def plain_p_value(x, y, z, months, lag):
    """The robust test with the rows of lag 1, and the residuals that the source has there."""
    ahead = oracle.back(np.r_[y[lag - 1 :], np.full(lag - 1, np.nan)], 0, 3)
    known = [oracle.back(each, k, 3) for each in (y, z) for k in (1, 2, 3)]
    source = [oracle.back(x, k, 3) for k in (1, 2, 3)]
    used, every = np.isfinite(ahead), np.ones(ahead.shape, bool)
    e, total, tails = oracle.residual(ahead, known, used), 0, []
    scaled = e / np.sqrt(np.mean(e**2))
    for k, column in enumerate(source):
        own, u = (oracle.residual(column, known + source[:k], rows) for rows in (used, every))
        total += np.mean((own * e)[used]) ** 2 / oracle.factor(u, scaled, every, months[3:], 1)
        tails.append(max(0, stats.kurtosis(u[0])) * max(0, stats.kurtosis(e[0])))
    freedom = used.sum() - 7
    most = 4 + 6 * e.size / max(tails) if max(tails) else np.inf
    return stats.f.sf(freedom * total / 3, 3, min(freedom, most))


def test_its_p_values_equal_the_formula():
    index, field = driven(steps=301, coupling=0.1, cell=3)
    z, months = monthly(red(np.random.default_rng(1), 301)), field.time.dt.month.values
    field[:, 1] **= 3
    field[50, 2] = np.nan
    lags = [0, 1, 2, 7, 12, 13]
    result = xcausal.skill(index**3, field, given=z, lags=lags, anomalies=False)
    for cell, y in enumerate(field.values.T):
        for lag in lags:
            if 0 < lag <= 12 and cell < 2:
                expected = plain_p_value(index.values**3, y, z.values, months, lag)
            else:  # each on its own rows
                first, reach = max(lag, 1), max(lag, 1) + 2
                own = [oracle.back(y, first + k, reach) for k in range(3)]
                source, given = (
                    [oracle.back(s, lag + k, reach) for k in range(3)] for s in (index**3, z)
                )
                rows = oracle.back(y, 0, reach), source, own + given
                expected = oracle.robust(*rows, months, step=first).p_value
            np.testing.assert_allclose(result.p_value.sel(lag=lag)[cell], expected, rtol=1e-7)


@pytest.mark.parametrize("names", [["x"], ["x", "w"]])
@pytest.mark.parametrize("fields", ["x", "y", "xy"])
def test_a_lag_and_a_cell_get_what_they_would_get_alone(fields, names):
    series = {name: driven(seed, steps=200, cell=11)[1] for seed, name in enumerate("xwy")}
    data = xr.Dataset(
        {k: v if k in fields else v.isel(cell=0, drop=True) for k, v in series.items()}
    )
    sources, one = data[names].isel(time=slice(5, -4)), {"cell": 9, "missing_dims": "ignore"}
    result = xcausal.skill(sources, data.y, lags=range(45)).isel(cell=9)
    for lag in (1, 9, 44):
        alone = xcausal.skill(sources[names[::-1]].isel(**one), data.y.isel(**one), lags=lag)
        for name in ("gain", "skill", "p_value"):
            np.testing.assert_allclose(result[name].sel(lag=lag), alone[name], rtol=1e-7)


@settings(max_examples=15, phases=[Phase.generate])
@given(st.integers(0, 99), st.integers(60, 400), st.integers(-15, 15), st.integers(0, 2))
def test_raw_and_smooth_cells_get_what_they_would_get_alone(seed, steps, more, sums):
    index, field = driven(seed, steps=steps + 15, cell=2)
    for _ in range(sums):
        field = (field + 1).cumsum("time")
    field = 280 + field[:steps]
    keywords = {"lags": [5, 1, 3, 2], "anomalies": False}
    together = xcausal.skill(index[: steps + more], field, **keywords).p_value
    alone = xcausal.skill(index[: steps + more], field[:, 1], **keywords).p_value
    np.testing.assert_allclose(together.isel(cell=1), alone, rtol=1e-5)


def test_el_nino_helps_to_forecast_the_other_oceans(data):
    files = sorted((data / "sst" / "cobe2").glob("*.nc"))
    sst = xr.concat([xr.open_dataset(each).sst.sel(lat=slice(30, -30)) for each in files], "time")
    oceans = xr.Dataset({name: sst.causal.index(name) for name in ("iob", "tna")})
    result = xcausal.skill(sst.causal.index("nino34"), oceans, lags=[3, 6, 12])
    np.testing.assert_allclose(result.skill, [[0.51, 0.28, 0.02], [0.41, 0.22, 0.06]], atol=0.03)
    baseline = [[0.39, 0.12, 0.01], [0.37, 0.13, 0.03]]
    np.testing.assert_allclose(result.baseline_skill, baseline, atol=0.03)
    assert result.significant.sel(lag=[3, 6]).all()


@pytest.mark.parametrize("case", [("52 years of months", 0.8, 6), ("40 years", 0.3, 1)])
def test_noise_has_no_skill(case):
    gain, found = false_skill(*case, 500)
    assert gain < 0
    assert found < 7


def test_anomalies_of_the_whole_record_do_not_raise_the_gain():
    ours, by_fold = leak(0.5, 500)
    assert ours < by_fold + 0.02


def test_seasonal_means_pair_as_for_an_effect():
    x, noise = np.random.default_rng(0).standard_normal((2, 600))
    winter = monthly(x).causal.seasonal_mean("DJF").expand_dims(cell=2)
    spring = monthly(np.roll(x, 3) + 0.2 * noise).causal.seasonal_mean("MAM")
    result = xcausal.skill(winter, spring, lags=[0, 1], hindcasts=True).isel(cell=0)
    assert result.skill[0] > 0.9 > 0.1 > result.skill[1]
    assert result.lead[0] == "DJF to MAM, 3 months later"
    assert (result.time == spring.time).all()


@pytest.mark.parametrize(
    ("analysis", "per_year", "keywords", "needed"),
    [
        (xcausal.skill, 1, {"lags": [1, 4]}, 38),
        (xcausal.skill, 12, {"lags": 12, "season": [1], "anomalies": False}, 266),
        (xcausal.asymmetry, 1, {"lags": 4}, 27),
    ],
)
def test_a_short_record_is_told_how_long_it_must_be(analysis, per_year, keywords, needed):
    time = xr.date_range("1950", periods=needed, freq="YS" if per_year == 1 else "MS")
    x, y = xr.DataArray(red(np.random.default_rng(0), needed, 2), {"time": time}, ["time", "x"]).T
    with pytest.raises(ValueError, match=rf"at least {needed} time steps.*lags of up to"):
        analysis(x[1:], y, **keywords)
    assert (analysis(x, y, **keywords).status == Status.OK).all()


@pytest.mark.parametrize("analysis", [xcausal.skill, xcausal.asymmetry])
def test_it_is_lazy_and_a_bad_cell_gets_a_status(analysis):
    index, field = driven(steps=150, cell=6)
    field[:, 1], field[15:, 2], field[:, 3], field[:, 4] = np.nan, np.nan, 2.5, 2 * index
    field[:40, 5] = np.nan
    result = analysis(index, field, lags=[1, 3], correction=None)
    assert (result.status == [0, 1, 2, 3, 4, 0]).all()
    assert (result.p_value.notnull() == (result.status == 0)).all()
    alone = analysis(index, field[40:, 5], lags=3, correction=None)
    assert_same(result.isel(lag=1, cell=5), alone, 1e-7)
    with nothing_computes():
        lazy = analysis(index.chunk(), field.chunk(time=40, cell=4), lags=[1, 3], correction=None)
    assert_same(lazy.compute(), result, 1e-7)


@pytest.mark.parametrize(
    ("analysis", "main", "words"),
    [
        (xcausal.skill, "gain", "left out that span"),
        (xcausal.asymmetry, "difference", "above and below 0"),
        (xcausal.precursors, "gain", "chosen anew"),
    ],
)
def test_it_is_saved_masked_described_and_plotted(analysis, main, words, tmp_path):
    index, field = driven(steps=240, coupling=1, lat=3, lon=4)
    field = field + abs(index.roll(time=1))
    if analysis is xcausal.precursors:
        result = analysis(field.roll(time=-2), index)
    else:
        result = analysis(index, field, lags=[1, 12])
    result.to_netcdf(tmp_path / "result.nc")
    result = xr.load_dataset(tmp_path / "result.nc")
    assert result.causal.masked()[main].count() == result.significant.sum() > 0
    assert words in " ".join(str(result.causal.describe()).split())
    assert result.causal.plot() is not None
