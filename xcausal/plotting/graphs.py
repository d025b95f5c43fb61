"""Causal graphs: which links are drawn, and their nodes, arrows and words in a ring.

Places are complex numbers, x + iy.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path
from matplotlib.patheffects import Normal, Stroke

from xcausal.plotting import spelling
from xcausal.plotting.colors import INK, ColorScale, choose_scale
from xcausal.plotting.data import CONFLICT, UNDIRECTED, PlotData
from xcausal.plotting.labels import Arrow, Rect, place_labels
from xcausal.plotting.legend import UNORIENTED_WORDS, Entries, symbol
from xcausal.plotting.page import BACKING, LITERAL, Page, size_of
from xcausal.plotting.titles import join
from xcausal.plotting.view import View

#: A larger graph is a matrix, or on a map has no names.
MOST_NODES = 30
#: From 0 to 1 along an arrow.
ALONG = np.linspace(0, 1, 240)
#: Beyond this many lines of text on arrows, they show their lags alone; then nothing.
_MOST_LINES, _MOST_LAG_LABELS = 24, 48
#: An arrow's label beside a node's name, and a letter's width beside its font's size.
_SMALL, _LETTER = 0.85, 0.6
#: The dashes of a conflicting link, in points.
_DASHES = np.array([4.0, 2.5])


class Edge(NamedTuple):
    """One arrow. `value` is that of its strongest lag, which comes first in `lags`."""

    source: int
    target: int
    value: float
    lags: tuple[int, ...]
    #: 0 for a directed link, else `UNDIRECTED` or `CONFLICT`.
    kind: int


class Canvas:
    """Draws nodes, arrows and words on axes of equal scales, and remembers the room they take.

    `font` is the size of a node's name.
    """

    def __init__(self, ax: Axes, points: float, font: float) -> None:
        #: `points` is the number of points to a unit of the axes.
        self.ax, self.points, self.font = ax, points, font
        #: The centre and size, in points, of each thing that labels must avoid.
        self.taken: list[tuple[complex, complex]] = []
        low, high = np.transpose([ax.get_xlim(), ax.get_ylim()]) @ [1, 1j] * points
        self.frame = Rect((low + high) / 2, high - low)

    def node(self, place: complex, radius: float) -> None:
        """Draw a white circle."""
        look: Any = {"facecolor": "white", "edgecolor": INK, "linewidth": 0.8, "zorder": 3}
        self.ax.add_patch(Circle((place.real, place.imag), radius, clip_on=False, **look))
        self.avoid(place + radius * np.exp(2j * np.pi * ALONG[::6]))

    def arrow(self, curve: np.ndarray, headed: bool, width: float, **style: Any) -> None:
        """Draw a line along the curve, which NaN breaks, with or without a head at its end."""
        length, along = 2.4 + 1.1 * width, distances(curve) * self.points
        if headed:
            # The head follows the last segment, which must be longer than it.
            body = curve[along[-1] - along > length + 1.2 * width]
            curve = np.append(body if body.size else curve[0], curve[-1])
        drawn = np.isfinite(curve)
        codes = np.where(np.append(False, drawn[:-1]), Path.LINETO, Path.MOVETO)
        head = f"-|>,head_length={length},head_width={0.42 * length}" if headed else "-"
        look: Any = {"linewidth": width, "joinstyle": "miter", "capstyle": "butt", "zorder": 2}
        look |= {"in_layout": False, "clip_on": False, **style}
        path = Path(xy(curve[drawn]), codes[drawn])
        self.ax.add_patch(FancyArrowPatch(path=path, arrowstyle=head, **look))

    def write(self, place: complex, words: str, size: float, **style: Any) -> None:
        """Write the words, by default centred on the place."""
        style = {"ha": "center", "va": "center", "zorder": 4, "linespacing": 1.0, **style}
        self.ax.text(place.real, place.imag, words, size=size, in_layout=False, **style, **LITERAL)
        box = size_of(words, size)
        to_centre = {"left": 0.5, "bottom": 0.5, "center": 0.0, "right": -0.5, "top": -0.5}
        shift = complex(box.real * to_centre[style["ha"]], box.imag * to_centre[style["va"]])
        self.taken.append((place * self.points + shift, box))

    def avoid(self, outline: np.ndarray) -> None:
        """Keep labels off these places."""
        self.taken += [(place * self.points, 1 + 1j) for place in outline]


class Graph(View):
    """The base of graphs. Colour and width show the strength of links between different nodes."""

    fixed_aspect, least_width = True, 3.0
    scale: ColorScale
    #: Of more linked pairs than this, a panel shows the strongest.
    most_pairs = MOST_NODES**2

    def prepare(self, whole: PlotData) -> None:
        # All panels are labelled and sized alike.
        whole = whole.ordered(..., *self.dims)
        others = {dim: size for dim, size in whole.array.sizes.items() if dim not in self.dims}
        places = (dict(zip(others, at, strict=True)) for at in np.ndindex(*others.values()))
        graphs = [self.find_edges(whole.at(place)) for place in places]
        self.edges = [edge for edges in graphs for edge in edges]
        self.loops = [edge for edge in self.edges if edge.source == edge.target]
        self.names = spelling.labels(whole.array["source"])
        arrows = max(sum(edge.source != edge.target for edge in edges) for edges in graphs)
        self.needs_colorbar = arrows > 0
        self.lagged = "lag" in whole.layers
        self._with_values = arrows * (2 if self.lagged else 1) <= _MOST_LINES
        fitting = self._with_values or (self.lagged and arrows <= _MOST_LAG_LABELS)
        self._labelled = self.options.add_labels and fitting and len(self.names) <= MOST_NODES

        whole = whole.ordered("source", "target", ...)
        cross = ~np.eye(len(self.names), dtype=bool)
        values, shown = whole.values[cross], _shown(whole)[cross]
        values = values[shown] if shown.any() else values
        self.scale = choose_scale(values, values, **{"robust": False, **self.options.scale})
        linked = shown.any(-1) if "lag" in self.dims else shown
        self._most_linked = int(linked.sum(0).max())

    def find_edges(self, data: PlotData) -> list[Edge]:
        """The links of one `square` graph, whose dimensions are source, target and perhaps lag."""
        count, lags, kinds = (
            data.array.sizes["source"],
            data.layer("lag") if "lag" in data.layers else None,
            data.unoriented,
        )
        # Only PCMCI+ and a stated model can direct a link at lag 0.
        oriented = "link" in data.layers and data.tested
        if lags is not None and not oriented and not data.name.endswith("effect"):
            kinds = np.where(lags == 0, UNDIRECTED, 0)
        layers = data.values, _shown(data), kinds, data.values if lags is None else lags
        values, shown, kinds, lag = (each.reshape(count, count, -1) for each in layers)

        pairs = np.argwhere(shown.any(-1))
        own = pairs[:, 0] == pairs[:, 1]
        strengths = np.where(shown, np.abs(values), 0).max(-1)[*pairs.T]
        ranks = np.argsort(np.where(own, 1, -strengths), kind="stable").argsort()
        edges = []
        for source, target in pairs[own | (ranks < self.most_pairs)].tolist():
            pair = source, target
            for kind in np.unique(kinds[pair]).tolist():
                found = np.flatnonzero(shown[pair] & (kinds[pair] == kind))
                twin = kind and source >= target and shown[target, source, found].all()
                if found.size and not twin:
                    found = found[np.argsort(-np.abs(values[pair][found]), kind="stable")]
                    which = [] if lags is None else lag[pair][found].astype(int).tolist()
                    edges.append(Edge(source, target, values[pair][found[0]], tuple(which), kind))
        return edges

    def label(self, edge: Edge) -> str:
        """An edge's strength over its lags, its lags alone, or nothing, as there is room."""
        lags = ", ".join(map(str, edge.lags[:3])) + ("…" if len(edge.lags) > 3 else "")
        if not (self._labelled and self._with_values):
            return lags if self._labelled else ""
        strength = spelling.number(edge.value, ".0f" if abs(edge.value) >= 99.5 else "#.2g")
        return f"{strength}\nlag {lags}" if lags else strength

    def draw_edges(self, canvas: Canvas, curves: dict[Edge, np.ndarray], pen: float) -> None:
        """Draw each edge along its curve, the strongest on top and `pen` points wide.

        The labels keep clear of what is on the canvas, so the nodes come first.
        """
        arrows: list[Arrow] = []
        words: list[str] = []
        for edge in sorted(curves, key=lambda edge: abs(edge.value)):
            curve, along = curves[edge], distances(curves[edge]) * canvas.points
            width = pen * (0.25 + 0.75 * min(abs(edge.value) / np.abs(self.scale.levels).max(), 1))
            if not edge.kind:  # on a short arrow, a wide one's head would leave no shaft
                width = min(width, max(along[-1] / 14, 0.8))
            sign = {0: "→", UNDIRECTED: "—", CONFLICT: "×"}[edge.kind]
            style = {
                "gid": f"{self.names[edge.source]} {sign} {self.names[edge.target]}",
                "color": self.scale.colors(np.array([edge.value]))[0],
                # The outline keeps a weak link, which is nearly white, in sight.
                "path_effects": [Stroke(linewidth=width + 0.6, foreground="0.25"), Normal()],
            }
            gaps = (along % _DASHES.sum() >= _DASHES[0]) & (edge.kind == CONFLICT)
            dashed = np.where(gaps, np.nan, curve)
            canvas.arrow(dashed, edge.kind == 0, width, **style | self.options.artist)

            pieces = np.split(curve, np.flatnonzero(np.isnan(curve)))
            longest = max((each[np.isfinite(each)] for each in pieces), key=len)
            words.insert(0, self.label(edge))
            size = size_of(words[0], _SMALL * canvas.font) + 2 + 1j
            arrows.insert(0, Arrow(longest * canvas.points, width, size))
        if self._labelled and arrows:
            centres = place_labels(arrows, Rect(*np.transpose(canvas.taken)), canvas.frame)
            for centre, label in zip(centres / canvas.points, words, strict=True):
                canvas.write(centre, label, _SMALL * canvas.font, bbox=BACKING | {"alpha": 1})

    def legend(self, whole: PlotData) -> Entries:
        entries: Entries = []
        if words := join(
            "" if not whole.tested else whole.passed,
            "labelled with its lags" if self._labelled and not self._with_values else "",
        ):
            words += "" if self.needs_colorbar else " (none found)"
            entries.append((symbol(marker="$→$", markersize=9, markeredgewidth=0), words))
        lines: dict[int, Any] = {UNDIRECTED: "solid", CONFLICT: (0, tuple(_DASHES / 1.8))}
        for kind in sorted({edge.kind for edge in self.edges} - {0}):
            line = Line2D([], [], color=INK, linewidth=1.2, linestyle=lines[kind])
            entries.append((line, UNORIENTED_WORDS[kind]))
        link = whole.layer("link")  # one without a direction has no coefficient
        if (np.isnan(whole.values) & (link >= UNDIRECTED)).any():
            entries.append((None, "links without a direction not drawn"))
        if self._most_linked > self.most_pairs:
            entries.append(
                (None, f"the {self.most_pairs} strongest of {self._most_linked:,} links")
            )
        return entries


class Ring(Graph):
    """Nodes on the unit circle. Self loops, which are far stronger than other links, are grey."""

    def prepare(self, whole: PlotData) -> None:
        super().prepare(whole)
        # Lags make long labels, which would squeeze the ring.
        self.aspect, self.height = 1.3 if self.lagged and self.loops else 1.15, 3.6
        if len(self.names) == 2:
            self.aspect, self.height = 3.0, 1.2

    def draw(self, ax: Any, data: PlotData, left: bool, bottom: bool) -> None:
        count, letters = len(self.names), max(map(len, self.names))
        first = np.pi if count == 2 else np.pi / 2 + (0 if count % 2 else np.pi / count)
        places = np.exp(1j * (first - 2 * np.pi * np.arange(count) / count))
        size = min(Page(ax).size / [self.aspect, 1]) * np.array([self.aspect, 1])
        font = float(np.clip(size[0] / 30, 6.5, 8.5))
        # The names go inside their circles if all of them fit.
        largest = min(0.33, 0.52 * np.sin(np.pi / count))
        needed = (_LETTER * letters + 1) * font / 2 / (size[0] / 3.8)
        inside = needed <= largest
        radius = min(max(needed, 0.17) if inside else 0.09, largest)
        loop = max(0.5 * radius, min(0.08, largest))
        rim = 1 + radius + (1.5 * loop if self.loops else 0)

        # Fill the axes, with room for the words that lie outside the ring.
        lines = max(map(self.label, self.loops), key=len, default="").splitlines()
        outer = np.full(count, _SMALL * max(map(len, lines), default=0))
        if not inside:
            outer = np.maximum(outer, [len(name) for name in self.names])
        wide = np.minimum(_LETTER * font * outer + 3, 0.3 * size[0])
        high = 1.15 * font * (len(lines) + (not inside)) + 3
        corners = np.concatenate([xy(places) - radius, xy(places) + radius, xy(places * rim)])
        points = min(
            *((size[0] / 2 - wide) / np.maximum(np.abs(places.real * rim), 0.1)),
            *(np.maximum(size - [6, 2 * high], 0.4 * size) / np.ptp(corners, axis=0)),
        )
        ends = (corners.min(0) + corners.max(0)) / 2 + np.outer([-0.5, 0.5], size / points)
        ax.set(xlim=ends[:, 0], ylim=ends[:, 1], aspect="equal")
        ax.set_axis_off()
        canvas, pen = Canvas(ax, points, font), min(points * radius / 2.5, 3.6)

        def write_outside(place: complex, words: str, lift: float, **style: Any) -> None:
            across = "center" if abs(place.real) < 0.05 else "left" if place.real > 0 else "right"
            up = "center" if abs(place.imag) < 0.45 else "bottom" if place.imag > 0 else "top"
            shift = 2 * place + 1j * (lift if up == "bottom" else -lift)
            canvas.write(place * rim + shift / points, words, ha=across, va=up, **style)

        for name, place in zip(self.names, places, strict=True):
            canvas.node(place, radius)
            if inside:
                canvas.write(
                    place, name, min(font, 2 * radius * points / (_LETTER * letters + 0.5))
                )
            else:
                write_outside(place, name, 0, size=font)

        edges, curves = self.find_edges(data), {}
        between = Counter(frozenset(edge[:2]) for edge in edges)
        for edge in edges:
            start, end = places[edge.source], places[edge.target]
            if edge.source == edge.target:
                circle = start * (1 + radius + loop * (0.5 - np.exp(-2j * np.pi * ALONG)))
                curve, name = (
                    circle[abs(circle - start) > radius + 1 / points],
                    self.names[edge.source],
                )
                canvas.arrow(curve, True, min(0.9, pen / 2), color="0.45", gid=f"{name} → {name}")
                canvas.avoid(curve[::8])
                if words := self.label(edge):
                    lift = 0 if inside else 1.15 * font
                    write_outside(start, words, lift, size=_SMALL * font, color="0.3")
                continue
            # An arrow bends to its own left, and more so if another joins the same nodes.
            share = 0 if edge.kind else 1 if between[frozenset(edge[:2])] > 1 else 0.4
            bend = 1j * (end - start) * share * min(0.12 / np.sqrt(abs(end - start)), 0.13)
            if count > 6:  # towards the middle too, clear of the nodes in between
                bend -= 0.1 * (start + end) * abs(end - start)
            curve, clear = bow(start, end, bend), radius + min(2 / points, 0.3 * radius)
            curves[edge] = curve[(abs(curve - start) > clear) & (abs(curve - end) > clear)]
        self.draw_edges(canvas, curves, pen)


def _shown(data: PlotData) -> np.ndarray:
    """The significant links, or all if there is no mask."""
    if data.tested:
        return data.significant
    # In a stated model, a link that is left out has an effect of exactly 0.
    return np.isfinite(data.values) & ((data.values != 0) | (data.name != "link_effect"))


def bow(start: complex, end: complex, bend: complex) -> np.ndarray:
    """Points along a parabola whose middle lies `bend` away from that of its chord."""
    return start + ALONG * (end - start) + 4 * ALONG * (1 - ALONG) * bend


def distances(curve: np.ndarray) -> np.ndarray:
    """The distance along a curve to each of its points, not counting its breaks."""
    return np.nancumsum(np.abs(np.diff(curve, prepend=curve[0])))


def xy(places: np.ndarray) -> np.ndarray:
    """The places as an array (n, 2) of x and y."""
    return np.column_stack([places.real, places.imag])
