"""The methods paragraph of a result, from its attributes alone."""

from collections.abc import Sequence

from xcausal.inputs.variables import REMOVED
from xcausal.preprocessing.chosen_years import CHOSEN_ON
from xcausal.results.layout import ADDED_DIMS, LAG_DIMS, WINDOW_PERIOD, is_network
from xcausal.results.recipe import Recipe
from xcausal.results.vocabulary import (
    CORRECTIONS,
    JACKKNIFE,
    SUBSYSTEMS,
    link,
    method_words,
    words_of_test,
)
from xcausal.results.wording import cite, entries, listed, period, series, steps

_GUARD = (
    "Time means and observation noise leak part of a same-step association into the lags, so a "
    "lagged link counted only as far as it exceeded the largest such echo. This guard is xcausal's "
    "own, and empirical. It changes p-values and no estimate, and it misses true feedback that is "
    "weaker than the possible echo."
)
_BEFORE = "Before the estimate, "
#: By the key of an input's record. An index's attributes outlast arithmetic, so it only "derives".
_PREPARED = {
    "mean": "{the} series {names} derives from {what}.",
    REMOVED: "From {names} we removed {what}.",
    "season": "Of {names} we used each year's {what} mean.",
}
#: The compared variables that no earlier sentence defines.
_DEFINED = {
    "coefficient": "coefficient (the source's slope in that model)",
    "standardized_coefficient": "standardized coefficient (the source's slope in that model, in "
    "standard deviations)",
    "standardized_effect": "standardized effect (the effect in standard deviations)",
}


def methods_paragraph(recipe: Recipe, leads: Sequence[str] = ()) -> str:
    """The paragraph. `leads` are those between seasonal means, in words."""
    settings, test, tested = recipe.settings, words_of_test(recipe), method_words(recipe).tested
    if recipe.sides:
        sentences = _comparison(recipe, leads)
    else:
        *topics, sample = _topics(recipe, leads)
        sentences = [sentence for topic in topics for sentence in topic]
        if recipe.periods:
            sentences.append(f"The data cover {period(recipe)}.")
        sentences += sample
        draws, seed = settings.get("n_resamples"), settings.get("seed")
        if tested:
            sentences.append(f"P-values came from {test.phrase.format(draws=draws or 0)}.")
        if seed is not None and draws:
            sentences.append(f"The random seed was {seed}.")
        is_whole = "members" not in settings  # else the test of change and the bounds are gone
        if is_whole and recipe.attrs.get("test") == "robust" and settings.get("window"):
            sentences.append(
                "The same test judged whether the link changed, as a sum of three cosines over the "
                "whole record."
            )
        if settings.get("echo_guard"):
            sentences.append(_GUARD)
        if is_whole and (level := settings.get("interval")):
            is_same = recipe.attrs.get("test") == "jackknife"
            jackknife = "the same jackknife" if is_same else JACKKNIFE.phrase
            sentences.append(f"The {100 * level:g}% intervals came from {jackknife}.")
    sentences += _ensemble(recipe, tested)

    if tested:
        family = f" over all {entries(over)} together" if (over := settings.get("over")) else ""
        if apart := settings.get("apart"):
            family += f", for each {listed(apart)} by itself"
        if is_network(recipe.attrs):
            family += ", with the links of a series to itself corrected apart"
        sentence = CORRECTIONS[recipe.correction].sentence
        sentences.append(sentence.format(alpha=recipe.alpha, family=family))
    for pick in settings.get("strongest", []):
        sentences.append(
            f"We then took the significant {pick['variable'].replace('_', ' ')} of greatest "
            f"absolute size among the {entries([pick['dim']])}."
        )
    sentences.append(f"The analysis used xcausal {recipe.attrs.get('xcausal_version', '')}.")
    return " ".join(sentences)


def _comparison(recipe: Recipe, leads: Sequence[str]) -> list[str]:
    """What led to each side, told once where they agree, and how they were compared."""
    sides, sentences = recipe.sides, []
    for role in ("source", "target"):  # "the target" for tos and sst, so that no sentence repeats
        key = f"{role}_name"
        is_one = not any(each.has_several(role) or key in each.selected for each in sides)
        if is_one and sides[0].name(role) != sides[1].name(role):
            sides = [Recipe({**each.attrs, key: f"the {role}"}, each.selected) for each in sides]
    ours, theirs = ([*_topics(side, leads), _ensemble(side, tested=False)] for side in sides)
    for one, other in zip(ours, theirs, strict=True):
        if one == other:
            sentences += one
            continue
        for name, own in (("first", one), ("second", other)):
            own = [each.removeprefix(_BEFORE) for each in own]
            if clauses := [each[0].lower() + each[1:-1] for each in own]:
                sentences.append(f"For the {name} estimate, {'; '.join(clauses)}.")
    (first, second), compared = side_labels(recipe), recipe.attrs["compared"]
    return [
        *sentences,
        f"We took the difference in the {_DEFINED.get(compared, compared.replace('_', ' '))} "
        f"between the first estimate ({first}) and the second ({second}). It was tested, with a "
        f"{100 * recipe.settings['interval']:g}% interval, by {words_of_test(recipe).phrase}, "
        f"which takes the two as independent; their errors came from {JACKKNIFE.phrase}.",
    ]


def _topics(recipe: Recipe, leads: Sequence[str]) -> list[list[str]]:
    """The sentences on each step from the inputs to the estimate, and last on its sample."""
    settings, inputs, words = recipe.settings, recipe.series, method_words(recipe)

    # What `index`, `anomalies` and `seasonal_mean` did before the call, to which series.
    member_dims = {"member", settings.get("pool"), *settings.get("members", ())}
    for each in (each for each in inputs if "area_mean" in each):
        whose = "each member's own" if member_dims & set(each.get("dims", ())) else "the"
        cited = cite(each.get("area_mean_reference", "").split("; "))
        chosen = f", as chosen on {each[CHOSEN_ON]}" if CHOSEN_ON in each else ""
        each["mean"] = f"{whose} area-weighted mean {each['area_mean']}{cited}{chosen}"
    prepared: list[list[str]] = []
    for key, sentence in _PREPARED.items():
        prepared.append([])
        for what in dict.fromkeys(each[key] for each in inputs if key in each):
            names = list(dict.fromkeys(x["name"] for x in inputs if x.get(key) == what))
            the = "Each of the" if names[1:] else "The"
            prepared[-1].append(sentence.format(the=the, names=listed(names), what=what))

    removal = []
    if terms := removed_terms(recipe):
        removal.append(f"{_BEFORE}least squares removed from every series {terms}.")
        removal.append("Where a record was shorter, that fit had fewer terms.")
    if terms and not recipe.is_linear:
        removal.append(
            "The residuals were replaced by normal scores within each calendar month and time of "
            "day, with ties broken at random."
        )

    conditions = [series(recipe.name("given"))] if recipe.name("given") else []
    if recipe.has_several("source"):
        conditions.insert(0, f"the other {'series' if is_network(recipe.attrs) else 'sources'}")
    held = words.conditions.format(" and ".join(conditions)) if conditions else ""
    estimate = [f"We estimated the {words.quantity}{cite(words.papers)} {link(recipe)}{held}."]
    if settings.get("joint"):
        cited = cite([SUBSYSTEMS])
        estimate.append(f"The sources counted as one vector, with one test of their terms{cited}.")
    for alone in recipe.taken_alone:
        estimate.append(f"Each of the series {series(alone)} was taken alone, without the others.")
    paired = [f"The seasons were paired as follows: {'; '.join(leads)}."] if leads else []

    limits, sample = [], []
    if seasons := recipe.seasons:
        limits.append(f"lies in {listed(seasons)}{', each by itself' if seasons[1:] else ''}")
    if where := settings.get("where"):
        limits.append("is selected by " + ("a mask" if where == "a mask" else f"a mask on {where}"))
    if limits:
        sample.append(f"We used only the steps at which the target {' and '.join(limits)}.")
    if pool := settings.get("pool"):
        sample.append(f"All {entries([pool])} were pooled into one sample.")
    if window := settings.get("window"):
        length, stride = steps(recipe, window), steps(recipe, settings["stride"])
        sample.append(f"The estimate was repeated in windows of {length}, {stride} apart.")
    return [*prepared, removal, estimate, words.model(recipe), paired, sample]


def removed_terms(recipe: Recipe) -> str:
    """What the call itself removed from every series; "" for nothing."""
    removed = recipe.settings.get("removed")
    if not removed:
        return ""
    if "joined" in recipe.settings:  # the terms depend on each part's length
        return "a slow polynomial in time and any annual and daily cycles"
    degree = removed["degree"]
    terms = ["a linear trend" if degree == 1 else f"a polynomial in time of degree {degree}"]
    if removed["cycle"] == "months":
        terms.append("the mean of each calendar month")
    elif removed["cycle"] == "harmonics":
        terms.append(f"{removed['harmonics']} harmonics of the year")
    if removed["changing"]:
        terms.append("a linear change of that annual cycle")
    if removed["daily"] == "means":
        terms.append("the mean at each time of day")
    return listed(terms) + (", for each time of day by itself" if removed["daily"] == "fit" else "")


def _ensemble(recipe: Recipe, tested: bool) -> list[str]:
    settings, sentences = recipe.settings, []
    for dim, count in settings.get("members", {}).items():
        members = entries([dim]) if count is None else f"{count} {entries([dim])}"
        words = f"The estimates of the {members} were averaged"
        is_weighted = dim in settings.get("weights", {})
        if is_weighted:
            words += " with unequal weights"
        if least := settings.get("min_members", {}).get(dim):
            words += f" where at least {least} had one"
        if tested:
            words += ", and their p-values were combined by Fisher's (1932) method"
            words += ", weighted after Lancaster (1961)" if is_weighted else ""
        sentences.append(f"{words}.")
    return sentences


def side_labels(recipe: Recipe) -> list[str]:
    """Each of the two compared results by its period, and by all else that tells it apart."""
    facts = []
    for side in recipe.sides:
        means = [
            f"the ensemble mean of {n} members" for n in side.settings.get("members", {}).values()
        ]
        facts.append([link(side), *selection(side), *means])
    labels = []
    for side, own, other in zip(recipe.sides, facts, facts[::-1], strict=True):
        words = [fact for fact in own if fact not in other]
        if side.periods or not words:
            words.append(period(side))
        if side.seasons:
            words.append(f"in {listed(side.seasons)}")
        labels.append(", ".join(words))
    return labels


def selection(recipe: Recipe) -> list[str]:
    """The labels of a slice, such as "lag = 3", but for those that its link and its period tell."""
    told = {*ADDED_DIMS, WINDOW_PERIOD, "season_months", CHOSEN_ON} - {*LAG_DIMS}
    return [
        f"{name} = {label}"
        for name, label in recipe.selected.items()
        if name not in told and not name.startswith(("source_", "target_"))
    ]
