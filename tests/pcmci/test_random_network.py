"""The paper's model, checked by regressing each series on its declared parents."""

import json

import numpy as np
import pytest
import xarray as xr

from xcausal.systems import true_links
from xcausal.systems.random_network import random_network

SHAPES = [
    lambda x: x,
    lambda x: (1 - 4 * np.exp(-(x**2) / 2)) * x,
    lambda x: (1 - 4 * x**3 * np.exp(-(x**2) / 2)) * x,
]


@pytest.mark.parametrize(("nonlinear", "shares"), [(False, [8, 0, 0]), (True, [4, 2, 2])])
def test_the_series_follow_the_declared_equations(nonlinear, shares):
    system = random_network(8, length=100_000, memory=[0.5], nonlinear=nonlinear, rng=1)
    links, found = json.loads(system.attrs["true_links"]), []
    for node in system.node.values:
        y = system.sel(node=node).values
        parents = [(i, lag) for i, j, lag in links if j == node and i != node]
        columns = [
            f(system.sel(node=i).values[2 - lag : -lag]) for i, lag in parents for f in SHAPES
        ]
        weights, squares, *_ = np.linalg.lstsq(np.column_stack([y[1:-1], *columns]), y[2:])
        assert weights[0] == pytest.approx(0.5, abs=0.01)
        assert squares[0] / len(y) == pytest.approx(1, abs=0.02)
        found.extend(abs(weights[1:]).reshape(-1, 3))
    assert np.allclose(np.sort(found), [0, 0, 0.287], atol=0.02)
    assert np.bincount(np.argmax(found, axis=1), minlength=3).tolist() == shares


@pytest.mark.parametrize(("size", "count"), [(2, 1), (3, 3), (30, 30)])
def test_each_cross_link_has_its_own_pair(size, count):
    for seed in range(5):
        links = true_links(random_network(size, memory=[0], rng=seed))
        assert links.sum() == count
        assert not links.values.diagonal().any()


def test_unstable_networks_are_drawn_again():
    runs = [random_network(4, memory=[0.95], coupling=0.5, rng=seed) for seed in range(30)]
    assert max(abs(run).max() for run in runs) < 1e5


def test_members_share_a_network_and_seeds_decide_it():
    ensemble = random_network(members=3, rng=2)
    assert ensemble.dims == ("time", "node", "member")
    xr.testing.assert_identical(ensemble.isel(member=0, drop=True), random_network(rng=2))
    assert (ensemble.std("member") > 0).all()
    assert random_network(rng=3).attrs != ensemble.attrs


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"size": 1}, "size must be"),
        ({"size": 64_800}, "limit of 10,000"),
        ({"length": 10**9}, "over the limit"),
        ({"coupling": np.nan}, "coupling must be"),
        ({"memory": 0.5}, "memory must be a sequence"),
        ({"memory": [0.5, 1]}, "Each value of memory"),
        ({"nonlinear": "no"}, "Unknown nonlinear"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        random_network(**settings)
