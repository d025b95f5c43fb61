"""Whether a source helps to forecast a target, and whether its two signs have equal effects."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from xcausal.analysis.effect_labels import labelled, leads, paired
from xcausal.analysis.keywords import explains_keywords
from xcausal.analysis.run import Data, analyse
from xcausal.errors import check_between, check_choice
from xcausal.kernels.moments import reach_of
from xcausal.methods.forecasts import (
    FOLDS,
    HINDCAST,
    OBSERVED,
    PAST,
    Ahead,
    Asymmetry,
    Lead,
    Skill,
    fewest_rows,
)
from xcausal.pipeline.aligned import AlignedInputs, align_inputs
from xcausal.pipeline.settings import Season, Settings, checked_lags
from xcausal.pipeline.study import Study, of_pair
from xcausal.preprocessing.boxes import TEMPERATURE
from xcausal.results.layout import finished
from xcausal.significance.forecasts import RobustAtEachLag
from xcausal.timeaxis.alignment import align
from xcausal.timeaxis.months import Months, is_season_list, months_of, seasons_of
from xcausal.timeaxis.pairing import lead_months


@explains_keywords
def skill(
    source: Data,
    target: Data,
    *,
    lags: int | Sequence[int] | None = None,
    given: Data | Sequence[Data] | None = None,
    season: Season | Sequence[Season] | None = None,
    hindcasts: bool = False,
    anomalies: bool = True,
    dim: str | None = None,
    alpha: float = 0.05,
    correction: Literal["fdr"] | None = "fdr",
) -> xr.Dataset:
    r"""How much `source` improves a forecast of `target`, on years that the fit has not seen.

    The baseline regresses :math:`y_{t+h}` on the three latest values of the target and of the
    conditions, and the model adds three of each source. Each of eight spans of time is forecast by
    a fit that leaves out that span and :math:`h + 3` steps on either side. With :math:`\bar y` the
    mean of the rows of that fit,

    .. math:: \text{skill} = 1 - \sum (y - \hat y)^2 \big/ \sum (y - \bar y)^2.

    Parameters
    ----------
    source, target : DataArray, Dataset, Series or DataFrame
        Several sources forecast together. Several targets add the dimension ``target``. Seasonal
        means pair as in `effect`.
    lags : int or sequence of int, optional
        The leads :math:`h`; 1 to 12 by default. At 0 the source's same step is known, and the
        target's is not. Between seasonal means the default is the one lag that takes the latest
        season before the target's begins: 0 from MAM to JJAS, and 1 from JJAS to JJAS.
    given : the same, or a list of them, optional
        Further predictors, which the baseline has too.
    season : optional
        As in `flow`; it selects the times that are forecast.
    hindcasts : bool
        Whether to add ``hindcast``, the held-out forecasts at the times for which they are made,
        and ``observed``, the target's anomalies that they are scored against.
    anomalies, dim, alpha, correction
        As in `flow`. All lags are corrected together.

    Returns
    -------
    Dataset
        ``skill``, ``baseline_skill`` and their difference, ``gain``. ``p_value`` is from the robust
        test of the source's terms, and ``significant`` also needs a positive gain.

    References
    ----------
    Burman, Chow and Nolan (1994), Biometrika 81, 351.

    Examples
    --------
    >>> import xcausal
    >>> sst = xcausal.tutorial.sst()
    >>> result = xcausal.skill(sst.causal.index("nino34"), sst.causal.index("iob"), lags=6)
    >>> bool(result.significant), bool(result.gain > 0.1)
    (True, True)
    """
    keywords = dict(locals())
    check_choice(
        "hindcasts", bool(hindcasts) if hindcasts is np.True_ else hindcasts, [True, False]
    )
    study = paired(of_pair(source, target, given, dim, both_ways=False, joint=True), "skill")
    if lags is None:
        lags = seasonal_lag(study)
    if lags is None:
        lags = range(1, 13)
    method = Skill(lags=checked_lags(lags))
    first = len(study.roles["source"])
    settings, inputs = aligned_for(study, method, keywords | {"joint": first > 1})
    sources, targets = study.variables[:first], [study.variables[n] for n in study.pair_with or ()]
    if hindcasts:
        time, steps = targets[0].dim, np.asarray(inputs.series[first].steps)
        along = str(time), int(steps[0]), int(np.ptp(steps)) + 1
        settings = replace(settings, method=replace(method, hindcasts=along))
    result = analyse(study, settings, [source, target, given], inputs)
    if hindcasts:
        stamps = inputs.timeline.stamps(steps)
        if inputs.series[first].season:  # the stamps of another season would mislead
            [alone], timeline = align(targets[:1], pair_with=())
            stamps = timeline.stamps(np.asarray(alone.steps))
        result = result.isel({time: steps - steps[0]}).assign_coords({time: stamps})
        units = {each.values.attrs.get("units") for each in targets}
        for output in (HINDCAST, OBSERVED) if len(units) == 1 and None not in units else ():
            attrs = result.variables[output.name].attrs
            [attrs["units"]] = units
            if anomalies and TEMPERATURE.fullmatch(str(attrs["units"])):
                attrs["units_metadata"] = "temperature: difference"
    if len(sources) == 1:
        result = result.assign_coords(leads(sources, targets, method.lags, result))
    return finished(labelled(result, method, sources, targets, lags))


@explains_keywords
def asymmetry(
    source: Data,
    target: Data,
    *,
    lags: int | Sequence[int] = range(13),
    threshold: float = 0,
    given: Data | Sequence[Data] | None = None,
    season: Season | Sequence[Season] | None = None,
    anomalies: bool = True,
    dim: str | None = None,
    alpha: float = 0.05,
    correction: Literal["fdr"] | None = "fdr",
) -> xr.Dataset:
    r"""The effects of `source` above and below a threshold, and a test of their difference.

    For each lag :math:`h`, with the threshold :math:`c`,

    .. math:: y_{t+h} = \beta_+ \max(x_t - c, 0) + \beta_- \min(x_t - c, 0) + \dots,

    where the further terms are a constant, three earlier values of every series, and the
    conditions at :math:`t`. Both are slopes, so they are equal if one sign mirrors the other. You
    state the direction, as for an `effect`.

    Parameters
    ----------
    source, target : DataArray, Dataset, Series or DataFrame
        One source. Several targets add the dimension ``target``.
    lags : int or sequence of int
        The steps from the source to the target.
    threshold : float
        In the source's units: an anomaly, or a raw value under ``anomalies=False``.
    given, season, anomalies, dim, alpha, correction
        As in `effect`.

    Returns
    -------
    Dataset
        ``positive_effect``, ``negative_effect`` and their ``difference``, each with ``_lower``,
        ``_upper`` and ``_error`` for its 95% interval, from the jackknife. ``p_value`` and
        ``significant`` are about the difference. A source that never crosses the threshold has the
        status ``degenerate``.

    References
    ----------
    Jordà (2005), Amer. Econ. Rev. 95, 161.

    Examples
    --------
    >>> import xcausal
    >>> sst = xcausal.tutorial.sst()
    >>> result = xcausal.asymmetry(sst.causal.index("nino34"), sst.causal.index("nino4"), lags=0)
    >>> bool(result.negative_effect > result.positive_effect > 0)
    True
    """
    keywords = dict(locals())
    check_between("threshold", threshold, -np.inf, np.inf)
    study = paired(of_pair(source, target, given, dim, both_ways=False), "asymmetry")
    if len(names := study.roles["source"]) > 1:
        raise ValueError(
            f"asymmetry() splits one source, and there are several: {names}. Select one, and pass "
            "the others as given=."
        )
    method = Asymmetry(lags=checked_lags(lags), threshold=float(threshold))
    settings, inputs = aligned_for(study, method, keywords | {"interval": method.interval})
    sources, targets = study.variables[:1], [study.variables[n] for n in study.pair_with or ()]
    result = analyse(study, settings, [source, target, given], inputs)
    result = result.assign_coords(leads(sources, targets, method.lags, result))
    return labelled(result, method, sources, targets, lags)


def seasonal_lag(study: Study) -> int | None:
    """The least lag at which all predictors end before the targets' seasons begin.

    None unless every input is a seasonal mean.
    """
    seasons = [seasons_of(each) for each in study.variables]
    if not all(seasons):
        return None
    predictors: list[Months] = []
    targets: list[Months] = []
    for number, own in enumerate(seasons):
        (targets if number in (study.pair_with or ()) else predictors).extend(own)
    return int(any(lead_months(a, b) < len(b) for a in predictors for b in targets))


def aligned_for(
    study: Study, method: Ahead, keywords: Mapping[str, Any]
) -> tuple[Settings, AlignedInputs]:
    """The settings and the inputs, or an error that says how long the record must be."""
    has_folds, links = isinstance(method, Lead), study.links[0][0]
    test = RobustAtEachLag() if has_folds else None
    settings = Settings.of({**keywords, "method": method, "test": test})
    inputs = align_inputs(study, settings)

    # Rows come in periods: single steps, or years of which the season is a part.
    period = in_season = 1.0
    if (season := settings.season) is not None:
        seasons: Any = season if is_season_list(season) else [season]
        period = inputs.timeline.steps_per_year
        in_season = period * min(len(months_of(each)) for each in seasons) / 12

    def steps_needed(lag: int) -> int:
        columns = method.columns_at(links, lag)
        rows: float = fewest_rows(len(columns) - has_folds)
        if has_folds:
            margin = min(lag + PAST, in_season * math.ceil((lag + PAST) / period))
            rows = math.ceil((rows + 2 * margin) * FOLDS / (FOLDS - 1))
        periods = math.ceil(max(rows, settings.min_samples) / in_season)
        return math.ceil(periods * period) + reach_of(columns)

    longest, steps = max(method.lags), len(inputs.shared_span)
    if steps < steps_needed(longest):
        possible = [lag for lag in range(1, longest) if steps_needed(lag) <= steps]
        shorter = f", or lags of up to {max(possible)}" if possible else ""
        raise ValueError(
            f"At lag {longest}, {study.kind}() needs a record of at least {steps_needed(longest)} "
            f"time steps, and the inputs share {steps}. Use a longer record{shorter}."
        )
    return settings, inputs
