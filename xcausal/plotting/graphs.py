"""Causal graphs: nodes on a circle, joined by curved arrows. Places are complex numbers."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path
from matplotlib.patheffects import Normal, Stroke

from xcausal.plotting import text
from xcausal.plotting.colors import INK, Scale, choose_scale
from xcausal.plotting.subject import Subject
from xcausal.plotting.view import Panel, View

#: With more arrows than this, their labels would hide them.
_MOST_LABELS = 24
_LOOP_COLOR = "0.45"


class Link(NamedTuple):
    """One arrow. `value` is that of its strongest lag, which comes first in `lags`."""

    source: int
    target: int
    value: float
    lags: tuple[int, ...]

    @property
    def directed(self) -> bool:
        """A link at lag 0 has no direction."""
        return self.lags != (0,)

    @property
    def label(self) -> str:
        """Its strength, over its lags."""
        lags = ", ".join(map(str, self.lags[:3])) + ("…" if len(self.lags) > 3 else "")
        return text.number(self.value) + (f"\nlag {lags}" if self.lags else "")


def find_links(subject: Subject) -> list[Link]:
    """The significant links of one graph, or all of them if there is no mask."""
    array = subject.array
    count = array.sizes["source"]
    shown = np.isfinite(subject.values) if subject.significant is None else subject.significant
    values, shown = subject.values.reshape(count, count, -1), shown.reshape(count, count, -1)
    lagged = "lag" in array.coords
    lags = np.atleast_1d(array["lag"].values) if lagged else np.ones(values.shape[-1], int)
    links = []
    for source, target in np.argwhere(shown.any(-1)).tolist():
        for at_once in (False, True):
            found = np.flatnonzero(shown[source, target] & ((lags == 0) == at_once))
            twin = at_once and source >= target and shown[target, source, found].all()
            if found.size and not twin:
                found = found[np.argsort(-np.abs(values[source, target, found]), kind="stable")]
                which = tuple(lags[found].tolist()) if lagged else ()
                links.append(Link(source, target, values[source, target, found[0]], which))
    return links


class Graph(View):
    """Colour and width show the strength of cross links. Self loops, far stronger, are grey."""

    aspect, height, rigid = 1.0, 4.2, True

    def scale(self, whole: Subject) -> Scale:
        whole = _square(whole).ordered("source", "target", ...)
        cross = ~np.eye(whole.array.sizes["source"], dtype=bool)
        values = whole.values[cross]
        if whole.significant is not None and whole.significant[cross].any():
            values = values[whole.significant[cross]]
        return choose_scale(values, **{"robust": False, **self.options.scale})

    def draw(self, panel: Panel, scale: Scale) -> None:
        subject = _square(panel.subject)
        links = find_links(subject)
        ring = _Ring(panel.ax, text.labels(subject.array["source"]), links)
        ring.draw_nodes()
        labelled = sum(link.source != link.target for link in links) <= _MOST_LABELS
        labelled &= self.options.add_labels
        widest = np.abs(scale.levels).max()
        cross = []
        for link in sorted(links, key=lambda link: abs(link.value)):
            if link.source == link.target:
                ring.draw_loop(link, labelled)
                continue
            width = (0.25 + 0.75 * min(abs(link.value) / widest, 1)) * ring.pen
            style = {"color": scale.colors(np.array([link.value]))[0], **self.options.artist}
            cross.append((link, ring.draw_arrow(link, width, style)))
        if labelled:
            ring.label_arrows(cross[::-1])


def _square(subject: Subject) -> Subject:
    """With the targets in the order of the sources."""
    sources, targets = (subject.array.get_index(dim) for dim in ("source", "target"))
    return (
        subject if sources.equals(targets) else subject.at({"target": targets.get_indexer(sources)})
    )


class _Ring:
    """The nodes, on the unit circle."""

    def __init__(self, ax: Axes, names: list[str], links: list[Link]) -> None:
        self.ax, self.names, count = ax, names, len(names)
        first = np.pi if count == 2 else np.pi / 2 + np.pi / count * (count % 2 == 0)
        self.places = np.exp(1j * (first - 2 * np.pi * np.arange(count) / count))
        largest = min(0.3, 0.45 * np.sin(np.pi / count))
        side = min(ax.bbox.size) * 72 / ax.figure.dpi
        self.font = float(np.clip(side / 36, 5, 8.5))
        needed = (0.3 * max(map(len, names)) + 0.5) * self.font / (side / 3.6)
        self.names_inside = needed <= largest
        self.radius = min(max(needed, 0.17), largest) if self.names_inside else min(0.08, largest)
        self.looped = {link.source: link for link in links if link.source == link.target}
        self.loop = max(0.6 * self.radius, min(0.08, largest))
        self.rim = 1 + self.radius + (1.6 * self.loop if self.looped else 0)
        reach = self.rim + (0.25 if self.looped else 0.05)
        if not self.names_inside:
            reach = self.rim / max(1 - 1.1 * max(map(len, names)) * self.font / side, 0.55)
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        ax.set_axis_off()
        #: Points per unit, and the width of the strongest arrow.
        self.points = side / (2 * reach)
        self.pen = min(self.points * self.radius / 2.5, 3.6, side / 70)

    def draw_nodes(self) -> None:
        for name, place in zip(self.names, self.places, strict=True):
            look = {"facecolor": "white", "edgecolor": INK, "linewidth": 0.8, "zorder": 3}
            self.ax.add_patch(Circle((place.real, place.imag), self.radius, **look))
            if self.names_inside:
                self._write(place, name, self.font)
            else:
                self._write_outside(place, name, self.font, lift=0.0)

    def draw_loop(self, link: Link, labelled: bool) -> None:
        outward = self.places[link.source]
        centre = outward * (1 + self.radius + 0.5 * self.loop)
        circle = centre - outward * self.loop * np.exp(-2j * np.pi * np.linspace(0, 1, 90))
        curve = circle[np.abs(circle - outward) > self.radius + 1 / self.points]
        self._arrow(curve, link, min(0.9, self.pen / 2), {"color": _LOOP_COLOR, "path_effects": []})
        if labelled and self.names_inside:
            self._write_outside(outward, link.label, 0.82 * self.font, lift=0.0, color="0.3")
        elif labelled:
            label = link.label.replace("\n", ", ")
            self._write_outside(outward, label, 0.82 * self.font, 1.25 * self.font, color="0.3")

    def draw_arrow(self, link: Link, width: float, style: dict[str, Any]) -> np.ndarray:
        """Bent to its own left, so that it clears the arrow coming back. Returns its course."""
        start, end = self.places[link.source], self.places[link.target]
        bend = 1j * (end - start) * 0.17 * link.directed / np.sqrt(max(abs(end - start), 0.3))
        t = np.linspace(0, 1, 120)
        curve = start + t * (end - start) + 4 * t * (1 - t) * bend * 0.8
        clear = self.radius + 2 / self.points
        curve = curve[(np.abs(curve - start) > clear) & (np.abs(curve - end) > clear)]
        # The outline keeps a weak link, which is nearly white, in sight.
        outline = [Stroke(linewidth=width + 0.6, foreground="0.3"), Normal()]
        self._arrow(curve, link, width, {"path_effects": outline, **style})
        return curve

    def _arrow(self, curve: np.ndarray, link: Link, width: float, style: dict[str, Any]) -> None:
        length = 2.4 + 1.1 * width
        # The head follows the last segment, which must be longer than it.
        body = curve[:-1][np.abs(curve[:-1] - curve[-1]) > (length + 1.5 * width) / self.points]
        curve = np.append(body if body.size else curve[0], curve[-1])
        head = f"-|>,head_length={length},head_width={0.42 * length}" if link.directed else "-"
        look = {"linewidth": width, "joinstyle": "miter", "capstyle": "butt", "zorder": 2, **style}
        arrow = FancyArrowPatch(path=Path(_xy(curve)), arrowstyle=head, **look)
        arrow.set_gid(
            f"{self.names[link.source]} {'→' if link.directed else '—'} {self.names[link.target]}"
        )
        self.ax.add_patch(arrow)

    def label_arrows(self, arrows: list[tuple[Link, np.ndarray]]) -> None:
        """Put each label on its arrow, where it is clearest of other arrows and labels."""
        taken = list(self.places)
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0, "alpha": 0.9}
        for link, curve in arrows:
            others = np.concatenate([[9], *(each for _, each in arrows if each is not curve)])
            spots = curve[curve.size // 5 : curve.size * 3 // 4 + 1]
            from_labels = np.abs(spots[:, None] - taken).min(1) * self.points / self.font
            from_arrows = np.abs(spots[:, None] - others).min(1) * self.points / self.font
            off_centre = np.abs(spots - curve[curve.size * 9 // 20])
            score = 2 * np.minimum(from_labels, 3.5) + np.minimum(from_arrows, 2) - off_centre
            taken.append(spots[score.argmax()])
            self._write(taken[-1], link.label, 0.82 * self.font, bbox=box)

    def _write(self, place: complex, words: str, size: float, **style: Any) -> None:
        style = {"ha": "center", "va": "center", "zorder": 4, "linespacing": 1.0, **style}
        self.ax.text(place.real, place.imag, words, size=size, **style, **text.LITERAL)

    def _write_outside(
        self, outward: complex, words: str, size: float, lift: float, **style: Any
    ) -> None:
        """Beyond the node and its loop; `lift` points further from the horizontal."""
        across = "center" if abs(outward.real) < 0.05 else "left" if outward.real > 0 else "right"
        up = "center" if abs(outward.imag) < 0.5 else "bottom" if outward.imag > 0 else "top"
        shift = 1j * lift * (1 if up == "bottom" else -1)
        place = outward * (self.rim + 2 / self.points) + shift / self.points
        self._write(place, words, size, ha=across, va=up, **style)


def _xy(places: np.ndarray) -> np.ndarray:
    return np.column_stack([places.real, places.imag])
