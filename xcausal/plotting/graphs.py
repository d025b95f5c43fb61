"""Causal graphs: which links are drawn, and what is written on them."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from xcausal.plotting import text
from xcausal.plotting.colors import Scale, choose_scale
from xcausal.plotting.ring import Ring
from xcausal.plotting.subject import Subject
from xcausal.plotting.view import Key, Panel, View, symbol

#: Beyond this many lines of text on arrows, they show their lags alone; then nothing.
_MOST_LINES, _MOST_LAG_LABELS = 24, 48


class Link(NamedTuple):
    """One arrow. `value` is that of its strongest lag, which comes first in `lags`."""

    source: int
    target: int
    value: float
    lags: tuple[int, ...]

    @property
    def ends(self) -> tuple[int, int]:
        """Its source and target."""
        return self.source, self.target

    @property
    def directed(self) -> bool:
        """A link at lag 0 has no direction."""
        return self.lags != (0,)

    def label(self, with_value: bool) -> str:
        """Its strength over its lags, or its lags alone."""
        lags = ", ".join(map(str, self.lags[:3])) + ("…" if len(self.lags) > 3 else "")
        return text.number(self.value, "#.2g") + (lags and f"\nlag {lags}") if with_value else lags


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

    rigid, least_width = True, 3.0

    def prepare(self, whole: Subject) -> dict[str, Any]:
        # All panels are labelled and sized alike.
        whole = _square(whole).ordered(..., *self.dims)
        others = {dim: size for dim, size in whole.array.sizes.items() if dim not in self.dims}
        graphs = [
            find_links(whole.at(dict(zip(others, index, strict=True))))
            for index in np.ndindex(*others.values())
        ]
        arrows = max(sum(link.source != link.target for link in links) for links in graphs)
        self._lagged = "lag" in whole.array.coords
        self._with_values = arrows * (1 + self._lagged) <= _MOST_LINES
        self._labelled = self.options.add_labels and (
            self._with_values or (self._lagged and arrows <= _MOST_LAG_LABELS)
        )
        loops = [link for links in graphs for link in links if link.source == link.target]
        self._loop_label = max(map(self._label, loops), key=len, default=None)
        # Lags make long labels, which would squeeze the ring.
        self.aspect, self.height = 1.3 if self._lagged and loops else 1.15, 3.6
        if whole.array.sizes["source"] == 2:
            self.aspect, self.height = 3.0, 1.2
        return {}

    def _label(self, link: Link) -> str:
        return link.label(self._with_values) if self._labelled else ""

    def scale(self, whole: Subject) -> Scale:
        whole = _square(whole).ordered("source", "target", ...)
        cross = ~np.eye(whole.array.sizes["source"], dtype=bool)
        values = whole.values[cross]
        if whole.significant is not None and whole.significant[cross].any():
            values = values[whole.significant[cross]]
        return choose_scale(values, **{"robust": False, **self.options.scale})

    def draw(self, panel: Panel, scale: Scale) -> None:
        subject = _square(panel.subject)
        ring = Ring(panel.ax, text.labels(subject.array["source"]), self.aspect, self._loop_label)
        ring.draw_nodes()
        links, arrows = find_links(subject), []
        between = Counter(frozenset(link.ends) for link in links)
        for link in sorted(links, key=lambda link: abs(link.value)):
            if link.source == link.target:
                ring.draw_loop(link.source, self._label(link))
                continue
            strength = min(abs(link.value) / np.abs(scale.levels).max(), 1)
            style = {"color": scale.colors(np.array([link.value]))[0], **self.options.artist}
            width = (0.25 + 0.75 * strength) * ring.pen
            paired = between[frozenset(link.ends)] > 1
            course = ring.draw_arrow(link.ends, link.directed, paired, width, style)
            arrows.append((course, width, self._label(link)))
        if self._labelled:
            ring.label_arrows(arrows[::-1])

    def key(self, whole: Subject) -> Key:
        words = text.join(
            "" if whole.significant is None else whole.criterion,
            "labelled with its lags" if self._labelled and not self._with_values else "",
        )
        return [(symbol(marker="$→$", markersize=9, markeredgewidth=0), words)] if words else []


def _square(subject: Subject) -> Subject:
    """With the targets in the order of the sources."""
    sources, targets = (subject.array.get_index(dim) for dim in ("source", "target"))
    return subject.at({"target": targets.get_indexer(sources)})
