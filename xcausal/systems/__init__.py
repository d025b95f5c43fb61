"""Simulations whose causal links are known. `true_links` reads the answer from any of them.

The random ones take ``rng``, a seed or a Generator. The default seed is fixed, so that a call
gives the same series every time; ``rng=None`` gives new ones.
"""

from xcausal.systems.labels import true_links
from xcausal.systems.linear import linear_sde, six_node_network
from xcausal.systems.logistic import logistic_pair
from xcausal.systems.oscillators import lorenz_pair, rossler
from xcausal.systems.pte_models import pte_model
from xcausal.systems.random_network import random_network
from xcausal.systems.tropical import tropical_sst

__all__ = [
    "linear_sde",
    "logistic_pair",
    "lorenz_pair",
    "pte_model",
    "random_network",
    "rossler",
    "six_node_network",
    "tropical_sst",
    "true_links",
]
