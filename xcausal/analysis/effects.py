"""How far a target moves after a push to a source: in total, directly, and through mediators."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import product
from typing import Literal

import numpy as np
import xarray as xr

from xcausal.analysis.effect_labels import labelled, leads, paired, shared_fields
from xcausal.analysis.keywords import explains_keywords
from xcausal.analysis.run import Data, analyse
from xcausal.inputs.variables import Variable
from xcausal.methods.effects import Effect
from xcausal.methods.order import Order, check_order
from xcausal.pipeline.settings import Season, Settings, checked_lags
from xcausal.pipeline.study import Study, of_pair, variables_of
from xcausal.timeaxis.months import season_label, seasons_of
from xcausal.timeaxis.pairing import lead_months


@explains_keywords
def effect(
    source: Data,
    target: Data,
    *,
    given: Data | Sequence[Data] | None = None,
    via: Data | Sequence[Data] | None = None,
    lags: int | Sequence[int] = range(7),
    order: Order = "aic",
    max_order: int = 12,
    same_step: bool = True,
    interval: float | None = 0.95,
    anomalies: bool = True,
    dim: str | None = None,
    season: Season | Sequence[Season] | None = None,
    where: xr.DataArray | None = None,
    pool: Hashable | None = None,
    alpha: float = 0.05,
    correction: Literal["fdr"] | None = "fdr",
    min_samples: int = 20,
) -> xr.Dataset:
    r"""How far `target` moves, in every cell, some steps after a unit push to `source`.

    The series are put in the order `given`, `source`, `via`, `target`. Each is regressed on the
    past of all, and on the present of those before it. With :math:`\Phi(\tau)` the slopes at lag
    :math:`\tau` and :math:`M = (I - \Phi(0))^{-1}`, the total effects are

    .. math:: \Psi(0) = M, \qquad \Psi(h) = M \sum_{s \ge 1} \Phi(s) \, \Psi(h - s).

    **You state the direction.** The result is a causal effect if the links are linear, every common
    driver of the source, the mediators and the target is in `given`, and within one step no series
    drives one before it in that order. The result is lazy if an input is.

    Parameters
    ----------
    source, target : DataArray, Dataset, Series or DataFrame
        Several sources add the dimension ``source``, and each has the others among its `given`.
        Several targets add ``target``. Between two of `seasonal_mean`, lag 0 pairs each target
        season with the latest source season that ends no later.
    given : the same, or a list of them, optional
        Confounders: series that may drive both the source and the target.
    via : the same, or a list of them, optional
        Mediators, in their causal order. The direct effect takes the paths that enter none of
        them, and the mediated effect is the rest.
    lags : int or sequence of int
        The steps from the push to the effect. A sequence adds the dimension ``lag``.
    order : int or "aic"
        How many past values of each series are used. 0 is a plain partial regression, for
        ``lags=0``. ``"aic"`` chooses it in each cell, on the past of the target and of every other
        series but the source. It takes at least 3 where the rows and `max_order` allow.
    max_order : int
        The highest order that ``"aic"`` tries, as far as a cell's rows allow.
    same_step : bool
        Whether a series may act on later ones within one time step. If not, the effect at lag 0 is
        zero and has no p-value.
    interval : float or None
        The level of the intervals, which come with the p-values from a jackknife over 8 to 24
        spans of time. None leaves the intervals out.
    season, where : optional
        As in `flow`; they select the times at which the effect arrives. Each earlier step of the
        path has its own model, fitted that many steps before those times.
    anomalies, dim, pool, alpha, correction, min_samples
        As in `flow`. All lags are corrected together.

    Returns
    -------
    Dataset
        ``effect`` in the target's units per the source's, ``standardized_effect``,
        ``effect_lower``, ``effect_upper``, ``effect_error``, ``p_value``, ``significant``,
        ``n_samples``, ``status`` and ``caution``. `via` adds ``direct_effect`` and
        ``mediated_effect`` with their intervals, ``direct_p_value`` and ``mediated_p_value``.
        Between seasonal means, the coordinate ``lead`` gives each lag in words.

    References
    ----------
    Wright (1934), Ann. Math. Stat. 5, 161. Sims (1980), Econometrica 48, 1. Kretschmer et al.
    (2021), Bull. Amer. Meteor. Soc. 102, E2247.

    Examples
    --------
    >>> import xcausal
    >>> sst = xcausal.tutorial.sst()
    >>> result = xcausal.effect(sst.causal.index("nino34"), sst.causal.index("iob"))
    >>> bool(result.effect.sel(lag=6) > 2 * result.effect.sel(lag=0) > 0)
    True
    """
    keywords = dict(locals())
    study = of_pair(source, target, given, dim, both_ways=False)
    between = variables_of(via, "via", dim)
    roles = [role for role, names in study.roles.items() for _ in names]
    for mediator, (role, other) in product(between, zip(roles, study.variables, strict=True)):
        if _is_same_series(mediator, other):
            raise ValueError(
                f"The mediator {mediator.name!r} is the same series as the {role} {other.name!r}. "
                "via= takes other series, which lie between the source and the target. Leave it "
                "out of via."
            )
    # The mediators come last, as further conditions.
    names = [each.name for each in between]
    mediators = tuple(range(len(roles), len(roles) + len(between)))
    study = replace(
        paired(study, "effect"),
        variables=study.variables + between,
        names=study.names + names,
        links=[(each._replace(given=each.given + mediators), at) for each, at in study.links],
        roles=study.roles | {"via": names},
    )
    check_order(1, max_order)
    method = Effect(
        lags=checked_lags(lags),
        via=mediators,
        order=order,
        max_order=max_order,
        min_order=min(Effect.min_order, max_order),
        same_step=same_step.item() if isinstance(same_step, np.bool_) else same_step,
        **shared_fields(study, keywords),
    )
    settings = Settings.of(keywords | {"method": method})
    sources = study.variables[: roles.count("source")]
    targets = [study.variables[number] for number in study.pair_with or ()]
    if same_step:
        _check_order_of_seasons(study, mediators)
    result = analyse(study, settings, [source, target, given, via])
    result = result.assign_coords(leads(sources, targets, method.lags, result))
    return labelled(result, method, sources, targets, lags)


def _is_same_series(one: Variable, other: Variable) -> bool:
    """Whether they hold the same values at the same times. Nothing lazy is computed."""
    first, second = one.values, other.values
    if first.shape != second.shape or bool(first.chunks) != bool(second.chunks):
        return False
    if not first[one.dim].variable.equals(second[other.dim].variable):
        return False
    if first.chunks:
        return bool(first.data.name == second.data.name)
    return np.array_equal(first.values, second.values, equal_nan=True)


def _check_order_of_seasons(study: Study, mediators: Sequence[int]) -> None:
    """Refuse seasonal means whose months contradict the order of the series."""
    seasons = [seasons_of(variable) for variable in study.variables]
    for links, _ in study.links:
        [target] = links.targets
        later = [number for number in mediators if seasons[number]]
        ordered = [(first, second) for first in links.sources for second in later]
        ordered += [
            (g, s) for g in links.series for s in links.sources if g not in (target, *later)
        ]
        for first, second in ordered:
            if not all(len(seasons[number]) == 1 for number in (first, second, target)):
                continue
            one, other, arrival = (seasons[number][0] for number in (first, second, target))
            # Seasons that overlap can act either way.
            if lead_months(other, arrival) - lead_months(one, arrival) < len(one):
                continue
            late, early = repr(study.names[first]), repr(study.names[second])
            fix = (
                "It cannot carry the effect: take a later season of it, or pass it as given=."
                if second in later
                else f"Holding {late} fixed would hide part of the effect. Take an earlier season "
                f"of it, or pass it as via=, with {early} as the source: direct_effect then holds "
                "it fixed."
            )
            raise ValueError(
                f"{early} ({season_label(other)}) is over before {late} ({season_label(one)}) "
                f"begins, but the model would let {late} act on it. {fix}"
            )
