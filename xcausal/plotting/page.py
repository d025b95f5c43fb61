"""How things stand on paper: the sizes of axes and of words, in points, and labels that fit."""

import textwrap
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.cbook import strip_math
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Locator, MaxNLocator

#: Keywords for every text that may hold a name, so that ``$`` and ``_`` are drawn as they are.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
#: Keeps words legible over lines.
BACKING = {"boxstyle": "round,pad=0.12", "facecolor": "white", "linewidth": 0, "alpha": 0.85}


class Page:
    """Measures the axes at their present size. A place is x + iy, in points from their corner."""

    def __init__(self, ax: Any) -> None:
        self.ax, self._pixels = ax, ax.figure.dpi / 72
        self.size: np.ndarray = ax.bbox.size / self._pixels

    def from_data(self, x: Any, y: Any) -> np.ndarray:
        """The places of data coordinates."""
        pixels = self.ax.transData.transform(np.column_stack([np.ravel(x), np.ravel(y)]))
        return ((pixels - self.ax.bbox.p0) @ [1, 1j] / self._pixels).reshape(np.shape(x))

    def to_data(self, places: Any) -> np.ndarray:
        """The data coordinates x and y of places, stacked."""
        pixels = xy(places) * self._pixels + self.ax.bbox.p0
        return self.ax.transData.inverted().transform(pixels).T.reshape(2, *np.shape(places))

    def holds(self, places: np.ndarray) -> np.ndarray:
        """Which places lie in the axes' box."""
        x, y = self.size / 2
        return (abs(places.real - x) <= x + 0.01) & (abs(places.imag - y) <= y + 0.01)

    def lattice(self, step: float) -> np.ndarray:
        """Even places over the axes, with every second row moved by half a step."""
        x, y = np.meshgrid(*(np.arange(step / 3, end - step / 3, step) for end in self.size))
        x[1::2] += step / 2
        return (x + 1j * y).ravel()

    def boxes(self, texts: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """The centre and the size of each text."""
        corners = np.reshape([each.get_window_extent() for each in texts], (-1, 2, 2))
        low, high = ((corners - self.ax.bbox.p0) @ [1, 1j] / self._pixels).T
        return (low + high) / 2, high - low


def xy(places: Any) -> np.ndarray:
    """The places as an array (n, 2) of x and y."""
    return np.column_stack([np.ravel(places).real, np.ravel(places).imag])


def style_frame(ax: Any) -> None:
    """Fine lines and small numbers, alike on charts, maps and colour bars."""
    ax.tick_params(labelsize="small", width=0.6, length=2.5)
    ax.spines[:].set_linewidth(0.6)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize("small")


def size_of(words: str, size: float | str) -> complex:
    """The width + i height in points, in a font of this size."""
    font, lines = FontProperties(size=size), words.split("\n")
    return complex(max(_width(line, font) for line in lines), font.get_size() * len(lines))


@lru_cache(1024)
def _width(line: str, font: FontProperties) -> float:
    return text_to_path.get_text_width_height_descent(line, font, False)[0]


def fold(words: str, room: float, size: str = "small") -> str:
    """The words in lines of at most `room` points, broken before their units if that serves.

    Matplotlib's own wrapping heeds only the figure's edge, and parses ``$`` whatever it is told.
    """
    name, bracket, units = words.rpartition(" (")
    widest = min(len(words), int(2.5 * room / FontProperties(size=size).get_size()))
    narrower = (
        "\n".join(
            textwrap.fill(line, width, break_long_words=False, break_on_hyphens=False)
            for line in words.splitlines()
        )
        for width in range(widest, 7, -2)
    )
    for folded in chain([words, f"{name}\n({units}" if bracket else words], narrower):
        if size_of(folded, size).real <= room:
            break
    return folded


def literal(words: str) -> dict[str, Any]:
    """`LITERAL` if these words need it. It would outlast them, in a title that the user sets."""
    return LITERAL if "$" in words or mpl.rcParams["text.usetex"] else {}


def labels_fit(axis: Any, ticks: np.ndarray, labels: Sequence[str]) -> bool:
    """Whether these labels would leave six points between each two."""
    places = Page(axis.axes).from_data(ticks, ticks)
    font = axis.get_major_ticks(1)[0].label1.get_size()
    sizes = np.array([size_of(strip_math(label), font) for label in labels])
    apart = np.array([np.diff(places), (sizes[1:] + sizes[:-1]) / 2])
    steps, needed = np.real(apart) if axis.axis_name == "x" else np.imag(apart)
    return bool((np.abs(steps) >= needed + 6).all())


class SpaciousLocator(Locator):
    """Up to seven round numbers, or `levels`, whose labels stand clear of each other.

    Matplotlib's own takes every label to be three digits wide.
    """

    def __init__(self, levels: np.ndarray | None = None) -> None:
        self._levels = levels

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = np.sort(axis.get_view_interval())
        if (levels := self._levels) is None:
            locators = (MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]) for most in range(7, 1, -1))
            choices = (np.asarray(each.tick_values(low, high)) for each in locators)
        else:
            zero, least = np.abs(levels).argmin(), 2 ** int(max(np.log2(levels.size / 3.6), 0))
            strides = range(least, levels.size, max(least // 2, 1))
            choices = (levels[zero % stride :: stride] for stride in strides)
        slack = 1e-9 * (high - low)
        for ticks in choices:
            ticks = ticks[(ticks >= low - slack) & (ticks <= high + slack)]
            if ticks.size > 1 and labels_fit(axis, ticks, axis.major.formatter.format_ticks(ticks)):
                return ticks
        return ticks[[0, -1]] if ticks.size > 1 else np.array([low, high])
