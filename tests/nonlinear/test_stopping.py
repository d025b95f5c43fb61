"""Permutation tests that stop early."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xcausal
from xcausal.methods.base import Draws, Links
from xcausal.methods.pcmci.nonlinear import CellTester

DRAWS = 199


class Scripted(CellTester):
    """A statistic against given draws, which counts those that it hands out."""

    def __init__(self, statistic, null, stop_after):
        super().__init__(self.scripted, Draws(len(null), 0), stop_after)
        self.statistic, self.null, self.made = statistic, null, 0

    def scripted(self, x, y, z):
        return self.statistic, map(self.counted, np.array_split(self.null, 20))

    def counted(self, batch):
        self.made += len(batch)
        return batch


@given(st.integers(0, 1000), st.floats(0, 1), st.none() | st.integers(1, 30), st.floats(0.01, 0.9))
def test_p_is_besag_and_cliffords_and_a_verdict_agrees_with_it(seed, statistic, stop_after, level):
    null = np.random.default_rng(seed).random(DRAWS) ** 4
    reached = np.flatnonzero(null >= statistic - 1e-12)
    expected = (1 + len(reached)) / (1 + DRAWS)
    if stop_after and len(reached) >= stop_after:
        expected = stop_after / (1 + reached[stop_after - 1])
    tester = Scripted(statistic, null, stop_after)
    assert (tester(0, 1, [], level=level)[1] <= level) == (expected <= level)
    assert tester(0, 1, []) == (statistic, expected)


def test_absent_links_need_few_draws_and_keep_their_rate():
    values = np.random.default_rng(0).random((2000, 1 + DRAWS))
    testers = [Scripted(row[0], row[1:], 10) for row in values]
    p_values = np.array([tester(0, 1, [])[1] for tester in testers])
    for level in 0.01, 0.05, 0.2, 0.5:
        assert np.mean(p_values <= level) == pytest.approx(level, abs=3 * np.sqrt(level / 2000))
    assert np.mean([tester.made for tester in testers]) < DRAWS / 4


@pytest.mark.parametrize("test", [xcausal.CMIknn(0.1, stop_after=10), xcausal.CMIsymb(3, 10)])
def test_a_link_keeps_its_small_p_value(test):
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    source = xr.DataArray(x, dims="time")
    method = xcausal.PCMCI(tau_max=2, independence=test)
    found = xcausal.flow(
        source, source.shift(time=1) ** 2 + noise, method=method, n_resamples=DRAWS, rng=0
    )
    linked, absent = found.p_value.values
    assert linked == 1 / (1 + DRAWS)
    assert 10 / absent == pytest.approx(round(10 / absent))


@pytest.mark.parametrize("kind", [xcausal.CMIknn, xcausal.CMIsymb])
def test_stop_after_is_a_count_and_lowers_the_estimate_of_the_time(kind):
    with pytest.raises(ValueError, match="stop_after"):
        kind(stop_after=0)
    full, early = (
        xcausal.PCMCI(independence=kind(stop_after=count)).seconds(
            Links((0,), (1,)), 500, Draws(999, 0)
        )
        for count in (None, 10)
    )
    assert full > 4 * early > 0
