"""Stippling and hatching of significant cells.

Both are laid out on the page whenever the figure is drawn, so they keep their spacing on any
grid, in any size of panel and after a zoom. No significant patch lies far from a mark.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection, PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import IdentityTransform
from scipy import ndimage
from scipy.spatial import KDTree

from xcausal.plotting.colors import INK
from xcausal.plotting.data import CONFLICT, UNDIRECTED, PlotData
from xcausal.plotting.legend import Entries, significance_entries, swatch, symbol
from xcausal.plotting.page import Page, xy

#: Links without a direction get rings and crosses in place of dots or lines.
_MARKERS = {UNDIRECTED: "o", CONFLICT: "x"}
#: In points: between dots, the least cell with its own dot, between lines, and along a line.
_LATTICE, _LEAST_CELL, _LINE_SPACING, _LINE_STEP = 3.2, 2.4, 3.0, 0.25
_INKS: Any = to_rgba_array([INK, "white"])
#: From x and y to the number of the cell there, in the flattened field, or -1.
_Locate = Callable[[np.ndarray, np.ndarray], np.ndarray]


def mark(ax: Axes, data: PlotData, centres: np.ndarray, locate: _Locate, dark: np.ndarray) -> None:
    """Stipple or hatch the significant cells, and mark those whose link has no direction.

    `centres` holds the cells' x and y, stacked. On those that are `dark`, the marks are white.
    """
    kinds = data.unoriented
    directed = data.significant & (kinds == 0) & (data.marking != "mask")
    for gid, chosen, marks in (
        ("significance", directed, Hatch() if data.marking == "hatch" else Stipple()),
        ("undirected", kinds == UNDIRECTED, Stipple(_MARKERS[UNDIRECTED])),
        ("conflict", kinds == CONFLICT, Stipple(_MARKERS[CONFLICT])),
    ):
        if chosen.any():
            marks.set(zorder=1.6, gid=gid, in_layout=False)
            marks.attach(ax, centres.reshape(2, -1), locate, chosen, dark.ravel())


def mark_entries(whole: PlotData) -> Entries:
    """The legend's entries for `mark`. A map with no marks still says what they would mean."""
    if not whole.tested:
        return []
    passed = symbol(marker="o", markersize=2, markeredgewidth=0)
    if whole.marking == "hatch":
        passed = symbol(marker=[(-1, -1), (1, 1)], markersize=6, markeredgewidth=0.5)
    look = {"markersize": 4, "markerfacecolor": "none", "markeredgewidth": 0.5}
    rings = {kind: symbol(marker=marker, **look) for kind, marker in _MARKERS.items()}
    entries = significance_entries(whole, passed, None, rings)
    if whole.marking == "mask":
        return [(swatch("white"), whole.failed), *(e for e in entries if e[0] is not passed)]
    return entries or [(passed, f"{whole.passed} (nowhere)")]


class _Marks(Collection):
    """Marks on the chosen cells, placed again when the axes' size or limits have changed."""

    def attach(
        self, ax: Axes, centres: np.ndarray, locate: _Locate, chosen: np.ndarray, dark: np.ndarray
    ) -> None:
        self.centres, self.locate, self.chosen, self.dark = centres, locate, chosen, dark
        self._placed_for: tuple[float, ...] = ()
        ax.add_collection(self, autolim=False)
        self.refresh()

    def draw(self, renderer: Any) -> None:
        self.refresh()
        super().draw(renderer)

    def refresh(self) -> None:
        page = Page(self.axes)
        if (state := (*page.size.round(1), *page.ax.viewLim.bounds)) != self._placed_for:
            self.place(page, page.from_data(*self.centres))
            self._placed_for = state

    def place(self, page: Page, centres: np.ndarray) -> None:
        """Place the marks, given the places of the cells."""
        raise NotImplementedError

    def under(self, page: Page, places: np.ndarray) -> np.ndarray:
        """The number of the cell under each place if it is chosen, and else -1."""
        cells = self.locate(*page.to_data(places))
        return np.where(np.append(self.chosen, False)[cells], cells, -1)

    def missed(self, page: Page, centres: np.ndarray, marks: Any, marked: Any) -> np.ndarray:
        """The cells that need a mark of their own, given the places and cells of those so far.

        These are the patches that fell between the marks, and thin arms that lie far from any.
        """
        # A mesh's neighbours would cost more than its figure.
        patches = self.chosen if self.chosen.ndim == 1 else ndimage.label(self.chosen)[0].ravel()
        cells = np.flatnonzero(self.chosen.ravel() & page.holds(centres))
        # Squares of the page, one lattice step wide.
        squares = tuple(xy(centres[cells] / _LATTICE).astype(int).T)
        near = np.zeros((page.size / _LATTICE).astype(int) + 2, bool)
        near[tuple(xy(marks / _LATTICE).astype(int).T)] = True
        near = ndimage.maximum_filter(near, 3)
        lost = ~near[squares] | ~np.isin(patches[cells], patches[marked])
        groups = np.column_stack([patches[cells], *squares])[lost]
        return cells[lost][np.unique(groups, axis=0, return_index=True)[1]]


class Stipple(_Marks, PathCollection):
    """A dot, or a `marker`, in each cell; where cells are too small for that, an even lattice."""

    def __init__(self, marker: str | None = None) -> None:
        shape, self._outlined = MarkerStyle(marker or "o"), marker is not None
        path = shape.get_path().transformed(shape.get_transform())
        super().__init__([path], transform=IdentityTransform())
        self.set(facecolor="none", edgecolor="none", linewidth=0.3 if marker else 0)

    def place(self, page: Page, centres: np.ndarray) -> None:
        # The distance between neighbouring cells, where the visible ones are crowded.
        shown = xy(centres[page.holds(centres)])
        spacing = np.sqrt(page.size.prod() / max(len(shown), 1))
        if spacing >= _LEAST_CELL and len(shown) > 1:
            steps = KDTree(shown).query(shown, [2])[0]
            spacing = np.percentile(steps[steps > 1e-6], 15) if (steps > 1e-6).any() else 0.0

        if spacing >= (_LATTICE if self._outlined else _LEAST_CELL):
            marked = np.flatnonzero(self.chosen)
            points, diameters = self.centres[:, marked], np.clip([0.22 * spacing], 0.9, 3)
        else:
            marked = self.under(page, lattice := page.lattice(_LATTICE))
            lattice, marked = lattice[marked >= 0], marked[marked >= 0]
            missed = self.missed(page, centres, lattice, marked)
            # A dot much larger than its cell would make specks look like a significant area.
            diameters = np.repeat([1, np.clip(0.7 * spacing, 0.5, 1)], [marked.size, missed.size])
            points = np.hstack([page.to_data(lattice), self.centres[:, missed]])
            marked = np.append(marked, missed)
        self.set(offsets=points.T, offset_transform=page.ax.transData)
        self.set_sizes((diameters * (2 if self._outlined else 1)) ** 2)
        (self.set_edgecolor if self._outlined else self.set_facecolor)(_INKS[1 * self.dark[marked]])


class Hatch(_Marks, LineCollection):
    """Diagonal lines that start and stop at the edges of the cells."""

    def __init__(self) -> None:
        super().__init__([], linewidths=0.35, capstyle="butt")

    def place(self, page: Page, centres: np.ndarray) -> None:
        width, height = page.size
        starts = np.arange(-height, width, _LINE_SPACING * np.sqrt(2))
        lines = np.add.outer(starts, np.arange(0, height, _LINE_STEP) * (1 + 1j))
        marked, shown = np.full(lines.shape, -1), page.holds(lines)
        marked[shown] = self.under(page, lines[shown])
        # A line ends where its colour changes, too.
        inks = np.where(marked >= 0, self.dark[marked], -1)
        first = (np.diff(inks, prepend=-1) != 0) & (inks >= 0)
        last = (np.diff(inks, append=-1) != 0) & (inks >= 0)
        seen = (inks >= 0) & ~first & ~last
        missed = self.missed(page, centres, lines[seen], marked[seen])
        strokes = np.add.outer([-0.5 - 0.5j, 0.5 + 0.5j], centres[missed])
        self.set_segments(list(page.to_data(np.hstack([[lines[first], lines[last]], strokes])).T))
        self.set_edgecolor(_INKS[1 * self.dark[np.append(marked[first], missed)]])
