"""The legend: what the marks mean, and what a reader must know about the tests."""

import re
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xcausal.methods.outputs import Status
from xcausal.plotting.colors import INK, LAND, NO_ESTIMATE
from xcausal.plotting.data import CONFLICT, UNDIRECTED, Blank, PlotData
from xcausal.plotting.page import LITERAL, fold, size_of
from xcausal.plotting.spelling import number
from xcausal.plotting.titles import join
from xcausal.results.cautions import notable_cautions
from xcausal.results.recipe import Recipe
from xcausal.results.wording import listed

#: Each entry's handle and words. A note has None for a handle.
Entries = list[tuple[Any, str]]

UNORIENTED_WORDS = {UNDIRECTED: "undirected", CONFLICT: "conflicting directions"}
#: The p-values of a whole map or curve, and the words before each.
_OVERALL = {"field_p_value": "field p", "change_p_value": "change over time: p"}
_GID, _CAUTION = "xcausal legend", "caution: "
#: The "12%" of "in 12% of cells".
_SHARE = re.compile(r"(?<= in ).*?%(?= of )")


def swatch(color: str) -> Patch:
    """A patch of colour, as a handle."""
    return Patch(facecolor=color, edgecolor="0.4", linewidth=0.4)


def symbol(**style: Any) -> Line2D:
    """A marker, as a handle."""
    return Line2D([], [], **{"linestyle": "none", "color": INK, **style})


def significance_entries(whole: PlotData, passed: Any, failed: Any, unoriented: Any) -> Entries:
    """The marks of what is significant, what is not, and what has no direction, where present.

    `failed` is None if it has no mark, and `unoriented` has a handle for each kind of link.
    """
    entries: Entries = []
    kinds = whole.unoriented
    if (whole.significant & (kinds == 0)).any():
        entries.append((passed, f"directed, {whole.passed}" if kinds.any() else whole.passed))
    if failed is not None and whole.insignificant.any():
        entries.append((failed, whole.failed))
    return entries + [(unoriented[k], UNORIENTED_WORDS[k]) for k in unoriented if k in kinds]


def blank_entries(whole: PlotData) -> Entries:
    """The kinds of missing value that the figure has."""
    entries: Entries = []
    blanks, status = whole.blanks, whole.layer("status")
    if Blank.UNLABELLED in blanks:
        entries.append((swatch("white"), f"no winner at {whole.passed}"))
    if Blank.NO_DATA in blanks:
        entries.append((swatch(LAND), "no data"))
    failed = np.unique(status[blanks == Blank.FAILED])
    # An averaged status is no longer a flag.
    causes = [Status(flag).words for flag in failed if status.dtype.kind in "iu"]
    if "members" in Recipe(whole.attrs).settings:
        causes = [each.replace("samples", "members") for each in causes]
    if Blank.UNDEFINED in blanks:
        causes.append("undefined at lag 0")
    if failed.size or causes:
        words = f"no estimate ({join(*causes)})" if causes else "no estimate"
        entries.append((swatch(NO_ESTIMATE), words))
    return entries


def overall_p_values(data: PlotData, within: PlotData | None = None) -> list[str]:
    """Such as "field p = 0.012", for each that has one value in `data`, but not in `within`."""
    stated = [] if within is None else overall_p_values(within)
    found = []
    for name, words in _OVERALL.items():
        p = np.unique(data.layers.get(name, np.nan))
        if (p := p[np.isfinite(p)]).size == 1:
            found.append(f"{words} {_p_value(p[0])}")
    return [each for each in found if each not in stated]


def _p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"= {p:.2g}"


def notes(whole: PlotData, cell_dims: tuple[Any, ...]) -> Entries:
    """What the marks alone would not tell: what the call did, whole-map tests, and cautions.

    A colour shows the values along `cell_dims`, so no curve or panel can state their p-values.
    """
    recipe, done = Recipe(whole.attrs), []
    if all(each.settings.get("anomalies") for each in recipe.calls):
        done.append("on anomalies")
    # The guard changes no estimate, nor a mask of the user's own.
    if whole.tested and whole.passed != PlotData.passed and recipe.settings.get("echo_guard"):
        done.append("with echo guard")
    lines = [join(*done), *overall_p_values(whole)]

    gain = whole.layers.get("gain")
    if cell_dims and gain is not None and gain.ndim == 0 and "p_value" in whole.layers:
        # The forecast from the regions on a map of precursors.
        p = _p_value(float(whole.layers["p_value"]))
        lines.append(f"gain in skill {number(float(gain), '.2f')}, p {p}")
    change = whole.layers.get("change_p_value")
    if change is not None and set(change.dims) & set(cell_dims):
        p, alpha = change.values[np.isfinite(change.values)], float(whole.attrs.get("alpha", 0.05))
        share = np.mean(p <= alpha) if p.size else 0
        lines.append(f"change over time: p ≤ {alpha:g} in {share:.0%} of cells, uncorrected")
    if whole.tested:
        if (np.isfinite(whole.values) & (whole.layer("status") == Status.TOO_SLOW)).any():
            lines.append("not tested where the source is too slow")
        if whole.attrs.get("correction") == "area":
            lines.append("the area test says that the map holds something, not where")
        if "combined" in recipe.settings and "agree" not in whole.passed:
            lines.append("members may differ in sign")
    lines += [_CAUTION + each.phrase for each in notable_cautions(whole.layers)]
    return [(None, line) for line in lines if line]


def below(axes: list[Any], entries: Entries) -> float:
    """Draw the legend under all panels, joined to an earlier one. Returns the inches added."""
    figure, before, calls = axes[0].get_figure(), 0.0, [(axes, entries)]
    for old in [each for each in figure.legends if each.get_gid() == _GID]:
        before = old.get_window_extent().height
        calls = [*old.xcausal_calls, *calls]
        old.remove()
    font, room = size_of("", "small").imag, 72 * figure.bbox.width / figure.dpi
    entries = [(handle, fold(words, room - 4 * font)) for handle, words in _joined(figure, calls)]
    # Each entry's words, handle and spacing, in points.
    widths = np.array([size_of(words, font).real + 3.2 * font for _, words in entries])
    for rows in range(1, widths.size + 1):
        columns = -(-widths.size // rows)
        if sum(map(max, np.array_split(widths, columns))) < room:
            break
    style = {"ncols": columns, "frameon": False, "columnspacing": 1.4, "labelspacing": 0.35}
    legend = draw(figure, entries, loc="outside lower center", **style)
    legend.set_gid(_GID)
    legend.xcausal_calls = calls
    return float((legend.get_window_extent().height - before) / figure.dpi)


def draw(parent: Any, entries: Entries, **style: Any) -> Any:
    """Draw the legend within some axes, or on a figure."""
    handles = [symbol() if handle is None else handle for handle, _ in entries]
    style |= {"fontsize": "small", "handlelength": 1.3, "handletextpad": 0.5}
    # Matplotlib drops a label that starts with an underscore, so the words go in afterwards.
    legend = parent.legend(handles, ["?"] * len(handles), **style)
    for text, (_, words) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=words, **LITERAL)
        if words.startswith(_CAUTION):
            text.set_color("#9c4f00")
    return legend


def _joined(figure: Any, calls: list[tuple[list[Any], Entries]]) -> Entries:
    """The entries of all calls of `plot` on a figure, each given with its axes, without repeats.

    A note names its panels unless it holds for all. A mark names them if it has two meanings.
    """
    drawn = {ax for axes, _ in calls for ax in axes}
    shown = [ax for ax in figure.axes if ax in drawn or (ax.axison and ax.get_visible())]
    panels = [ax for ax in shown if not hasattr(ax, "_colorbar")]
    handles: dict[str, Any] = {}
    owners: dict[str, set[Any]] = {}
    for axes, entries in calls:
        for handle, words in entries:
            handles[words] = handle
            owners.setdefault(words, set()).update(axes)

    def where(words: str) -> str:
        """Such as "a, c" by the letters of the titles, or else "panel 2" by their order."""
        chosen = {place: ax for place, ax in enumerate(panels, 1) if ax in owners[words]}
        letters = [re.match(r"\(?([a-zA-Z])\)", ax.get_title()) for ax in chosen.values()]
        if all(letters):
            return ", ".join(letter[1] for letter in letters if letter)
        return f"{'panels' if len(chosen) > 1 else 'panel'} {', '.join(map(str, chosen))}"

    entries = []
    # Notes that differ only in their share of the area go on one line.
    notes: dict[str, list[str]] = {}
    for words, handle in handles.items():
        if handle is None:
            notes.setdefault(_SHARE.sub("", words), []).append(words)
            continue
        twins = [other for other in handles if _look(handles[other]) == _look(handle)]
        unclear = any(owners[other] != owners[words] for other in twins)
        entries.append((handle, f"{words} ({where(words)})" if unclear else words))
    for alike in notes.values():
        words = alike[0]
        if len(alike) > 1:
            shares = listed(f"{_SHARE.findall(each)[0]} ({where(each)})" for each in alike)
            words = _SHARE.sub(shares, words, count=1)
        elif not owners[words] >= set(panels):
            words = f"{words} ({where(words)})"
        entries.append((None, words))
    return entries


def _look(handle: Any) -> tuple[Any, ...]:
    """What a reader can tell a handle by."""
    if isinstance(handle, Line2D):
        style = (handle.get_color(), handle.get_markerfacecolor(), handle.get_linewidth())
        return handle.get_marker(), handle.get_linestyle(), str(style)
    if isinstance(handle, Patch):
        return handle.get_facecolor(), handle.get_hatch()
    return (type(handle),)
