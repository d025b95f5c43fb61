"""Stippling and hatching of significant cells.

Both are laid out on the page whenever the figure is drawn, so they keep their spacing on any
grid, in any size of panel and after a zoom. No significant patch lies far from a mark.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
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
from xcausal.plotting.page import Page

#: Links without a direction get rings and crosses in place of dots or lines.
_MARKERS = {UNDIRECTED: "o", CONFLICT: "x"}
#: In points: between dots, the least cell with its own dot, between lines, and along a line.
_LATTICE, _LEAST_CELL, _LINE_SPACING, _LINE_STEP = 3.2, 2.4, 3.0, 0.25
_INKS = to_rgba_array([INK, "white"])


@dataclass(frozen=True)
class MarkedCells:
    """The cells of one panel, in rows and columns or, for a mesh, along one axis."""

    #: Each cell's x and y in the axes' coordinates, along a last axis.
    centres: np.ndarray
    #: From x and y to the number of the cell there, in the flattened field, or -1.
    locate: Callable[[np.ndarray, np.ndarray], np.ndarray]
    significant: np.ndarray
    #: Where a mark must be white to be seen.
    dark: np.ndarray

    def under(self, points: np.ndarray) -> np.ndarray:
        """The number of the cell under each point if it is significant, and else -1."""
        cells = self.locate(points[..., 0], points[..., 1])
        return np.where(np.append(self.significant, False)[cells], cells, -1)

    def inks(self, cells: np.ndarray) -> Any:
        """The colour of a mark on each of the numbered cells."""
        return _INKS[self.dark.ravel()[cells].astype(int)]

    @cached_property
    def patches(self) -> np.ndarray:
        """For each cell of the flattened field, its patch of significant cells, or 0."""
        if self.significant.ndim == 1:  # a mesh's neighbours would cost more than its figure
            return self.significant
        return np.ravel(ndimage.label(self.significant)[0])

    def missed(self, page: Page, marks: np.ndarray, marked: np.ndarray) -> np.ndarray:
        """The cells that need a mark of their own, given the places and cells of those so far.

        These are the patches that fell between the marks, and thin arms that lie far from any.
        """
        places = page.from_data(self.centres.reshape(-1, 2))
        cells = np.flatnonzero(self.significant.ravel() & page.holds(places))
        # Squares of the page, one lattice step wide.
        squares = tuple((places[cells] / _LATTICE).astype(int).T)
        near = np.zeros((page.size / _LATTICE).astype(int) + 2, bool)
        near[tuple((marks / _LATTICE).astype(int).T)] = True
        near = ndimage.maximum_filter(near, 3)
        lost = ~near[squares] | ~np.isin(self.patches[cells], self.patches[marked])
        groups = np.column_stack([self.patches[cells], *squares])[lost]
        return cells[lost][np.unique(groups, axis=0, return_index=True)[1]]


def mark(ax: Axes, cells: MarkedCells, unoriented: np.ndarray, significance: str | None) -> None:
    """Stipple or hatch the significant cells, and mark those whose link has no direction."""
    layers: dict[str, _Marks] = {}
    directed = replace(cells, significant=cells.significant & (unoriented == 0))
    if significance in ("stipple", "hatch") and directed.significant.any():
        layers["significance"] = (Stipple if significance == "stipple" else Hatch)(ax, directed)
    for kind, name in ((UNDIRECTED, "undirected"), (CONFLICT, "conflict")):
        if (unoriented == kind).any():
            layers[name] = Stipple(
                ax, replace(cells, significant=unoriented == kind), _MARKERS[kind]
            )
    for name, marks in layers.items():
        marks.set(zorder=1.6, gid=name, in_layout=False)
        ax.add_collection(marks, autolim=False)
        marks.refresh()


def mark_entries(whole: PlotData, significance: str | None) -> Entries:
    """The legend's entries for `mark`. A map with no marks still says what they would mean."""
    if not whole.tested:
        return []
    passed = symbol(marker="o", markersize=2, markeredgewidth=0)
    if significance == "hatch":
        passed = symbol(marker=[(-1, -1), (1, 1)], markersize=6, markeredgewidth=0.5)
    look = {"markersize": 4, "markerfacecolor": "none", "markeredgewidth": 0.5}
    rings: Any = {kind: symbol(marker=marker, **look) for kind, marker in _MARKERS.items()}
    entries = significance_entries(whole, passed, None, rings)
    if significance == "mask":
        others = [entry for entry in entries if entry[0] is not passed]
        return [(swatch("white"), whole.failed), *others]
    return entries or [(passed, f"{whole.passed} (nowhere)")]


class _Marks(Collection):
    """A collection that places its marks again when the axes' size or limits have changed."""

    _placed_for: tuple[float, ...] = ()

    def place(self, page: Page) -> None:
        """Place the marks on axes of this size."""
        raise NotImplementedError

    def refresh(self) -> None:
        """Place the marks, unless they already suit the axes."""
        ax: Any = self.axes
        page = Page(ax)
        state = (*page.size.round(1), *ax.viewLim.bounds)
        if state != self._placed_for:
            self.place(page)
            self._placed_for = state

    def draw(self, renderer: Any) -> None:
        self.refresh()
        super().draw(renderer)


class Stipple(_Marks, PathCollection):
    """A dot in each significant cell; where cells are too small for that, an even lattice.

    With a `marker`, its outline takes the place of the dot.
    """

    def __init__(self, ax: Axes, cells: MarkedCells, marker: str | None = None) -> None:
        shape = MarkerStyle(marker or "o")
        path = shape.get_path().transformed(shape.get_transform())
        super().__init__([path], offset_transform=ax.transData, transform=IdentityTransform())
        self.set(facecolor="none", edgecolor="none", linewidth=0.3 if marker else 0)
        self._cells, self._outlined = cells, marker is not None

    def place(self, page: Page) -> None:
        cells, centres = self._cells, self._cells.centres.reshape(-1, 2)
        spacing = _cell_size(page.from_data(centres), page)
        if spacing >= (_LATTICE if self._outlined else _LEAST_CELL):
            marked = np.flatnonzero(cells.significant)
            points, diameters = centres[marked], np.clip([0.22 * spacing], 0.9, 3)
        else:
            lattice = page.lattice(_LATTICE)
            marked = cells.under(page.to_data(lattice))
            lattice, marked = lattice[marked >= 0], marked[marked >= 0]
            missed = cells.missed(page, lattice, marked)
            points = np.concatenate([page.to_data(lattice), centres[missed]])
            # A dot much larger than its cell would make specks look like a significant area.
            speck = np.clip(0.7 * spacing, 0.5, 1)
            diameters = np.repeat([1, speck], [marked.size, missed.size])
            marked = np.append(marked, missed)
        self.set_offsets(points)
        self.set_sizes((diameters * (2 if self._outlined else 1)) ** 2)
        (self.set_edgecolor if self._outlined else self.set_facecolor)(cells.inks(marked))


def _cell_size(centres: np.ndarray, page: Page) -> float:
    """The distance in points between neighbouring centres, where the visible ones are crowded."""
    shown = centres[page.holds(centres)]
    room = np.sqrt(page.size.prod() / max(len(shown), 1))
    if room < _LEAST_CELL or len(shown) < 2:
        return float(room)
    steps = KDTree(shown).query(shown, [2])[0]
    return float(np.percentile(steps[steps > 1e-6], 15)) if (steps > 1e-6).any() else 0.0


class Hatch(_Marks, LineCollection):
    """Diagonal lines that start and stop at the edges of significant cells."""

    def __init__(self, ax: Axes, cells: MarkedCells) -> None:
        super().__init__([], transform=ax.transData, linewidths=0.35, capstyle="butt")
        self._cells = cells

    def place(self, page: Page) -> None:
        cells, (width, height) = self._cells, page.size
        rise = np.arange(0, height, _LINE_STEP)
        starts = np.arange(-height, width, _LINE_SPACING * np.sqrt(2))
        lines = np.stack(np.broadcast_arrays(starts[:, None] + rise, rise), axis=-1)
        points, shown = page.to_data(lines), page.holds(lines)
        marked = np.full(shown.shape, -1)
        marked[shown] = cells.under(points[shown])
        # A line ends where its colour changes, too.
        inks = np.where(marked >= 0, cells.dark.ravel()[marked], -1)
        first = (np.diff(inks, prepend=-1) != 0) & (inks >= 0)
        last = (np.diff(inks, append=-1) != 0) & (inks >= 0)
        seen = (inks >= 0) & ~first & ~last
        missed = cells.missed(page, lines[seen], marked[seen])
        centres = page.from_data(cells.centres.reshape(-1, 2)[missed])
        strokes = page.to_data(np.stack([centres - 0.5, centres + 0.5], axis=1))
        self.set_segments([*np.stack([points[first], points[last]], axis=1), *strokes])
        self.set_edgecolor(cells.inks(np.append(marked[first], missed)))
