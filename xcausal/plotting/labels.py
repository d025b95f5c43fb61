"""Where the labels of arrows, nodes and stations go. Places and sizes are x + iy, in points."""

from typing import Any

import numpy as np

from xcausal.plotting.page import Page

#: A label lies on its arrow, which leaves no doubt whose it is, if it hides no more than this.
_MOST_HIDDEN = 0.3


def gaps(centres: Any, size: Any, others: Any, sizes: Any) -> np.ndarray:
    """The distance from each rectangle (rows) to each of the others; negative if they overlap."""
    apart, reach = np.subtract.outer(centres, others), (size + sizes) / 2
    x, y = np.abs(apart.real) - reach.real, np.abs(apart.imag) - reach.imag
    return np.where((x > 0) & (y > 0), np.hypot(x, y), np.maximum(x, y))


def place_labels(page: Page, arrows: list[Any], sizes: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The centre of each label: on or beside its arrow, and clear of `nodes` and of all words.

    An arrow is its points and its width, and `nodes` are points on their outlines.
    """
    words, fractions = page.boxes(page.ax.texts), np.linspace(0.15, 0.8, 21)
    choices = []
    for (curve, width), size in zip(arrows, sizes, strict=True):
        steps = (fractions * (curve.size - 1)).astype(int)
        on, left = curve[steps], 1j * np.exp(1j * np.angle(np.gradient(curve)[steps]))
        reach = np.abs(left.real) * size.real + np.abs(left.imag) * size.imag
        aside = left * (reach / 2 + width / 2 + 1.5)
        spots = np.concatenate([on, on + aside, on - aside])
        costs = np.add.outer([0, 0.7, 0.9], 1.5 * np.abs(fractions - 0.47)).ravel()
        fixed = np.hstack([gaps(spots, size, *words), gaps(spots, size, nodes, 1 + 1j)])
        costs += 6 * _crowding(fixed, 2)
        for other, pen in arrows:
            apart = gaps(spots, size, other[::4], pen * (1 + 1j))
            if other is curve:
                hides_head = (apart[:, -apart.shape[1] // 6 :] < 0).any(1)
                costs += 5 * (hides_head | ((apart < 0).mean(1) > _MOST_HIDDEN))
            else:
                costs += 1.5 * _crowding(apart, 5)
        choices.append((spots, costs))
    return _settle(page, choices, sizes, gap=7)


def place_names(
    page: Page, nodes: np.ndarray, diameter: float, sizes: np.ndarray, ink: np.ndarray
) -> np.ndarray:
    """The centre of each node's name: beside it, and off the points of `ink`."""
    around, node = np.exp(2j * np.pi * np.arange(16) / 16), diameter * (1 + 1j)
    # From a centre to the outline of a unit square, which has its corners cut.
    around /= np.maximum(np.abs(around.real), np.abs(around.imag)) ** 0.8
    choices = []
    for place, size in zip(nodes, sizes, strict=True):
        reach = (size + node) / 2 + 1 + 1.5j
        spots = place + around.real * reach.real + 1j * around.imag * reach.imag
        covered = gaps(spots, size, ink, 2 + 2j) < 0
        # Arrows end beside the node, and a name must not hide their heads.
        costs = np.log1p(covered @ np.where(np.abs(ink - place) < 18, 3, 1))
        costs += 6 * _crowding(gaps(spots, size, nodes, node), 0.5)
        choices.append((spots, costs + 0.2 * np.abs(around.real * around.imag)))
    return _settle(page, choices, sizes, gap=2)


def _settle(page: Page, choices: list[Any], sizes: np.ndarray, gap: float) -> np.ndarray:
    """Move each label in turn to the cheapest of its spots: in the axes, and off the others."""
    centres, frame = np.full(len(choices), 1e9 + 0j), complex(*page.size)
    for _ in range(3):
        for number, ((spots, costs), size) in enumerate(zip(choices, sizes, strict=True)):
            centres[number] = 1e9
            overhang = np.maximum(gaps(spots, size, frame / 2, frame - 2 * size), 0)
            crowding = _crowding(gaps(spots, size, centres, sizes), gap)
            centres[number] = spots[(costs + overhang + 6 * crowding).argmin()]
    return centres


def _crowding(apart: np.ndarray, wanted: float) -> np.ndarray:
    """For each row: 0 if nothing is nearer than `wanted`, 1 at a touch, and up to 2."""
    return np.clip(1 - apart.min(1) / wanted, 0, 2)
