"""PCMCI+, which finds the links within one time step too, and directs those that it can."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xcausal.errors import check_between, check_choice
from xcausal.methods.base import Links
from xcausal.methods.outputs import Output
from xcausal.methods.pcmci.estimators import SelectingScan
from xcausal.methods.pcmci.independence import Independence
from xcausal.methods.pcmci.link_table import LinkList, LinkTable
from xcausal.methods.pcmci.marks import LinkMark
from xcausal.methods.pcmci.plus_search import MarkedGraph
from xcausal.methods.pcmci.search import CANDIDATE, EXCLUDED, Search

LINK = Output("link", "kind of link", None, np.int8, combine=None, flags=LinkMark)

#: After PC1, a cell may run this many tests for each possible link, and so many more.
TESTS_PER_LINK = 20
SPARE_LINEAR_TESTS, SPARE_NONLINEAR_TESTS = 5_000_000, 5_000


@dataclass(frozen=True)
class PCMCIPlus(SelectingScan):
    """Causal links at lags 0 to `tau_max`, with directions for those within one time step.

    PC1 finds the likely lagged parents ``B`` of each series, as in `PCMCI`. Those links and all
    pairs at lag 0 are then tested given ever larger sets ``S`` of the target's lag-0 neighbours::

        X[t−τ]  ⫫  Y[t]  |  S,  B(Y[t]) without X[t−τ],  B(X[t−τ])

    A link stays if every test finds it. Lag-0 links are directed where two causes meet in one
    effect, and then wherever the other direction would make another such meeting, or a cycle.

    ``link`` is 0 for none, 1 for source → target, 2 for the reverse, 3 for undirected and 4 where
    the evidence conflicts. ``significant`` is true for 1, 3 and 4. ``p_value`` is the greatest of a
    link's tests, and ``flow`` is that test's statistic. After the search, the echo guard takes the
    arrow off a lag-0 link whose source follows its target. A link that fails the guard or the
    correction becomes 0, and keeps its mark in ``uncorrected_link``.

    With partial correlation, ``coefficient`` is the source's when the target is regressed on it and
    on all the series that the search pointed at the target; at lag 0 only those have one. It leaves
    out the links without a direction, so beside those it is confounded, and its sign can differ
    from that of ``flow``.

    Directions at lag 0 are fragile, and assume that no common driver is left out. The search
    doubles with each lag-0 neighbour of a series, so a cell that would need millions of tests
    (thousands, if nonlinear) has no values, and the status ``search_too_large``.

    Parameters
    ----------
    tau_max
        The longest lag, in steps. The time steps used are those of `PCMCI`.
    pc_alpha
        The level of every test in the search. The call's ``alpha`` can only thin its graph.
    independence
        ``"parcorr"``, ``"gpdc"``, ``"cmiknn"``, ``"cmisymb"``, or an instance of such a test.
    collider_rule
        Whether ``"majority"`` of the sets of conditions that separate two causes must agree on a
        direction, or all of them (``"conservative"``).
    forbidden
        Links that cannot exist, as ``(source, target)`` or ``(source, target, lag)``, by name. A
        lag-0 link that is forbidden one way can only point the other way.
    frequencies
        Add ``link_frequency``: the share of ``n_resamples`` block-bootstrap samples whose search
        gives each link the mark that it has in ``uncorrected_link``.

    References
    ----------
    Runge (2020), Proceedings of the 36th Conference on Uncertainty in Artificial Intelligence,
    PMLR 124, 1388–1397.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xcausal
    >>> sun, wind, noise = np.random.default_rng(0).normal(size=(3, 500))
    >>> series = {"sun": sun, "wind": wind, "sea": sun - wind + noise}
    >>> data = xr.Dataset({name: ("time", values) for name, values in series.items()})
    >>> found = data.causal.graph(method=xcausal.PCMCIPlus(tau_max=1))
    >>> found.link.sel(target="sea", lag=0).values.tolist()
    [1, 1, 0]
    """

    tau_min: ClassVar[int] = 0  # type: ignore[misc]
    pc_alpha: float = 0.01
    independence: str | Independence = "parcorr"
    collider_rule: str = "majority"
    forbidden: LinkList = ()
    frequencies: bool = False

    name: ClassVar[str] = "pcmciplus"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_between("pc_alpha", self.pc_alpha, 0, 1)
        check_choice("collider_rule", self.collider_rule, ("majority", "conservative"))

    @property
    def outputs(self) -> tuple[Output, ...]:
        return (*super().outputs, LINK)

    @property
    def tests(self) -> tuple[str, ...]:
        return super().tests[:1]

    @property
    def with_intervals(self) -> tuple[str, ...]:
        return ("coefficient",) if self.linear else ()  # the flow is the weakest of many tests

    @property
    def _levels(self) -> tuple[float, ...]:
        return (float(self.pc_alpha),)

    def _search(self, table: LinkTable, links: Links) -> Search:
        forbidden = table.forbidden(self.forbidden)
        roles = np.where(forbidden, np.int8(EXCLUDED), np.int8(CANDIDATE))
        same_step = forbidden[:, :: table.depth]
        same_step &= same_step.T.copy()  # a pair that is forbidden one way only is still tested
        return table.search(roles, forbidden)

    def _graph(self, search: Search) -> MarkedGraph:
        possible = len(search.roles) * (len(search.lagged) + len(search.roles))
        spare = SPARE_LINEAR_TESTS if self.linear else SPARE_NONLINEAR_TESTS
        conservative = self.collider_rule == "conservative"
        return MarkedGraph.empty(search, conservative, spare + TESTS_PER_LINK * possible)
