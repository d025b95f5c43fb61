"""Everything that the engine must know of a request, in plain values that travel to workers."""

import math
from dataclasses import dataclass
from functools import cached_property

from xcausal.kernels.moments import Array, Column
from xcausal.methods.base import SURROGATE_TESTS, Draws, Links, Method
from xcausal.significance import RANDOM_TESTS, TESTS

#: Bounds on a tile: its cells, the bytes of its largest array, and the work of its resamples.
_TILE_CELLS, _TILE_BYTES, _TILE_WORK = 16_384, 2**25, 2**25


@dataclass(frozen=True, eq=False)
class Question:
    """Links that share their rows, and where their answers go."""

    links: Links
    columns: tuple[Column, ...]
    #: The steps that its rows and their lags cover.
    span: range
    #: For each (source, target, lag), its flat position among the result's leading dimensions.
    slots: Array

    @cached_property
    def reach(self) -> int:
        return max(column.reach for column in self.columns)


@dataclass(frozen=True, eq=False)
class Plan:
    """What to estimate in every cell, and how."""

    method: Method
    questions: tuple[Question, ...]
    #: The sizes of the result's leading dimensions, which the questions fill.
    shape: tuple[int, ...]
    test: str
    draws: Draws
    min_samples: int
    window: int | None
    stride: int
    #: The first step that every input has reached.
    first_shared: int
    #: For each series: in how many cells it has values of its own, and its relative rounding error.
    extents: tuple[int, ...]
    resolutions: tuple[float, ...]

    @property
    def variables(self) -> tuple[str, ...]:
        """The outputs, in the order in which they are stacked."""
        extra = ("normalized_flow_standard_error",) if self.test == "bootstrap" else ()
        return (*self.method.variables, *extra, "p_value", "n_samples", "status")

    @cached_property
    def span(self) -> range:
        """The steps that any question needs."""
        spans = [question.span for question in self.questions]
        return range(min(span.start for span in spans), max(span.stop for span in spans))

    @property
    def window_starts(self) -> range:
        """The first step of each whole window. There is none without `window`.

        Strides count from `first_shared`, so that a window is the same whatever the lags.
        """
        first = self.span.start + (self.first_shared - self.span.start) % self.stride
        last = self.span.stop - self.window if self.window else self.span.start - 1
        return range(first, last + 1, self.stride)

    @property
    def output_shape(self) -> tuple[int, ...]:
        """What precedes the cells in the engine's output: variables, links and windows."""
        windows = (len(self.window_starts),) if self.window else ()
        return (len(self.variables), *self.shape, *windows)

    @cached_property
    def fields(self) -> set[int]:
        """The series that differ in the most cells."""
        most = max(self.extents)
        return {series for series, extent in enumerate(self.extents) if extent == most}

    @property
    def needs_rows(self) -> bool:
        """Whether the moments of the whole record are not enough."""
        return self.test in TESTS or not self.method.linear

    @cached_property
    def cell_by_cell(self) -> bool:
        """Whether cells cannot share their work, so that each takes milliseconds or more."""
        between_fields = self.test in SURROGATE_TESTS and any(
            source != target and {source, target} <= self.fields
            for question in self.questions
            for source in question.links.sources
            for target in question.links.targets
        )
        return between_fields or not self.method.linear

    @property
    def moment_bytes(self) -> int:
        """The size of one cell's moments."""
        return sum(8 * (len(question.columns) + 1) ** 2 for question in self.questions)

    def tile_cells(self, values: int) -> int:
        """How many cells to work on at once, when a series has that many values in each."""
        if self.cell_by_cell:
            return 1
        columns = max(len(question.columns) for question in self.questions)
        copies = columns if self.needs_rows else len(self.extents) / 4
        outputs = len(self.variables) * math.prod(self.shape)
        size = 8 * max(8 * columns**2, values * copies, outputs)  # moments are copied often
        work = columns**2 * (self.draws.count if self.test in RANDOM_TESTS else 1)
        return max(1, int(min(_TILE_CELLS, _TILE_BYTES // size, _TILE_WORK // work)))
