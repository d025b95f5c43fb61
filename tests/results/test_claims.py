"""A result's words claim no sign, and no condition, that it lacks."""

import numpy as np
import pytest
import xarray as xr

from xcausal import (
    GPDC,
    PCMCI,
    CausalWarning,
    Correlation,
    FullCI,
    PCMCIPlus,
    effect,
    flow,
    graph,
    skill,
)
from xcausal.results.vocabulary import signed_variable


@pytest.mark.parametrize(
    ("method", "signed"),
    [(Correlation(), "flow"), (FullCI(), "flow"), (PCMCI(tau_max=1, independence=GPDC()), None)],
)
def test_a_correlation_has_a_sign_unless_it_is_of_distances(method, signed):
    x, y = xr.DataArray(np.random.default_rng(0).normal(size=(2, 40)), dims=("each", "time"))
    result = flow(x, y.chunk(), method=method)
    assert signed_variable(result) == signed


@pytest.mark.parametrize("analysis", [flow, effect])
def test_a_comma_in_a_name_makes_no_other_sources(analysis):
    a, b, y = xr.DataArray(np.random.default_rng(0).normal(size=(3, 200)), dims=("each", "time"))
    one, two = analysis(a.rename("T, 850 hPa"), y), analysis(xr.Dataset({"a": a, "b": b}), y)
    assert "other sources" not in one.causal.describe().methods
    assert "other sources" in two.causal.describe().methods


def monthly_noise(years, **sizes):
    time = xr.date_range("1900", periods=12 * years, freq="MS")
    values = np.random.default_rng(0).normal(size=(2, len(time), *sizes.values()))
    return xr.DataArray(values, {"time": time}, ("each", "time", *sizes))


def test_empty_ends_do_not_raise_the_degree_that_is_stated():
    x, y = monthly_noise(100).where(lambda each: each.time.dt.year < 1945)
    for analysis in (flow, effect):
        assert "polynomial in time of degree 2," in analysis(x, y).causal.describe().methods


def test_a_forecast_between_seasons_is_not_said_to_have_no_lead():
    x, y = monthly_noise(60)
    result = skill(x.causal.seasonal_mean("MAM"), y.causal.seasonal_mean("JJA"))
    methods = result.causal.describe().methods
    assert "0 years" not in methods
    assert "MAM to JJA, 3 months later" in methods


@pytest.mark.filterwarnings("error::xcausal.CausalWarning")
@pytest.mark.parametrize("method", ["pcmciplus", PCMCI(tau_min=0)])
def test_a_scan_of_seasons_from_lag_zero_is_not_said_to_take_last_year(method):
    x, y = (each.causal.seasonal_mean("JJA") for each in monthly_noise(60))
    both = xr.Dataset({"x": x, "y": y})
    for result in (flow(x, y, method=method), graph(both, method=method)):
        assert "last year" not in str(result.causal.describe())
    with pytest.warns(CausalWarning, match="from the year before"):
        assert "last year" in str(graph(both, method="pcmci").causal.describe())


@pytest.mark.parametrize(
    ("method", "note"), [(PCMCIPlus(1), "undirected"), (PCMCI(1, 0), "no direction")]
)
def test_a_link_without_a_direction_counts_once(method, note):
    a, b, c = xr.DataArray(np.random.default_rng(0).normal(size=(3, 300)), dims=("each", "time"))
    found = graph(xr.Dataset({"a": a, "b": a + b, "c": c}), method=method, alpha=0.001)
    assert found.significant.sum() == 2
    parts = {
        "1 of the 9 links": found,  # six at lag 1, and three pairs at lag 0
        "1 of the 3 links": found.sel(lag=0),
        "1 of the 2 links": found.sel(source=["b"], lag=0),
        "1 of the 5 links": found.causal.strongest("lag"),
        "1 of the 7 links": found.sel(source=["b", "a"], target=["c", "a", "b"]),
    }
    for count, part in parts.items():
        assert f"Significant in {count}." in repr(part.causal)
        assert repr(part.causal).count(f"({note})") == 1


def test_a_stacked_graph_is_described():
    nodes = xr.DataArray(np.random.default_rng(0).normal(size=(3, 300)), dims=("node", "time"))
    found = graph(nodes, "node", method=PCMCI(1)).stack(pair=["source", "target"])
    assert "Significant in" in str(found.causal.describe())


def test_the_way_back_along_a_directed_link_is_not_called_insignificant():
    a, b, c = xr.DataArray(np.random.default_rng(0).normal(size=(3, 600)), dims=("each", "time"))
    found = graph(xr.Dataset({"a": a, "b": b, "c": a + b + c}), method=PCMCIPlus(0))
    assert "points the other way" in repr(found.sel(source="c", target="a", lag=0).causal)
    assert "Significant (" in repr(found.sel(source="a", target="c", lag=0).causal)


def test_a_lagged_link_is_not_the_twin_of_one_at_lag_zero():
    a, noise = xr.DataArray(np.random.default_rng(0).normal(size=(2, 300)), dims=("each", "time"))
    data = xr.Dataset({"a": a, "b": a + 2 * a.shift(time=1) + noise})
    peaks = graph(data, method=Correlation(1, 0), echo_guard=False).causal.strongest("lag")
    assert "2 of the 2 links" in repr(peaks.causal)


def test_each_of_many_undirected_links_is_listed_or_counted_once():
    common, *own = np.random.default_rng(0).normal(size=(7, 300))
    nodes = xr.DataArray(common + own, dims=("node", "time"))
    words = repr(graph(nodes, "node", method=Correlation(0, 0)).causal)
    assert "15 of the 15 links" in words
    assert words.count("(no direction)") == 12
    assert "and 3 weaker ones" in words
