"""PCMCI, FullCI and BivCI: three choices of conditions for the same test of a link."""

from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, Self, cast

import numpy as np

from xcausal.errors import check_between, check_choice, check_integer
from xcausal.methods.base import Draws, Links, Stage
from xcausal.methods.outputs import COEFFICIENT, STANDARDIZED_COEFFICIENT, Output
from xcausal.methods.pcmci.conditional import ConditionalScan
from xcausal.methods.pcmci.frequencies import LinkFrequency
from xcausal.methods.pcmci.independence import Independence
from xcausal.methods.pcmci.link_table import LinkList, LinkTable
from xcausal.methods.pcmci.nonlinear import CMIsymb
from xcausal.methods.pcmci.search import CANDIDATE, EXCLUDED, KEPT, UNLIMITED, Search

#: The levels that ``pc_alpha=None`` chooses among.
DEFAULT_LEVELS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5)

_LIMITS = ("max_conds_dim", "max_conds_py", "max_conds_px")

#: An error lists this many nodes.
_LISTED = 30


class SelectingScan(ConditionalScan):
    """A scan that finds each series' parents by PC1."""

    #: Each subclass has these fields, in its own place.
    forbidden: LinkList
    frequencies: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        links, lags = [], self._parent_lags
        for link in self.forbidden if _is_list(self.forbidden) else [self.forbidden]:
            # A label may have been picked from a coordinate.
            parts = [*link] if _is_list(link) else []
            plain = tuple(x.item() if getattr(x, "ndim", None) == 0 else x for x in parts)
            if len(plain) not in (2, 3) or not all(isinstance(x, Hashable) for x in plain):
                raise ValueError(
                    "forbidden must be a list of (source, target) or (source, target, lag), such "
                    f"as [('rain', 'sun')], but it holds {link!r}."
                )
            if len(plain) == 3:
                check_integer(f"The lag of the forbidden link {plain}", plain[2], lags[0], lags[-1])
            links.append(plain)
        object.__setattr__(self, "forbidden", tuple(links))
        check_choice("frequencies", self.frequencies, (False, True))
        if self.frequencies and isinstance(self._test, CMIsymb):
            raise ValueError(
                "frequencies=True cannot be used with CMIsymb. A bootstrap sample repeats time "
                "steps, which that test takes for a link in most samples of pure noise. Use "
                "'parcorr' or 'cmiknn', or compare the graphs of separate periods."
            )

    @property
    def _parent_lags(self) -> range:
        """The lags at which a link may be tested or be a condition."""
        return range(min(1, int(self.tau_min)), int(self.tau_max) + 1)

    @property
    def quantity(self) -> str:
        return f"MCI {self._test.quantity}"

    @property
    def outputs(self) -> tuple[Output, ...]:
        coefficients = (COEFFICIENT, STANDARDIZED_COEFFICIENT) if self.linear else ()
        return (*super().outputs, *coefficients)

    @property
    def stages(self) -> tuple[Stage, ...]:
        return (LinkFrequency(),) if self.frequencies else ()

    def bind(self, names: Sequence[str], step_length: float) -> Self:
        """The method with its forbidden links as (source, target, lag), by the series' numbers."""
        labels = {label for link in self.forbidden for label in link[:2]}
        numbers = {label: _number_of(label, names) for label in labels}
        numbered: Any = [
            (numbers[source], numbers[target], int(lag))
            for source, target, *only in self.forbidden
            for lag in only or self._parent_lags
        ]
        return replace(self, **{"forbidden": numbered})

    def seconds(self, links: Links, rows: int, draws: Draws) -> float:
        # PC1 tests each candidate about twice.
        candidates = len(links.series) * len(self._parent_lags)
        screening = 2 * len({*links.sources, *links.targets}) * candidates
        once = super().seconds(links, rows, draws) + screening * self._test.seconds(rows, draws)
        # The pipeline counts the repeats of a linear method itself.
        return once * (1 + draws.count * (self.frequencies and not self.linear))


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _number_of(label: object, names: Sequence[str]) -> int:
    """The number of the one series that a label of ``forbidden`` names."""

    def is_named(name: str) -> bool:
        if isinstance(label, Real):  # 210 names the node at longitude 210.0
            with suppress(ValueError):
                return np.float32(name) == np.float32(float(label))
        return str(label) == str(name)

    matches = [number for number, name in enumerate(names) if is_named(name)]
    if len(matches) > 1:
        raise ValueError(
            f"forbidden names {label!r}, but {len(matches)} series have that name. Give each a "
            "name of its own, with .rename()."
        )
    if not matches:
        more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
        nodes = ", ".join(map(repr, names[:_LISTED])) + more
        raise ValueError(f"forbidden names {label!r}, which is no node. The nodes are {nodes}.")
    return matches[0]


@dataclass(frozen=True)
class PCMCI(SelectingScan):
    """Lagged causal links among many autocorrelated series, even more series than time steps.

    The PC1 step finds a few likely parents ``P`` of each series. Then every link, whether PC1 kept
    it or not, gets the test of momentary conditional independence (MCI)::

        X[t−τ]  ⫫  Y[t]  |  P(Y[t]) without X[t−τ],  P(X[t−τ])

    ``flow`` is that test's statistic, along ``lag``. With partial correlation, ``coefficient`` is
    that of ``X[t−τ]`` when ``Y[t]`` is regressed on it and on ``P(Y[t])``. MCI tests only what is
    new in the source at one step, so a map from a slow index keeps far fewer cells than `Liang`'s.

    Series in ``given`` are candidate parents, which PC1 may drop unless `keep_given`. All tests in
    a cell share the time steps at which every series is complete over lags 0 to ``2·tau_max``, so
    one missing value costs up to ``2·tau_max + 1`` steps. The links of a series that is a copy of
    another, such as the cell that an index was taken from, are degenerate.

    Parameters
    ----------
    tau_max, tau_min
        The longest (at most 1,000) and the shortest lag that is tested, in steps. Lag 0 has no
        direction, no self link and no coefficient. Parents are sought at lags 1 to `tau_max`,
        whatever `tau_min`; a driver that acts later than that is not seen.
    pc_alpha
        PC1 drops a candidate whose p-value is over this; it is not the level of ``significant``.
        Given several, each series takes the one whose parents have the least AIC, which needs
        partial correlation. ``None`` stands for 0.05, 0.1, 0.2, 0.3, 0.4 and 0.5.
    independence
        ``"parcorr"``, ``"gpdc"``, ``"cmiknn"``, ``"cmisymb"``, or an instance of such a test.
    max_conds_dim
        The most conditions in a test of PC1.
    max_conds_py, max_conds_px
        How many of the target's and of the source's parents MCI conditions on, strongest first.
    forbidden
        Links that cannot exist, as ``(source, target)`` or ``(source, target, lag)``, by name. They
        are never parents, and have no values.
    keep_given
        Hold the lags of the ``given`` series among the conditions of every test and coefficient,
        so that the result is "controlling for" them. The limits above count only the others.
    frequencies
        Add ``link_frequency``: the share of ``n_resamples`` block-bootstrap samples whose own test
        at ``alpha`` gives the record's verdict, before the echo guard and any correction.

    References
    ----------
    Runge et al. (2019), Science Advances 5, eaau4996.

    Examples
    --------
    >>> import xcausal
    >>> system = xcausal.systems.random_network(5, length=2000)
    >>> found = xcausal.graph(system, "node", method=xcausal.PCMCI(tau_max=2), alpha=0.001)
    >>> bool((found.significant == xcausal.systems.true_links(system, lags=[1, 2])).all())
    True
    """

    pc_alpha: float | Sequence[float] | None = 0.2
    independence: str | Independence = "parcorr"
    max_conds_dim: int | None = None
    max_conds_py: int | None = None
    max_conds_px: int | None = None
    forbidden: LinkList = ()
    keep_given: bool = False
    frequencies: bool = False

    name: ClassVar[str] = "pcmci"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.pc_alpha, list | np.ndarray) and np.ndim(self.pc_alpha) == 1:
            object.__setattr__(self, "pc_alpha", tuple(self.pc_alpha))
        if not self._levels:
            raise ValueError("pc_alpha is empty. Give at least one level, such as 0.2, or None.")
        for level in self._levels:
            check_between("pc_alpha", level, 0, 1)
        if len(self._levels) > 1 and not self.linear:
            raise ValueError(
                f"pc_alpha={self.pc_alpha!r} asks for a choice among levels by AIC, which needs "
                f"independence='parcorr'. With {self._test.name!r} give one level, such as 0.2."
            )
        for name in _LIMITS:
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), 0, UNLIMITED)
        check_choice("keep_given", self.keep_given, (False, True))

    @property
    def _levels(self) -> tuple[float, ...]:
        if self.pc_alpha is None:
            return DEFAULT_LEVELS
        levels = self.pc_alpha if isinstance(self.pc_alpha, tuple) else (self.pc_alpha,)
        return cast(tuple[float, ...], levels)

    def seconds(self, links: Links, rows: int, draws: Draws) -> float:
        # MCI adds each of the source's parents to a regression on the target's. On noise, PC1 was
        # seen to keep about this many, which is what makes large graphs slow.
        by_chance = max(self._levels) * len(links.series) * len(self._parent_lags)
        parents = min(1 + by_chance, 3 * by_chance**0.5, rows / 2)
        py, px = (min(parents, limit) for limit in self._limits[1:])
        tests = len(links.sources) * len(links.targets) * len(self.lags)
        return super().seconds(links, rows, draws) + tests * 3e-10 * (1 + px) * (py + px / 2) ** 2

    @property
    def _limits(self) -> tuple[int, int, int]:
        limits = (getattr(self, name) for name in _LIMITS)
        dim, py, px = (UNLIMITED if limit is None else int(limit) for limit in limits)
        return dim, py, px

    def _search(self, table: LinkTable, links: Links) -> Search:
        roles = np.zeros(table.shape, np.int8)
        # Series in `given` come last, and need no parents of their own.
        searched = roles[: len({*links.sources, *links.targets})]
        searched[:] = CANDIDATE
        if self.keep_given:
            searched[:, table.past(links.given)] = KEPT
        forbidden = table.forbidden(self.forbidden)
        roles[forbidden] = EXCLUDED
        return table.search(roles, forbidden, self._limits)


@dataclass(frozen=True)
class _FixedConditions(ConditionalScan):
    """A scan that conditions on the whole past of some series, chosen in advance."""

    independence: str | Independence = "parcorr"

    def _conditioned_on(self, target: int, links: Links) -> tuple[int, ...]:
        raise NotImplementedError

    @property
    def quantity(self) -> str:
        return f"{type(self).__name__} {self._test.quantity}"

    def _search(self, table: LinkTable, links: Links) -> Search:
        roles = np.zeros(table.shape, np.int8)
        for target in links.targets + links.sources:  # lag 0 is tested in both orders
            roles[table.places[target], table.past(self._conditioned_on(target, links))] = KEPT
        return table.search(roles)._replace(max_conds_px=np.zeros(len(roles), np.intp))

    def check_size(self, links: Links, rows: int) -> None:
        super().check_size(links, rows)
        series = self._conditioned_on(links.targets[0], links)
        lags = self.tau_max
        # The source is one more regressor, unless it is among those lags.
        outside = 0 in self.lags or not {*links.sources} <= {*series}
        needed = len(series) * lags + outside + 2
        if rows < needed:
            raise ValueError(
                f"{type(self).__name__} conditions on {lags:,} lags of {len(series):,} series, so "
                f"it needs at least {needed:,} rows, but there are at most {rows:,}. Use PCMCI, "
                "which selects a few conditions, or fewer series or a smaller tau_max."
            )


@dataclass(frozen=True)
class FullCI(_FixedConditions):
    """Test each link given the whole past of every series: Granger causality, lag by lag.

    ::

        X[t−τ]  ⫫  Y[t]  |  every series at lags 1 … tau_max, without X[t−τ]

    It needs more rows than series times lags, and loses power well before that; `PCMCI` does not.
    The settings and the rows are those of `PCMCI`.

    References
    ----------
    Runge et al. (2019), Science Advances 5, eaau4996.

    Examples
    --------
    >>> import xcausal
    >>> system = xcausal.systems.random_network(5)
    >>> xcausal.graph(system, "node", method=xcausal.FullCI(tau_max=2)).flow.shape
    (5, 5, 2)
    """

    name: ClassVar[str] = "fullci"

    def _conditioned_on(self, target: int, links: Links) -> tuple[int, ...]:
        return links.series


@dataclass(frozen=True)
class BivCI(_FixedConditions):
    """Test each link given the target's own past: pairwise Granger causality, lag by lag.

    ::

        X[t−τ]  ⫫  Y[t]  |  Y at lags 1 … tau_max, without X[t−τ]

    Series in ``given`` are conditioned on at the same lags. Other sources and nodes are not, so
    indirect links and common drivers show as links. The settings and the rows are those of `PCMCI`.

    References
    ----------
    Runge et al. (2019), Science Advances 5, eaau4996.

    Examples
    --------
    >>> import xcausal
    >>> system = xcausal.systems.random_network(5)
    >>> xcausal.graph(system, "node", method=xcausal.BivCI(tau_min=0)).lag.values.tolist()
    [0, 1, 2, 3]
    """

    name: ClassVar[str] = "bivci"

    def _conditioned_on(self, target: int, links: Links) -> tuple[int, ...]:
        return tuple(dict.fromkeys((target, *links.given)))
