"""The colour scale that all panels share, and the colours of cells that have no value."""

from dataclasses import dataclass
from itertools import cycle
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize, to_rgba_array
from matplotlib.ticker import MaxNLocator

from xcausal.methods.outputs import Caution
from xcausal.plotting.data import PlotData

INK = "#1a1a1a"
LAND = "#cfcfcf"
NO_ESTIMATE = "#f3e9a6"
#: Okabe and Ito's colours, which the colour-blind can tell apart.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#f0e442")

#: How to draw `PlotData.blanks`, in the order of `Blank`.
BLANK_STYLE: dict[str, Any] = {
    "cmap": ListedColormap(["white", "white", LAND, NO_ESTIMATE, NO_ESTIMATE]),
    "norm": Normalize(-0.5, 4.5),
}
P_LEVELS = np.array([0, 0.001, 0.01, 0.05, 0.1, 1])

#: The palette without black, which would hide the coastline, and with more for many labels.
_CATEGORY_COLORS = (*PALETTE[:6], PALETTE[7], "#882255", "#117733", "#332288", "#999933", "#661100")
#: The flags that say that there is nothing to see.
_PLAIN = {"no": "#f7f7f7", "none": "#f7f7f7", "ok": "#f7f7f7", "no data": LAND}


@dataclass(frozen=True)
class ColorScale:
    """How values become colours."""

    cmap: Colormap
    norm: Normalize
    extend: str
    #: Where contours lie.
    levels: np.ndarray

    @property
    def keywords(self) -> dict[str, Any]:
        """For matplotlib's drawing functions."""
        return {"cmap": self.cmap, "norm": self.norm, "zorder": 1}

    def colors(self, values: np.ndarray) -> np.ndarray:
        """The colour of each value: RGBA, along a new last axis."""
        return self.cmap(self.norm(np.ma.masked_invalid(values)))

    def is_dark(self, values: np.ndarray) -> np.ndarray:
        """Whether each value's colour is too dark for a black mark."""
        return self.colors(values)[..., :3] @ [0.299, 0.587, 0.114] < 0.4


def field_scale(data: PlotData, stepped: bool, keywords: dict[str, Any]) -> ColorScale:
    """The scale of a map or a section, which is `stepped` for contours."""
    given = keywords.get("colors", keywords.get("cmap"))
    has_limits = set(keywords) - {"cmap", "colors"}
    if words := data.categories:
        if stepped:
            raise ValueError("Contours need amounts, and these values are labels. Leave out kind.")
        count, inks = len(words), cycle(_CATEGORY_COLORS)
        shades: Any = [_PLAIN.get(word) or next(inks) for word in words]
        if given is not None:
            cmap = _colormap(given)
            distinct = cmap.N <= 40  # a list of colours, and no gradient
            shades = cmap(np.arange(count) % cmap.N if distinct else np.linspace(0, 1, count))
        elif data.name in ("lag", "delay", "window") and words != ("none",):  # these have an order
            shades = mpl.colormaps["viridis"](np.linspace(0.95, 0.05, count))
        levels = np.arange(count + 1) - 0.5
        return ColorScale(ListedColormap(shades), BoundaryNorm(levels, count), "neither", levels)

    if data.name.endswith("p_value"):  # not red, which elsewhere means a positive value
        keywords = {"cmap": "Purples_r", **keywords}
        if not has_limits:
            purples = mpl.colormaps["Purples"]([0.95, 0.7, 0.45, 0.2, 0.03])
            shades = purples if given is None else given
            keywords = {"cmap": shades, "levels": P_LEVELS, "extend": "neither"}
    if data.name == "frequency" and data.attrs.get("analysis") == "precursors" and not has_limits:
        keywords = {"vmin": 0, "vmax": 1, **keywords}  # or half of the folds would look like all

    # Self links and the cells of an index's own box are far stronger, and would wash out the rest.
    values, ignored = data.values, data.self_links.set_dims(dict(data.array.sizes)).values
    if keywords.get("robust") is not False:
        bits = np.nan_to_num(data.layer("caution")).astype(int)
        ignored = ignored | (bits & (Caution.ECHO | Caution.SAME_SERIES) > 0)
        # A source that hardly varies, as under sea ice, gives huge slopes by chance.
        with np.errstate(all="ignore"):
            unit = values / data.layer(f"standardized_{data.name}")
        if (known := np.isfinite(unit)).any():
            ignored |= data.insignificant & known & (unit > 3 * np.median(unit[known]))
    typical = values[~ignored & np.isfinite(values)]
    return choose_scale(values, typical if typical.size else values, stepped, **keywords)


def choose_scale(
    values: np.ndarray,
    typical: np.ndarray,
    stepped: bool = False,
    *,
    cmap: Any = None,
    colors: Any = None,
    levels: Any = None,
    norm: Normalize | None = None,
    extend: str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    center: float | bool | None = None,
    robust: bool | None = None,
) -> ColorScale:
    """Diverging about zero if any value is negative, else sequential; keywords as in xarray.

    The `typical` values set the limits, and the bar's arrows show if any others lie beyond.
    """
    values, typical = values[np.isfinite(values)], typical[np.isfinite(typical)]
    is_fixed = norm is not None or vmin is not None or vmax is not None
    if isinstance(norm, BoundaryNorm):
        levels, extend = norm.boundaries, extend or norm.extend
    if np.ndim(levels):
        levels = np.unique(np.asarray(levels, float))
        vmin, vmax = levels[0], levels[-1]
    elif norm is not None:
        vmin, vmax = norm.vmin, norm.vmax

    # By default a few wild cells, as at the edge of the sea ice, do not wash out the map.
    tail = 2 if robust else 0.5 if robust is None and typical.size >= 500 else 0
    least, most = np.percentile(typical, [tail, 100 - tail]) if typical.size else (0.0, 0.0)
    if least == most and typical.size:
        least, most = typical.min(), typical.max()
    signed = (values < 0).any() if vmin is None else vmin < 0 and (vmax is None or vmax > 0)
    diverging = center is not False and (center is not None or signed)
    if diverging and (vmin is None or vmax is None):
        middle = float(center or 0)
        given = [abs(end - middle) for end in (vmin, vmax) if end is not None]
        reach = given[0] if given else _round_up(max(abs(least - middle), abs(most - middle)))
        vmin, vmax = middle - reach, middle + reach
    if vmin is None:
        vmin = least if center is False and least < most else min(least, 0.0)
    if vmax is None:
        vmax = vmin + _round_up(most - vmin)
    if not vmin < vmax:
        raise ValueError(f"The colour scale runs from {vmin} to {vmax}. Set vmin below vmax.")

    if not np.ndim(levels) and (stepped or levels is not None):
        if is_fixed:
            levels = np.linspace(vmin, vmax, max(levels or 11, 2))
        else:
            locator = MaxNLocator(max((levels or 17) - 1, 1), steps=[1, 2, 2.5, 5, 10])
            levels = np.asarray(locator.tick_values(vmin, vmax))
        vmin, vmax = levels[0], levels[-1]
    beyond = int((values < vmin).any()) + 2 * int((values > vmax).any())
    extend = extend or ("neither", "min", "max", "both")[beyond]

    if colors is not None:
        cmap = to_rgba_array(colors)
    elif cmap is None:
        # Or its red half alone, so that a colour means the same sign on every map.
        cmap = "RdBu_r" if diverging else mpl.colormaps["RdBu_r"](np.linspace(0.5, 1, 128))
    cmap = _colormap(cmap)
    if norm is not None:
        norm.autoscale_None(values)
    elif levels is None:
        norm = Normalize(vmin, vmax)
    else:
        cmap, norm = _steps(cmap, levels, extend), BoundaryNorm(levels, len(levels) - 1)
    return ColorScale(cmap, norm, extend, np.array([vmin, vmax]) if levels is None else levels)


def _round_up(reach: float) -> float:
    if reach <= 0:
        return 1.0
    steps = 10.0 ** np.floor(np.log10(reach)) * np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
    return float(steps[min(np.searchsorted(steps, reach), steps.size - 1)])


def _colormap(given: Any) -> Colormap:
    """From a colormap, its name, one colour or several."""
    is_name = isinstance(given, str) and (
        given in mpl.colormaps or not mpl.colors.is_color_like(given)
    )
    if is_name or isinstance(given, Colormap):
        return mpl.colormaps.get_cmap(given)
    return ListedColormap(to_rgba_array(given))


def _steps(cmap: Colormap, levels: np.ndarray, extend: str) -> Colormap:
    """One colour for each interval. Zero keeps the middle colour, whichever ends are extended."""
    count = len(levels) - 1
    below, above = extend in ("min", "both"), extend in ("max", "both")
    if cmap.N in (count, count + below + above):
        colors = cmap(np.clip(np.arange(-1, count + 1) + (below and count < cmap.N), 0, cmap.N - 1))
    elif levels[0] < 0 < levels[-1]:
        middles = np.concatenate([levels[:1], (levels[1:] + levels[:-1]) / 2, levels[-1:]])
        sides = np.sign(middles)
        # Beside zero the colours are faint, since most of a map lies there.
        ranks = np.cumsum(sides > 0) - np.cumsum((sides < 0)[::-1])[::-1] - 0.8 * sides
        colors = cmap(0.5 + ranks / (2 * np.abs(ranks).max()))
    else:
        colors = cmap(np.clip((np.arange(-1, count + 1) + 0.5) / (count + 0.5), 0, 1))
    return ListedColormap(colors[1:-1]).with_extremes(under=colors[0], over=colors[-1])
