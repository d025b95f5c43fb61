"""The rivals in the benchmark of power, so that the comparison is a fair one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.pcmci_power import TAU_MAX, adaptive_lasso, by_target, pc
from xcausal.systems import true_links
from xcausal.systems.random_network import random_network


def test_the_pc_algorithm_matches_tigramite():
    peer = pytest.importorskip("tigramite.pcmci")
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr

    system = random_network(6, memory=[0.6, 0.9], members=1)
    analysis = peer.PCMCI(DataFrame(system.values[..., 0]), ParCorr())
    analysis.run_pc_stable(tau_max=TAU_MAX, pc_alpha=0.2, max_combinations=10)
    assert_allclose(by_target(pc, system, 6)[0], analysis.p_matrix[..., 1:], atol=1e-8)


def test_the_adaptive_lasso_recovers_an_easy_network():
    pytest.importorskip("sklearn")
    system = random_network(3, length=2000, memory=[0.5], members=1)
    found = by_target(adaptive_lasso, system, 3)[0] < 1e-4
    assert np.array_equal(found, true_links(system, range(1, TAU_MAX + 1)))
