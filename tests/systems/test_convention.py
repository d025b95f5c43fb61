"""What every simulation promises: seeds, members, labels and its true links."""

from functools import partial

import numpy as np
import pytest
import xarray as xr

from xcausal import systems
from xcausal.systems.labels import describe

WITH_MEMBERS = {
    name: partial(getattr(systems, name), length=50)
    for name in ["linear_sde", "six_node_network", "rossler", "lorenz_pair", "pte_model"]
}
RANDOM = WITH_MEMBERS | {"tropical_sst": partial(systems.tropical_sst, 2)}
ALL = RANDOM | {"logistic_pair": partial(systems.logistic_pair, length=50)}


def cross_links(system):
    links = systems.true_links(system).to_series()
    return {f"{source}>{target}" for source, target in links.index[links] if source != target}


@pytest.mark.parametrize("name", RANDOM)
def test_the_seed_decides_the_series(name):
    simulate = RANDOM[name]
    xr.testing.assert_identical(simulate(), simulate())
    xr.testing.assert_identical(simulate(rng=7), simulate(rng=np.random.default_rng(7)))
    assert not simulate(rng=7).equals(simulate(rng=8))


@pytest.mark.parametrize("name", WITH_MEMBERS)
def test_more_members_leave_the_first_ones_alone(name):
    simulate = WITH_MEMBERS[name]
    first, second = (simulate(members=3).isel(member=n, drop=True) for n in range(2))
    xr.testing.assert_allclose(first, simulate(), rtol=1e-12)
    assert not first.equals(second)
    assert simulate(members=1).sizes["member"] == 1


@pytest.mark.parametrize("name", ALL)
def test_links_survive_a_file(name, tmp_path):
    system = ALL[name]()
    system.to_netcdf(tmp_path / "system.nc")
    reopened = xr.load_dataset(tmp_path / "system.nc")
    xr.testing.assert_identical(systems.true_links(reopened), systems.true_links(system))
    assert reopened.title.startswith("Simulated")


@pytest.mark.parametrize(
    ("simulate", "expected"),
    [
        (systems.linear_sde, "x2>x1"),
        (systems.six_node_network, "x1>x2 x2>x3 x3>x1 x4>x5 x5>x4 x6>x2 x6>x5"),
        (systems.logistic_pair, "x1>x2"),
        (partial(systems.logistic_pair, 0), ""),
        (partial(systems.logistic_pair, 0, anticipatory=True), "x1>x2"),
        (partial(systems.logistic_pair, 1, 0), ""),
        (systems.pte_model, "y>x"),
        (partial(systems.pte_model, "linear", 0), ""),
        (ALL["tropical_sst"], "driver>sst"),
        (lambda: systems.rossler(0.1, (1, 1, 1))[["x1", "y1", "z1"]], "x1>y1 x1>z1"),
        (lambda: systems.rossler(0)[["x1", "x2", "x3", "y1"]], "x1>x2 x1>x3 x2>x1 x3>x1"),
        (lambda: systems.lorenz_pair()[["x1", "y1"]], "y1>x1"),
    ],
)
def test_links_are_those_of_the_equations(simulate, expected):
    assert cross_links(simulate()) == set(expected.split())


@pytest.mark.parametrize("name", ALL)
def test_links_are_labelled_like_a_graph(name):
    system = (
        ALL[name]() if name != "tropical_sst" else systems.tropical_sst().isel(lat=[15], lon=[90])
    )
    xr.align(system.causal.graph().flow, systems.true_links(system), join="exact")


def test_links_by_lag():
    links = systems.true_links(systems.pte_model("M4"), lags=range(1, 5)).to_series()
    assert set(links.index[links]) == {("x", "x", 2), ("y", "x", 3), ("y", "y", 1)}
    with pytest.raises(ValueError, match="continuous time"):
        systems.true_links(systems.linear_sde(), lags=[1])


def test_links_of_an_array_follow_its_nodes():
    attrs = describe("pair", [(0, 2, np.int64(1))])
    array = xr.DataArray(np.zeros((5, 3)), {"node": range(3)}, ["time", "node"], attrs=attrs)
    assert cross_links(array) == cross_links(array.sel(node=[2, 0])) == {"0>2"}
    assert cross_links(array.sel(node=[0, 1])) == set()
    with pytest.raises(ValueError, match="'node' coordinate"):
        systems.true_links(array.drop_vars("node"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: systems.true_links(systems.linear_sde().x1), "whole simulation"),
        (lambda: systems.linear_sde([[0.1]]), "stationary"),
        (lambda: systems.linear_sde([[0.0]]), "stationary"),
        (lambda: systems.linear_sde([[-1, 0]]), "square"),
        (lambda: systems.linear_sde(noise=[1, 2, 3]), "noise"),
        (lambda: systems.linear_sde(dt=0), "dt"),
        (lambda: systems.linear_sde(length=10.5), "length"),
        (lambda: systems.linear_sde(length=10**6, members=10**6), "limit"),
        (lambda: systems.six_node_network(np.nan), "noise"),
        (lambda: systems.six_node_network(members=0), "members"),
        (lambda: systems.logistic_pair(1.5), "alpha"),
        (lambda: systems.logistic_pair(length=-1), "length"),
        (lambda: systems.logistic_pair(start=(0.4, 2)), "start"),
        (lambda: systems.rossler(frequencies=[1]), "two or three"),
        (lambda: systems.rossler(dt=1e6), "limit"),
        (lambda: systems.rossler(-50), "diverged"),
        (lambda: systems.lorenz_pair(np.nan), "coupling"),
        (lambda: systems.pte_model("M9"), "Choose from"),
        (lambda: systems.pte_model("M3", 0.2), "fixed coefficients"),
        (lambda: systems.tropical_sst(0), "years"),
    ],
)
def test_bad_settings_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
