"""One entry for each analysis, method, test and correction: its sentences and its papers.

Entries go by the names that a result records, so a saved result is described after the code that
made it has gone. A new analysis or method declares its variables as `Output`, and adds an entry to
`METHODS`; then it can be described, masked, combined and saved.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import xarray as xr

from xcausal.results.layout import is_network
from xcausal.results.recipe import Recipe
from xcausal.results.wording import counted, listed, series, steps

_NO_COMMON_DRIVER = "A common driver that is not among the inputs can make a link."


@dataclass(frozen=True)
class MethodWords:
    """What a result says of the method or analysis that its attribute ``method`` names."""

    #: What it estimates, to follow "We estimated the".
    quantity: str
    #: Whole references, each beginning "Authors (year),".
    papers: tuple[str, ...] = ()
    #: The sentences that state its model, for a methods paragraph.
    model: Callable[[Recipe], list[str]] = lambda _: []
    #: What a reader must know to read it rightly.
    notes: Callable[[Recipe], list[str]] = lambda _: [_NO_COMMON_DRIVER]
    #: Who acts on whom, and how the conditions enter; "" if they do not.
    link: str = "from {source} to {target}"
    conditions: str = ", conditional on {}"
    #: The variables whose sign says if the source raises or lowers the target, the best first.
    signed: tuple[str, ...] = ("effect", "coefficient")
    #: Whether it has ``p_value`` and ``significant``.
    tested: bool = True
    #: A variable that must be positive wherever a link is significant.
    needs_positive: str | None = None


@dataclass(frozen=True)
class TestWords:
    """What a result says of its test, or of its correction."""

    #: Of a test, to follow "P-values came from"; of a correction, what it adjusts a p-value for.
    phrase: str
    paper: str = ""
    #: Whether its p-value is a share of draws, and so cannot fall under 1 / (1 + n_resamples).
    counts_draws: bool = False
    #: A correction's sentence for the methods paragraph.
    sentence: str = ""
    #: What a reader must know of it.
    note: str = ""


def _past(recipe: Recipe, of: str) -> str:
    order = recipe.method.get("order", 1)
    if order == "aic":
        return (
            f"up to {recipe.method['max_order']} past values of {of}, as many as minimized the AIC "
            "(Akaike 1974) of each target's fit without the source"
        )
    return f"{counted(order, 'past value')} of {of}"


def _lead(recipe: Recipe, who: str | None = None) -> str:
    delay, step = recipe.settings.get("delay", 0), recipe.method.get("step", 1)
    leads = [each + step for each in delay] if isinstance(delay, list) else delay + step
    who = who or ("Each source" if recipe.has_several("source") else "The source")
    return f"{who} led the target by {steps(recipe, leads)}."


def _liang(recipe: Recipe) -> list[str]:
    terms, given = "the source", recipe.name("given")
    if recipe.has_several("source"):
        terms = "the other series" if recipe.analysis == "graph" else "all the sources"
    if given:
        terms += ", on the conditions"
    change = steps(recipe, recipe.method.get("step", 1))
    model = f"The target's change over {change} was regressed on {terms} and on "
    sentences = [f"{model}{_past(recipe, 'the target')}."]
    keeps_lags = (
        recipe.method.get("order") == "aic" and "one_lag_of_conditions" not in recipe.settings
    )
    if keeps_lags and (given or recipe.has_several("source")):
        sentences.append("The series held fixed had as many past values as the target.")
    return [*sentences, _lead(recipe)]


def _coarse(recipe: Recipe) -> list[str]:
    of = "series" if recipe.method.get("covariance") == "series" else "one-step residuals"
    return [
        "The rates came from the matrix logarithm of the one-step propagator, and the "
        f"covariances from the {of}.",
        _lead(recipe),
    ]


def _all_pasts(recipe: Recipe) -> list[str]:
    kind = "linear model" if recipe.is_linear else "nearest-neighbour estimator"
    who = None if recipe.method["order"] == 1 else "The latest of the source's values"
    return [f"The {kind} used {_past(recipe, 'each series')}.", _lead(recipe, who)]


_DEPENDENCE = {
    "parcorr": "partial correlation",
    "gpdc": "the distance correlation of the residuals of Gaussian process regressions",
    "cmiknn": "conditional mutual information from nearest neighbours",
    "cmisymb": "the conditional mutual information of symbols",
}


def _scan(recipe: Recipe) -> list[str]:
    """The settings of PCMCI and its relatives."""
    method, measure = recipe.method, recipe.independence
    lags = steps(recipe, list(range(method.get("tau_min", 0), method["tau_max"] + 1)))
    by = f", by {_DEPENDENCE.get(measure, measure)}" if measure else ""
    sentences = [f"Lags of {lags} were tested{by}."]
    if "pc_alpha" in method:
        level = method["pc_alpha"]
        chosen = f"at a level of {level:g}" if isinstance(level, float | int) else "by AIC"
        kept = ", and the given series were always kept" if method.get("keep_given") else ""
        sentences.append(f"The conditions were selected {chosen}{kept}.")
    if rule := method.get("collider_rule"):
        sentences.append(
            "A link was kept only if all its tests passed at that level, and its p-value is their "
            f"greatest. Links within one step were oriented by the {rule} rule for colliders."
        )
    if forbidden := method.get("forbidden"):
        links = (f"{a} to {b}" + "".join(f" at lag {n}" for n in lag) for a, b, *lag in forbidden)
        sentences.append(f"Links from {listed(links)} were ruled out beforehand.")
    if method.get("frequencies"):
        draws = recipe.settings["n_resamples"]
        sentences.append(f"The search was repeated on {draws:,} block-bootstrap samples.")
    return sentences


def _effect(recipe: Recipe) -> list[str]:
    method = recipe.method
    if "links" in method:
        terms = [f"its parents in a graph of {counted(len(method['links']), 'link')}"]
    else:
        terms = [_past(recipe, "all series")] if method["order"] != 0 else []
        if method["order"] == "aic" and (least := method.get("min_order", 1)) > 1:
            terms[0] += f", but at least {least}"
        if method["same_step"]:
            terms.append("the same step's values of the series before it")
    sentences = [
        f"Each series was regressed on {', and on '.join(terms)}.",
        f"The effects at {'lags' if len(method['lags']) > 1 else 'a lag'} of "
        f"{steps(recipe, method['lags'])} are this model's responses to a unit change in the "
        "source.",
    ]
    if method.get("stepwise") and max(method["lags"]):
        sentences.append("Each step before the effect's arrival had a model of its own.")
    if via := recipe.name("via"):
        sentences.append(
            f"The direct effect leaves out all paths through {series(via)}, and the mediated "
            "effect is the rest."
        )
    return [*sentences, f"This assumes that {_assumptions(recipe)}."]


def _effect_notes(recipe: Recipe) -> list[str]:
    return [f"You stated the direction. A causal reading assumes that {_assumptions(recipe)}."]


def _assumptions(recipe: Recipe) -> str:
    """What must hold for an effect to be causal."""
    if "links" in recipe.method:
        return "the links are linear, and that the graph is true and complete"
    order = [recipe.attrs.get(f"{role}_name") for role in ("given", "source", "via", "target")]
    if recipe.has_several("source"):
        order[1] = "the other sources, the source"
    if recipe.has_several("target"):
        order[3] = "the target"
    within = "nothing acts within one step"
    if recipe.method["same_step"]:
        names = ", ".join(filter(None, order))
        within = f"within one step no series drives an earlier one in the order {names}"
    driver = "other common driver" if order[0] else "common driver"
    return f"the links are linear, that the series have no {driver}, and that {within}"


def _skill(recipe: Recipe) -> list[str]:
    together = " each" if ", " in recipe.attrs.get("source_name", "") else " the"
    added = f"three values of{together} source"
    if most := recipe.method.get("regions"):
        added = (
            f"the means of up to {most} regions: the largest connected patches of one sign that "
            "passed the robust test, chosen anew for each fit"
        )
    lead = f"{steps(recipe, recipe.method['lags'])} ahead"
    if any("season" in each for each in recipe.inputs):  # their lag of 0 is months ahead
        lead = "from the season that is paired with it"
    tested = [] if most else ["The test is of the source's terms, in a fit on all the years."]
    return [
        f"The target was forecast {lead}. The baseline regressed it on its three latest values, "
        f"and the model added {added}.",
        "Each of eight spans of time was forecast by a fit that left out that span, and the lead "
        "plus three steps on either side.",
        "Skill is one minus the mean squared error over that of the training mean. The gain is the "
        "model's skill less the baseline's, and counts only where it is positive.",
        *tested,
    ]


def _asymmetry(recipe: Recipe) -> list[str]:
    conditions = ", and on the conditions at the source's time" if recipe.name("given") else ""
    return [
        f"The target {steps(recipe, recipe.method['lags'])} later was regressed on the parts of "
        f"the source above and below {recipe.method['threshold']:g}, and on three earlier values "
        f"of every series{conditions}."
    ]


def _connectivity(recipe: Recipe) -> list[str]:
    return [
        f"Every cell was tested as a source of every other, {steps(recipe, 1)} later, given up to "
        f"{recipe.method['max_order']} past values of the target, by a score test whose variance "
        "allows for uneven errors.",
        CORRECTIONS["fdr"].sentence.format(
            alpha=recipe.settings["alpha"], family=" over each target's sources"
        ),
        "A cell's out-degree is the share of the area with data that it drives, and its in-degree "
        "the share that drives it.",
    ]


def _propagation(recipe: Recipe) -> list[str]:
    width = recipe.method["neighborhood"]
    sentences = [
        "Each cell's value was fitted on its own value and on its first and second differences "
        f"along both axes of the grid {steps(recipe, 1)} before, with the same terms one step "
        "earlier still as instruments.",
        "The velocity is minus the coefficients of the first differences over that of the value.",
    ]
    if width > 1:
        sentences.append(f"The fit pooled {width} × {width} cells, as in CaStLe.")
    return sentences


_WRIGHT = "Wright (1934), Ann. Math. Stat. 5, 161, doi:10.1214/aoms/1177732676"
_SCAN = MethodWords(
    "lagged links",
    ("Runge et al. (2019), Sci. Adv. 5, eaau4996",),
    _scan,
    signed=("coefficient", "flow"),
)
_SELECTING = replace(_SCAN, conditions=", with {} among the candidate conditions")
_EFFECT = MethodWords(
    "total effect",
    (
        _WRIGHT,
        "Sims (1980), Econometrica 48, 1, doi:10.2307/1912017",
        "Kretschmer et al. (2021), Bull. Amer. Meteor. Soc. 102, E2247, "
        "doi:10.1175/BAMS-D-20-0117.1",
    ),
    _effect,
    _effect_notes,
    link="of {source} on {target}",
)

_SKILL = MethodWords(
    "gain in forecast skill",
    ("Burman et al. (1994), Biometrika 81, 351-358, doi:10.1093/biomet/81.2.351",),
    _skill,
    lambda _: ["A predictor that helps to forecast need not be a cause."],
    conditions=", with three values of {} in the baseline",
    signed=(),
    needs_positive="gain",
)

METHODS = {
    "liang": MethodWords(
        "information flow",
        (
            "Liang (2014), Phys. Rev. E 90, 052150, doi:10.1103/PhysRevE.90.052150",
            "Liang (2021), Entropy 23, 679, doi:10.3390/e23060679",
        ),
        _liang,
    ),
    "coarse": MethodWords(
        "information flow", ("Liang (2026), Entropy 28, 34, doi:10.3390/e28010034",), _coarse
    ),
    "pte": MethodWords(
        "pseudo transfer entropy",
        ("Silini and Masoller (2021), Sci. Rep. 11, 8423, doi:10.1038/s41598-021-87818-3",),
        _all_pasts,
    ),
    "granger": MethodWords(
        "Granger causality", ("Granger (1969), Econometrica 37, 424-438",), _all_pasts
    ),
    "transfer_entropy": MethodWords(
        "transfer entropy", ("Schreiber (2000), Phys. Rev. Lett. 85, 461-464",), _all_pasts
    ),
    "pcmci": replace(_SELECTING, quantity="causal links by PCMCI"),
    "pcmciplus": replace(
        _SELECTING,
        quantity="causal links by PCMCI+",
        papers=("Runge (2020), Proc. 36th Conf. Uncertainty in AI, PMLR 124, 1388-1397",),
    ),
    "fullci": replace(_SCAN, quantity="lagged links by FullCI"),
    "bivci": replace(_SCAN, quantity="lagged links by BivCI", conditions=""),
    "correlation": MethodWords(
        "lagged correlation",
        model=_scan,
        notes=lambda _: ["A lagged correlation is no evidence of a causal link."],
        conditions="",
        signed=("flow",),
    ),
    "effect": _EFFECT,
    "path_effects": replace(
        _EFFECT,
        quantity="total effects",
        papers=(_WRIGHT, "Runge et al. (2015), Nat. Commun. 6, 8502, doi:10.1038/ncomms9502"),
    ),
    "skill": _SKILL,
    "precursors": replace(_SKILL, link="from regions of {source} to {target}"),
    "asymmetry": MethodWords(
        "asymmetry of the effect",
        ("Jordà (2005), Amer. Econ. Rev. 95, 161-182, doi:10.1257/0002828053828518",),
        _asymmetry,
        lambda _: [
            "You stated the direction. The test is of the difference between the two slopes.",
            _NO_COMMON_DRIVER,
        ],
        link="of {source} on {target}",
        signed=("difference",),
    ),
    "connectivity": MethodWords(
        "network of lagged links",
        (
            "Granger (1969), Econometrica 37, 424-438",
            "Tsonis and Roebber (2004), Physica A 333, 497-504",
        ),
        _connectivity,
        lambda _: [
            "A link is between two cells alone, so a cell that closely follows a true source "
            "shares its degree.",
            _NO_COMMON_DRIVER,
        ],
        link="among the cells of {target}",
        signed=(),
        tested=False,
    ),
    "propagation": MethodWords(
        "velocity",
        ("Nichol et al. (2025), J. Geophys. Res. Mach. Learn. Comput., doi:10.1029/2024JH000546",),
        _propagation,
        lambda _: ["This is the anomalies' velocity, which need not be the water's or the air's."],
        link="of the anomalies of {target}",
        signed=(),
    ),
}

AIC = "Akaike (1974), IEEE Trans. Autom. Control 19, 716-723"
FISHER = "Fisher (1932), Statistical Methods for Research Workers, 4th edition, Oliver and Boyd"
LANCASTER = "Lancaster (1961), Aust. J. Stat. 3, 20-33"
SUBSYSTEMS = "Liang (2022), Entropy 24, 3, doi:10.3390/e24010003"
JACKKNIFE = TestWords(
    "a jackknife that leaves out one span of time after another (after Künsch 1989)",
    "Künsch (1989), Ann. Statist. 17, 1217-1241",
)
_BARTLETT = "Bartlett (1946), Suppl. J. R. Stat. Soc. 8, 27-41"
_TOO_EAGER = (
    "This test finds too many links in series that are smooth, or whose variance follows the "
    "season. Today's default test allows for both."
)

TESTS = {
    "robust": TestWords(
        "xcausal's own robust test, a score test whose variance follows Bartlett's (1946) formula "
        "and allows for autocorrelation and for variance that changes with the season or drifts",
        _BARTLETT,
    ),
    "analytic": TestWords(
        "the method's analytic test, which takes the residuals as independent in time",
        note=_TOO_EAGER,
    ),
    "phase": TestWords(
        "{draws:,} surrogates with random Fourier phases (Ebisuzaki 1997)",
        "Ebisuzaki (1997), J. Climate 10, 2147-2153",
        counts_draws=True,
    ),
    "yearly_phase": TestWords(
        "{draws:,} surrogates whose Fourier phases over the years are random and shared by all "
        "times of the year, which keeps the seasonal covariances (after Prichard and Theiler 1994)",
        "Prichard and Theiler (1994), Phys. Rev. Lett. 73, 951-954",
        counts_draws=True,
    ),
    "shift": TestWords(
        "{draws:,} surrogates that are shifted in time (Quian Quiroga et al. 2002)",
        "Quian Quiroga et al. (2002), Phys. Rev. E 65, 041903",
        counts_draws=True,
    ),
    "iaaft": TestWords(
        "{draws:,} iterated amplitude-adjusted surrogates (Schreiber and Schmitz 1996)",
        "Schreiber and Schmitz (1996), Phys. Rev. Lett. 77, 635-638",
        counts_draws=True,
    ),
    "permutation": TestWords("{draws:,} random permutations", counts_draws=True),
    "jackknife": replace(JACKKNIFE, phrase=f"a t test with errors from {JACKKNIFE.phrase}"),
    "hotelling": replace(
        JACKKNIFE, phrase=f"Hotelling's T² for the vector, with errors from {JACKKNIFE.phrase}"
    ),
    "held_out": TestWords("a one-sided t test of the held-out squared errors, summed over spans"),
    "welch": TestWords(
        "Welch's (1947) t test",
        "Welch (1947), Biometrika 34, 28-35",
        note="No significant difference is not proof of none: see how wide the interval is.",
    ),
    # Only saved results have these two.
    "effective": TestWords(
        "a test whose sample size allows for the autocorrelation of the residuals (Bartlett 1946)",
        _BARTLETT,
        note=_TOO_EAGER,
    ),
    "bootstrap": TestWords(
        "a z test with errors from {draws:,} moving-block bootstrap samples (Künsch 1989)",
        JACKKNIFE.paper,
    ),
}

CORRECTIONS = {
    "none": TestWords(
        "nothing",
        sentence="Significance was judged at p ≤ {alpha:g}, with no correction for multiple tests.",
        note="With no correction, chance alone marks about {rate:g}% of the tests with no link.",
    ),
    "fdr": TestWords(
        "the false discovery rate",
        "Benjamini and Hochberg (1995), J. R. Stat. Soc. B 57, 289-300",
        sentence="The false discovery rate was controlled at {alpha:g} (Benjamini and Hochberg "
        "1995){family}.",
    ),
    "area": TestWords(
        "the significant area of the whole map",
        "Livezey and Chen (1983), Mon. Wea. Rev. 111, 46-59",
        sentence="The map was tested as a whole, by its area beyond 1.96 standard deviations of "
        "the surrogates against that area in each surrogate's map (after Livezey and Chen 1983). "
        "Cells count as significant where both their own p-value and the map's are at most "
        "{alpha:g}.",
        note="The area test says that the map holds something, and not where: any one marked cell "
        "may be chance. To say where, use correction='fdr' or 'max'.",
    ),
    "max": TestWords(
        "the greatest statistic of the whole map",
        "Nichols and Holmes (2002), Hum. Brain Mapp. 15, 1-25",
        sentence="Each cell's standardized statistic was compared with the greatest in each "
        "surrogate's map (Nichols and Holmes 2002), at a level of {alpha:g}.",
    ),
    "cluster": TestWords(
        "the mass of its patch",
        "Maris and Oostenveld (2007), J. Neurosci. Methods 164, 177-190",
        sentence="The mass of each connected patch beyond 1.96 standard deviations of the "
        "surrogates was compared with the greatest in each surrogate's map (Maris and Oostenveld "
        "2007), at a level of {alpha:g}.",
        note="The cluster test judges each patch as a whole, and not its cells or its edge.",
    ),
}


def method_words(recipe: Recipe) -> MethodWords:
    """The entry of a result's method. One that has none is known by its name alone."""
    name = recipe.method["name"]
    return METHODS.get(name) or MethodWords(f"links (method {name!r})" if name else "links")


def words_of_test(recipe: Recipe) -> TestWords:
    """The entry of a result's test."""
    name = recipe.attrs.get("test", "")
    return TESTS.get(name) or TestWords(f"the test {name!r}")


def references(recipe: Recipe) -> list[str]:
    """The papers that the methods paragraph cites, the correction's last."""
    settings = recipe.settings
    papers: list[str] = []
    for side in recipe.calls:
        papers += method_words(side).papers
        if side.settings.get("joint"):
            papers.append(SUBSYSTEMS)
        if side.method.get("order") == "aic":
            papers.append(AIC)
        for each in side.series:
            papers += each.get("area_mean_reference", "").split("; ")
    papers.append(words_of_test(recipe).paper)
    if settings.get("interval") and (recipe.sides or "members" not in settings):
        papers.append(JACKKNIFE.paper)
    if "members" in settings:
        papers += [FISHER, LANCASTER] if "weights" in settings else [FISHER]
    papers.append(CORRECTIONS[recipe.correction].paper)
    return list(dict.fromkeys(filter(None, papers)))


def signed_variables(result: xr.Dataset) -> list[str]:
    """Those whose sign says if the source raises or lowers the target. A flow's does not."""
    recipe = Recipe(result.attrs)
    names = ("difference", *method_words(recipe).signed) if recipe.is_linear else ()
    return [name for name in names if name in result.data_vars]


def signed_variable(result: xr.Dataset) -> str | None:
    """The best of the `signed_variables`, if there is one."""
    return next(iter(signed_variables(result)), None)


def link(recipe: Recipe) -> str:
    """Who acts on whom, to follow a noun: "from nino34 to sst", or "of nino34 on sst"."""
    source, target = (series(recipe.name(role)) or f"the {role}" for role in ("source", "target"))
    if is_network(recipe.attrs) and source == target and "source" not in recipe.selected:
        return f"among {source}"
    if recipe.analysis == "flow_between" and "source_name" not in recipe.selected:
        return f"in both directions between {source} and {target}"
    return method_words(recipe).link.format(source=source, target=target)
