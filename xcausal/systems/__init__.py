"""Seeded simulations whose causal links are known.

Each takes ``rng``, a seed or a Generator, and gives the same series on every call by default.
`true_links` reads the answer from any of them.
"""

from xcausal.systems.labels import true_links
from xcausal.systems.tropical import tropical_sst

__all__ = ["tropical_sst", "true_links"]
