"""Causal graphs: which links are drawn, and their nodes, arrows and words in a ring.

Places and sizes are those of `Page`: x + iy, in points.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path
from matplotlib.patheffects import Normal, Stroke

from xcausal.plotting import spelling
from xcausal.plotting.colors import INK, ColorScale, choose_scale
from xcausal.plotting.data import CONFLICT, UNDIRECTED, PlotData
from xcausal.plotting.labels import place_labels
from xcausal.plotting.legend import UNORIENTED_WORDS, Entries, symbol
from xcausal.plotting.page import BACKING, LITERAL, Page, size_of, xy
from xcausal.plotting.titles import join
from xcausal.plotting.view import View

#: A larger graph is a matrix, or on a map has no names.
MOST_NODES = 30
#: From 0 to 1 along an arrow.
_ALONG = np.linspace(0, 1, 240)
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


class Graph(View):
    """The base of graphs. Colour and width show the strength of links between different nodes."""

    fixed_aspect, least_width = True, 3.0
    scale: ColorScale
    #: Of more linked pairs than this, a panel shows the strongest.
    most_pairs = MOST_NODES**2

    def prepare(self, whole: PlotData) -> None:
        self.lagged = "lag" in whole.layers
        # All panels are labelled and sized alike.
        others = [dim for dim in whole.array.dims if dim not in self.dims]
        whole = whole.ordered(*self.dims, *others)
        graphs = [self.find_edges(whole.at(position)) for position in whole.positions(others)]
        self.edges = [edge for edges in graphs for edge in edges]
        self.loops = [edge for edge in self.edges if edge.source == edge.target]
        self.names = spelling.labels(whole.array["source"])
        arrows = max(sum(edge.source != edge.target for edge in edges) for edges in graphs)
        self.needs_colorbar = arrows > 0
        self._with_values = arrows * (2 if self.lagged else 1) <= _MOST_LINES
        fitting = self._with_values or (self.lagged and arrows <= _MOST_LAG_LABELS)
        self._labelled = self.options.add_labels and fitting and len(self.names) <= MOST_NODES

        cross = ~np.eye(len(self.names), dtype=bool)
        values, shown = whole.values[cross], _shown(whole)[cross]
        values = values[shown] if shown.any() else values
        self.scale = choose_scale(values, values, **{"robust": False, **self.options.scale})
        linked = shown.any(1) if "lag" in self.dims else shown
        self._most_linked = int(linked.sum(0).max())

    def find_edges(self, data: PlotData) -> list[Edge]:
        """The links of one graph, whose dimensions are source, target and perhaps lag."""
        count, kinds = data.array.sizes["source"], data.unoriented
        # Only PCMCI+ and a stated model can direct a link at lag 0.
        if not (data.tested and "link" in data.layers) and not data.name.endswith("effect"):
            kinds = np.where(data.layer("lag") == 0, UNDIRECTED, 0)
        layers = data.values, _shown(data), kinds, data.layer("lag")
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
                    which = lag[pair][found].astype(int).tolist() if self.lagged else []
                    edges.append(Edge(source, target, values[pair][found[0]], tuple(which), kind))
        return edges

    def label(self, edge: Edge) -> str:
        """An edge's strength over its lags, its lags alone, or nothing, as there is room."""
        lags = ", ".join(map(str, edge.lags[:3])) + ("…" if len(edge.lags) > 3 else "")
        if not (self._labelled and self._with_values):
            return lags if self._labelled else ""
        strength = spelling.number(edge.value, ".0f" if abs(edge.value) >= 99.5 else "#.2g")
        return f"{strength}\nlag {lags}" if lags else strength

    def draw_edges(
        self, page: Page, curves: dict[Edge, np.ndarray], nodes: Any, pen: float, font: float
    ) -> None:
        """Draw each edge along its curve, the strongest on top and `pen` points wide.

        The labels keep clear of the places in `nodes`, and of the words that are already there.
        """
        edges, arrows = sorted(curves, key=lambda edge: abs(edge.value)), []
        for edge in edges:
            curve, along = curves[edge], distances(curves[edge])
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
            _arrow(page, dashed, edge.kind == 0, width, **style | self.options.artist)
            pieces = np.split(curve, np.flatnonzero(np.isnan(curve)))
            arrows.append((max((each[np.isfinite(each)] for each in pieces), key=len), width))
        if self._labelled and edges:  # the strongest choose first
            words = [self.label(edge) for edge in edges[::-1]]
            sizes = np.array([size_of(each, _SMALL * font) + 2 + 1j for each in words])
            centres = place_labels(page, arrows[::-1], sizes, np.ravel(nodes))
            for centre, label in zip(centres, words, strict=True):
                write(page, centre, label, size=_SMALL * font, bbox=BACKING | {"alpha": 1})

    def legend(self, whole: PlotData) -> Entries:
        entries: Entries = []
        said = "labelled with its lags" if self._labelled and not self._with_values else ""
        if words := join(whole.passed if whole.tested else "", said):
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
            words = f"the {self.most_pairs} strongest of {self._most_linked:,} links"
            entries.append((None, words))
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
        ring = np.exp(1j * (first - 2 * np.pi * np.arange(count) / count))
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
        corners = np.concatenate([xy(ring) - radius, xy(ring) + radius, xy(ring * rim)])
        points = min(
            *((size[0] / 2 - wide) / np.maximum(np.abs(ring.real * rim), 0.1)),
            *(np.maximum(size - [6, 2 * high], 0.4 * size) / np.ptp(corners, axis=0)),
        )
        ends = (corners.min(0) + corners.max(0)) / 2 + np.outer([-0.5, 0.5], size / points)
        ax.set(xlim=ends[:, 0], ylim=ends[:, 1], aspect="equal")
        ax.set_axis_off()
        ax.apply_aspect()
        page = Page(ax)
        centres = page.from_data(ring.real, ring.imag)
        radius, loop, reach = points * radius, points * loop, points * (rim - 1) + 2
        pen = min(radius / 2.5, 3.6)

        def write_outside(node: int, words: str, lift: float, **style: Any) -> None:
            out = ring[node]
            across = "center" if abs(out.real) < 0.05 else "left" if out.real > 0 else "right"
            up = "center" if abs(out.imag) < 0.45 else "bottom" if out.imag > 0 else "top"
            place = centres[node] + out * reach + 1j * (lift if up == "bottom" else -lift)
            write(page, place, words, ha=across, va=up, **style)

        outlines = draw_nodes(page, centres, radius)
        for node, name in enumerate(self.names):
            if inside:
                fitting = 2 * radius / (_LETTER * letters + 0.5)
                write(page, centres[node], name, size=min(font, fitting))
            else:
                write_outside(node, name, 0, size=font)

        edges, curves = self.find_edges(data), {}
        between = Counter(frozenset(edge[:2]) for edge in edges)
        for edge in edges:
            start, end, out = centres[edge.source], centres[edge.target], ring[edge.source]
            if edge.source == edge.target:
                circle = start + out * (radius + loop * (0.5 - np.exp(-2j * np.pi * _ALONG)))
                curve, name = circle[abs(circle - start) > radius + 1], self.names[edge.source]
                _arrow(page, curve, True, min(0.9, pen / 2), color="0.45", gid=f"{name} → {name}")
                outlines = np.append(outlines, curve[::8])
                if words := self.label(edge):
                    lift = 0 if inside else 1.15 * font
                    write_outside(edge.source, words, lift, size=_SMALL * font, color="0.3")
                continue
            # An arrow bends to its own left, and more so if another joins the same nodes.
            share = 0 if edge.kind else 1 if between[frozenset(edge[:2])] > 1 else 0.4
            turn = np.angle(ring[edge.target] / out)
            bend = share * min(0.12 / np.sqrt(abs(end - start) / points), 0.13)
            if count > 6:  # towards the middle too, clear of the nodes in between
                bend += 0.2 * np.cos(turn / 2) * np.sign(turn)
            curve, clear = arc(start, end, bend), radius + min(2, 0.3 * radius)
            curves[edge] = curve[(abs(curve - start) > clear) & (abs(curve - end) > clear)]
        self.draw_edges(page, curves, outlines, pen, font)


def _shown(data: PlotData) -> np.ndarray:
    """The significant links, or all if there is no mask."""
    if data.tested:
        return data.significant
    # In a stated model, a link that is left out has an effect of exactly 0.
    return np.isfinite(data.values) & ((data.values != 0) | (data.name != "link_effect"))


def arc(start: complex, end: complex, bend: float) -> np.ndarray:
    """Points along a circle, whose middle lies `bend` times its chord to the left of that."""
    turn = 2 * np.arctan(2 * bend)
    chords = _ALONG * np.sinc(turn * _ALONG / np.pi) / np.sinc(turn / np.pi)
    return start + (end - start) * chords * np.exp(1j * turn * (1 - _ALONG))


def distances(curve: np.ndarray) -> np.ndarray:
    """The distance along a curve to each of its points, not counting its breaks."""
    return np.nancumsum(np.abs(np.diff(curve, prepend=curve[0])))


def draw_nodes(page: Page, places: np.ndarray, radius: float) -> np.ndarray:
    """Draw white circles, and return places along their outlines."""
    look: Any = {"facecolor": "white", "edgecolor": INK, "linewidth": 0.8, "zorder": 3}
    in_data = radius * np.ptp(page.ax.get_xlim()) / page.size[0]
    for centre in page.to_data(places).T:
        page.ax.add_patch(Circle(tuple(centre), in_data, clip_on=False, **look))
    return np.add.outer(places, radius * np.exp(2j * np.pi * _ALONG[::6]))


def write(page: Page, place: complex, words: str, **style: Any) -> None:
    """Write the words, by default centred on the place."""
    style = {"ha": "center", "va": "center", "zorder": 4, "linespacing": 1.0, **style}
    page.ax.text(*page.to_data(place), words, in_layout=False, **style, **LITERAL)


def _arrow(page: Page, curve: np.ndarray, headed: bool, width: float, **style: Any) -> None:
    """Draw a line along the curve, which NaN breaks, with or without a head at its end."""
    length, along = 2.4 + 1.1 * width, distances(curve)
    if headed:
        # The head follows the last segment, which must be longer than it.
        body = curve[along[-1] - along > length + 1.2 * width]
        curve = np.append(body if body.size else curve[0], curve[-1])
    drawn = np.isfinite(curve)
    codes = np.where(np.append(False, drawn[:-1]), Path.LINETO, Path.MOVETO)
    head = f"-|>,head_length={length},head_width={0.42 * length}" if headed else "-"
    look: Any = {"linewidth": width, "joinstyle": "miter", "capstyle": "butt", "zorder": 2}
    look |= {"in_layout": False, "clip_on": False, **style}
    path = Path(page.to_data(curve[drawn]).T, codes[drawn])
    page.ax.add_patch(FancyArrowPatch(path=path, arrowstyle=head, **look))
