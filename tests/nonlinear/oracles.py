"""The statistics, written straight from their definitions, and a short way to ask a test."""

import numpy as np
from scipy.special import digamma
from scipy.stats import entropy, rankdata

from xcausal.methods.base import Draws


def ask(test, rows, draws=99, seed=0):
    """Column 0 against column 1, given the rest."""
    width = rows.shape[1]
    return test.prepare(rows, np.arange(width), Draws(draws, seed))(0, 1, range(2, width))


def knn_information(x, y, z, k):
    """Each argument is (rows, columns), without ties."""

    def distances(*parts):
        ranks = rankdata(np.hstack(parts), axis=0)
        return np.abs(ranks[:, None] - ranks).max(axis=2, initial=0)

    radius = np.sort(distances(x, y, z), axis=1)[:, [k]]
    k_z, k_xz, k_yz = ((distances(*parts) < radius).sum(1) for parts in ([z], [x, z], [y, z]))
    return digamma(k) + np.mean(digamma(k_z) - digamma(k_xz) - digamma(k_yz))


def symbol_information(rows):
    def joint(*columns):
        chosen = np.c_[np.zeros(len(rows)), rows[:, list(columns)], rows[:, 2:]]
        return entropy(np.unique(chosen, axis=0, return_counts=True)[1])

    return joint(0) + joint(1) - joint() - joint(0, 1)
