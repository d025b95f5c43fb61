"""What a reader must be told of a result: its cautions, and how to read it."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from xcausal.methods.outputs import CAUTION, Caution
from xcausal.results.findings import Extent
from xcausal.results.layout import has_estimate, self_links
from xcausal.results.masks import least_p_value
from xcausal.results.recipe import Recipe
from xcausal.results.vocabulary import CORRECTIONS, method_words, words_of_test
from xcausal.results.wording import listed, percent


class Notice(NamedTuple):
    """One caution that touches a notable share of a result."""

    #: Its bit in ``caution``, if it has one.
    caution: Caution | None
    #: Of the area with an estimate. Of several maps, the greatest.
    share: float
    #: Short enough for a legend.
    phrase: str
    #: What is wrong, and the remedy.
    sentence: str


#: For each caution: the share from which it is told, its phrase and its sentence.
_WORDS = {
    Caution.JUMP: (
        0.01,
        "abrupt jump in an input{where}",
        "An input has an abrupt jump{where}, as when units change from Celsius to kelvin. That can "
        "erase a link. Put the whole record in one unit, or analyse each part by itself.",
    ),
    Caution.ZEROS: (
        0.01,
        "long run of zeros in an input{where}",
        "An input has a long run of exact zeros{where}, as when missing values are written as 0. "
        "That can erase a link. If they are no data, blank them with .where(data != 0).",
    ),
    Caution.ACCUMULATED: (
        0.01,
        "an input looks accumulated{where}",
        "An input looks accumulated{where}, as rain is that was summed since midnight. That can "
        "erase a link. Pass the amount of each step, and not the running sum.",
    ),
    Caution.MISSING_CODES: (
        0.01,
        "codes taken as missing{where}",
        "Codes such as -999, or values that the file declares invalid, were taken as "
        "missing{where}.",
    ),
    Caution.ANNUAL_CYCLE: (
        0.25,
        "annual cycle left in an input{where}",
        "An input still has an annual cycle{where}, which can both make links and hide them. Run "
        "it again without anomalies=False, and the call removes the cycle.",
    ),
    Caution.TREND: (
        0.25,
        "trend or slow change in an input{where}",
        "An input has a trend or a very slow change{where}, and series that merely drift together "
        "look linked. Run it again without anomalies=False, and the call removes the slow change.",
    ),
    # It never arises by chance, and an index's own box is as little as 1% of the ocean.
    Caution.SAME_SERIES: (
        0.005,
        "source ≈ target{where}",
        "The source and the target correlate above 0.9{where}, as inside an index's own box. "
        "There a flow is small and loses to any other driver, and an effect is mostly the "
        "target's own persistence. Read no cause in that part.",
    ),
    # Without any link, chance passes 5% of cells unguarded.
    Caution.ECHO: (
        0.05,
        "possible echo, not counted{where}",
        "A link passes its test{where}, but is no stronger than the echo that time means or noise "
        "can make of a same-step association, as inside an index's own box. So it does not count. "
        "Weak true feedback looks the same; unguarded_p_value holds the test's own p-value.",
    ),
    # Chance flags 5% of cells, and more in one map, since neighbours go together.
    Caution.MEMORY: (
        0.15,
        "order too low{where}",
        "The residuals keep some memory{where} (chance gives {chance}), so the order is too low, "
        "and a link may be the echo of one that runs the other way. Try a higher {order}, and see "
        "if the link stays.",
    ),
    Caution.UNSTABLE: (
        0.01,
        "unstable model{where}",
        "The fitted model is unstable{where}: a push never dies away, so effects grow with the lag "
        "and mean little. Use a lower order or a longer record.",
    ),
}

#: Maps along these answer different questions, so a clean one must not dilute another's caution.
_APART = ("direction", "source", "target", "season", "region")


def notable_cautions(result: xr.Dataset) -> list[Notice]:
    """The cautions that touch a notable share of a computed result, or of any slice of one."""
    recipe = Recipe(result.attrs)
    notices = [*_of_bits(result, recipe), *_of_draws(result, recipe)]
    significant = result.variables.get("significant")
    if recipe.analysis == "precursors" and significant is not None and not (significant == 1).any():
        phrase = "no significant gain, so the regions may be chance"  # the map looks no different
        sentence = (
            "The gain is not significant, so the regions may be chance: even noise has some. Do "
            "not read their map."
        )
        notices.append(Notice(None, 1.0, phrase, sentence))
    return notices


def _of_bits(result: xr.Dataset, recipe: Recipe) -> list[Notice]:
    if "caution" not in result.variables:
        return []
    stored = result["caution"]
    values = np.nan_to_num(stored.values)  # floats after a where()
    if not values.any() or (values % 1).any():  # fractions are averages of bit masks
        return []
    bits = xr.Variable(stored.dims, values.astype(CAUTION.dtype))
    status = result.variables.get("status")
    extent = Extent(result, stored.variable.notnull() if status is None else has_estimate(status))
    method, merged = recipe.calls[0].method, _merged(recipe)
    order = "tau_max" if "tau_max" in method else "order"
    if method.get("order") == "aic":
        order = "max_order, or a fixed higher order"
    notices = []
    for caution, (least, phrase, sentence) in _WORDS.items():
        flagged = (bits & int(caution)) > 0
        if not flagged.values.any():
            continue
        shares = extent.share(flagged, _APART if extent.map_dims else ()).values
        if caution in Caution.MEMORY | Caution.ECHO:  # each member may raise these by chance
            least = 1 - (1 - least) ** merged
        if (share := float(shares.max())) > least:
            amount = percent(share)
            if percent(shares.min()) != amount:
                amount = f"up to {amount}"
            where = f" in {amount} of the {extent.whole}" if bits.size > 1 else ""
            fields = {"where": where, "chance": percent(1 - 0.95**merged), "order": order}
            phrase, sentence = phrase.format(**fields), sentence.format(**fields)
            notices.append(Notice(caution, share, phrase, sentence))
    return notices


def _merged(recipe: Recipe) -> int:
    """How many estimates' cautions an entry holds, as after `combine` or `compare`."""
    picked = [pick["size"] for pick in recipe.settings.get("strongest", [])]
    count = math.prod([*filter(None, recipe.settings.get("members", {}).values()), *picked])
    return int(count * (sum(map(_merged, recipe.sides)) or 1))


def _of_draws(result: xr.Dataset, recipe: Recipe) -> list[Notice]:
    """Whether a correction left a map empty because its p-values could go no lower."""
    floor = least_p_value(recipe)
    if recipe.correction != "fdr" or not floor or "strongest" in recipe.settings:
        return []
    if not {"p_value", "significant"} <= set(result.data_vars):
        return []
    p_value = result.variables["p_value"].where(~self_links(result.variables, result.attrs))
    family = [dim for dim in p_value.dims if dim not in recipe.settings.get("apart", ())]
    found = ((result.variables["significant"] == 1) & p_value.notnull()).any(family)
    at_floor = (p_value <= floor * (1 + 1e-9)).sum(family) / p_value.count(family).clip(min=1)
    share = float(at_floor.where(~found, 0).max())
    if not share:
        return []
    # A share s of p-values passes once they are at most s times alpha.
    needed = math.ceil(1 / (share * recipe.alpha)) - 1
    sentence = (
        f"Nothing passes the correction, yet {percent(share)} of the p-values are as low as "
        f"{recipe.settings['n_resamples']:,} draws allow (chance gives {percent(floor)}). They "
        f"could pass only with n_resamples={needed} or more."
    )
    return [Notice(None, share, f"too few draws: at least {needed:,} are needed", sentence)]


def reading_notes(result: xr.Dataset, recipe: Recipe) -> list[str]:
    """What a reader must know, as far as it follows from the call. Nothing is computed."""
    settings, model = recipe.settings, recipe.calls[0]
    words = method_words(model)
    notes = words.notes(model)
    if recipe.method["name"] in ("liang", "coarse") and "flow" in result:
        notes.append("A flow's sign does not say if the source raises the target: see coefficient.")
    if settings.get("echo_guard"):
        notes.append("The echo guard also hides weak feedback, so a link may still be there.")
    if joined := settings.get("joined"):
        notes.append(
            f"Results seem to have been joined along {listed(map(repr, joined))}. The names and "
            "settings here are the first one's, and the periods are unknown."
        )
    if recipe.analysis in ("flow_between", "graph") and "normalized_flow" in result:
        notes.append(
            "The normalized flows of two directions have different denominators, and cannot be "
            "compared. Compare flow."
        )
    has_seasons = any("season" in each for each in model.inputs)
    if has_seasons and model.analysis in ("flow", "flow_between", "graph"):
        when = "The source is last year's."
        if "tau_max" in model.method and not model.method.get("tau_min"):
            when = "Lag 0 pairs seasons that end in the same year, whichever comes first."
        notes.append(f"{when} For seasons within one year, use effect_of.")
    if any("members" in side.settings for side in recipe.sides):
        notes.append("An ensemble's error is that of its mean, without the scatter between models.")
    if "strongest" in settings:
        notes.append("The strongest entry was not tested against the others.")
    if words.tested:
        if result["significant"].size > 1 or "strongest" in settings:
            notes.append(CORRECTIONS[recipe.correction].note.format(rate=100 * recipe.alpha))
        if recipe.is_linear and "link" not in result.data_vars:  # the others have no better test
            notes.append(words_of_test(recipe).note)
        if "members" in settings:
            notes.append("The combined p-value says that some member has a link, of either sign.")
        if "caution" not in result:
            notes.append("This result holds no cautions. Run it again to have them checked.")
    return list(filter(None, notes))
