"""From p-values to masks, and the checks that p-values and masks still are what their names say."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from xcausal.errors import check_between, check_choice, warn
from xcausal.kernels.moments import Array
from xcausal.methods.outputs import CAUTION, SIGNIFICANT, Caution, Output
from xcausal.methods.pcmci.marks import LinkMark
from xcausal.results.layout import (
    ADDED_DIMS,
    apply_along,
    caution_bits,
    finished,
    labelled,
    require,
    self_links,
    settings_of,
    strengths,
    with_settings,
)
from xcausal.results.recipe import Recipe
from xcausal.results.vocabulary import CORRECTIONS, method_words, references, words_of_test
from xcausal.significance.multiple import adjust_for_fdr
from xcausal.significance.whole_map import MAP_CORRECTIONS

#: The parts of an effect that have p-values and masks of their own, as their names begin.
PARTS = ("direct_", "mediated_")
#: The marks that PCMCI+'s search left, of which ``link`` keeps those that pass the mask.
SEARCHED_LINK = "uncorrected_link"


def with_significance(
    result: xr.Dataset,
    alpha: float | None = None,
    correction: Literal["keep", "fdr"] | None = "keep",
    over: str | Iterable[Hashable] | None = None,
) -> xr.Dataset:
    r"""A result with a new mask, from its stored p-values. What you do not name stays as it was.

    Under ``correction="fdr"``, the :math:`i`-th smallest of a family's :math:`m` finite p-values
    becomes :math:`\min_{j \ge i} m \, p_{(j)} / j`. A graph's self links are a family of their own.
    PCMCI+'s ``link`` is 0 wherever the mask fails, and a link that its search dropped stays so.

    Parameters
    ----------
    result : Dataset
        Of any analysis, also when reopened from disk.
    alpha : float, optional
        The level: a link is significant where its (adjusted) p-value is at most this.
    correction : {"keep", "fdr", None}
        Keep the result's correction, control the false discovery rate, or correct for nothing.
    over : str or list of str, optional
        The dimensions pooled into one family, at first all but ``direction``. ``["lat", "lon"]``
        corrects each map by itself.

    References
    ----------
    Benjamini and Hochberg (1995), J. R. Stat. Soc. B 57, 289–300.

    Examples
    --------
    >>> import xcausal
    >>> ocean = xcausal.systems.tropical_sst()
    >>> result = ocean.sst.causal.flow_from(ocean.driver)
    >>> strict = result.causal.with_significance(alpha=0.01)
    >>> bool(strict.significant.sum() < result.significant.sum())
    True
    """
    result = testable(result, "p_value", "with_significance")
    had = settings_of(result.attrs)
    alpha = had.get("alpha", 0.05) if alpha is None else alpha
    chosen = had.get("correction") if correction == "keep" else correction
    check_level(alpha, None if chosen == had.get("correction") else chosen)
    family: list[Hashable] | None
    if over is None:
        family = recorded_family(result)
    elif chosen != "fdr":
        raise ValueError("over= names the family of a correction: give correction='fdr' as well.")
    else:
        is_one = isinstance(over, str) or not isinstance(over, Iterable)
        family = [over] if is_one else list(dict.fromkeys(over))
        for dim in family:
            check_choice("dimension", dim, result["p_value"].dims)
    given = {name: each.variable for name, each in result.items()}
    if alpha != had.get("alpha") and {"caution", "unguarded_p_value"} <= set(given):
        echoes = (given["unguarded_p_value"] <= alpha) & (given["p_value"] > alpha)
        others = caution_bits(given["caution"]) & ~int(Caution.ECHO)
        bits = others | echoes * CAUTION.dtype(Caution.ECHO)
        given["caution"] = xr.Variable(bits.dims, bits.data, given["caution"].attrs)
    return with_masks(given, result.coords, result.attrs, alpha, chosen, family)


def check_level(alpha: float, correction: str | None) -> None:
    """Refuse a level or a correction that cannot be applied to stored p-values."""
    check_between("alpha", alpha, 0, 1)
    if correction in MAP_CORRECTIONS:
        raise ValueError(
            f"correction={correction!r} needs the maps of the surrogates, which a result does not "
            "keep. Pass it to flow or flow_between, or use correction='fdr' here."
        )
    check_choice("correction", correction, [None, "fdr"])


def recorded_family(result: xr.Dataset) -> list[Hashable] | None:
    """Today's dimensions of the family that the result's correction had; None without one.

    After a stack, a dimension's name lives on as a coordinate. After a rename it is gone, and then
    the family takes in every dimension that is not known to have been kept apart.
    """
    settings = settings_of(result.attrs)
    if (over := settings.get("over")) is None or "p_value" not in result:
        return None
    dims = result["p_value"].dims
    now = {str(dim): (dim,) for dim in dims} | {str(n): c.dims for n, c in result.coords.items()}
    together = {dim for name in over for dim in now.get(name, ())}
    if not set(over) <= set(now):
        kept = [*settings.get("apart", ()), *(name for name in ADDED_DIMS if name not in over)]
        together |= set(dims) - {dim for name in kept for dim in now.get(name, ())}
    return [dim for dim in dims if dim in together]


def with_masks(
    variables: Mapping[Any, xr.Variable],
    coords: Mapping[Any, Any],
    attrs: Mapping[Any, Any],
    alpha: float,
    correction: str | None,
    family: list[Hashable] | None = None,
) -> xr.Dataset:
    """The finished result: with masks from its p-values, their settings, and its references.

    The `family` is corrected together; by default, each direction as if asked for alone. A
    correction for whole maps must have left its ``adjusted_p_value``.
    """
    stale = () if correction in MAP_CORRECTIONS else ("adjusted_p_value", "field_p_value")
    given = {name: each for name, each in variables.items() if name not in stale}
    dims = given["p_value"].dims if "p_value" in given else ()
    family = [dim for dim in dims if (dim != "direction" if family is None else dim in family)]
    attrs = with_settings(
        {**attrs, "alpha": float(alpha), "correction": correction or "none"},
        alpha=float(alpha),
        correction=correction,
        over=list(map(str, family)) if correction else None,
        apart=[str(dim) for dim in dims if correction and dim not in family],
    )
    recipe = Recipe(attrs)
    attrs["references"] = "; ".join(references(recipe))
    if (least := least_p_value(recipe)) > alpha:
        warn(
            f"With n_resamples={recipe.settings['n_resamples']} the least p-value is {least:.3g}, "
            f"so nothing can be significant at alpha={alpha}. "
            f"Use at least {int(np.ceil(1 / alpha)) - 1}."
        )

    for part in (part for part in ("", *PARTS) if f"{part}p_value" in given):
        own = given[f"{part}p_value"]
        p_value = given.get(f"{part}adjusted_p_value", own)
        if correction == "fdr":
            diagonal = self_links(coords, attrs)
            sizes = {dim: n for dim, n in own.sizes.items() if dim in (*family, *diagonal.dims)}
            inputs = [(own, family), (diagonal.set_dims(sizes), family)]
            adjust = partial(adjust_for_fdr, axes=len(family))
            p_value = apply_along(adjust, inputs, [(family, float)]).transpose(*own.dims)
            if not part:
                given["adjusted_p_value"] = labelled(p_value, adjusted_output("fdr"), own)
        passes = p_value <= alpha
        if positive := method_words(recipe).needs_positive:
            passes = passes & (given[positive] > 0)
        if "link" in given:
            marks = given.get(SEARCHED_LINK, given["link"]).copy(deep=False)
            given["link"] = given["link"].copy(data=marks.where(passes, LinkMark.NONE.value).data)
            marks.attrs["long_name"] = "kind of link that the search found"
            given[SEARCHED_LINK] = marks
            passes = passes & (marks != LinkMark.NONE) & (marks != LinkMark.REVERSED)
        tested = "adjusted p-value" if correction else "p-value"
        of_part = f" of the {part[:-1]} effect" if part else ""
        mask = replace(SIGNIFICANT, long_name=f"{tested}{of_part} at most {alpha:g}")
        given[part + mask.name] = labelled(passes, mask, own)
    return finished(xr.Dataset(given, coords, attrs))


def least_p_value(recipe: Recipe) -> float:
    """The floor under p-values that are shares of random draws, and 0 for others."""
    if not words_of_test(recipe).counts_draws or "members" in recipe.settings:
        return 0.0
    return float(1 / (1 + recipe.settings["n_resamples"]))


def adjusted_output(correction: str) -> Output:
    """The declaration of ``adjusted_p_value`` under a correction."""
    words = f"p-value adjusted for {CORRECTIONS[correction].phrase}"
    return Output("adjusted_p_value", words, combine=None)


def masked(result: xr.Dataset) -> xr.Dataset:
    """A result's flows, coefficients, effects or differences, NaN where they are not significant.

    A direct or a mediated effect is judged by its own p-value, and not by the total's.

    Examples
    --------
    >>> import xcausal
    >>> ocean = xcausal.systems.tropical_sst()
    >>> result = ocean.sst.causal.flow_from(ocean.driver)
    >>> bool(result.causal.masked().flow.count() == result.significant.sum())
    True
    """
    result = require(result, [], "masked")
    kept = result.drop_vars(set(result.data_vars) - set(strengths(result)))
    if method_words(Recipe(result.attrs)).tested:
        require(result, ["significant"], "masked")
        masks = {name: significant_links(result, str(name)) for name in kept}
        kept = kept.assign({name: kept.variables[name].where(masks[name]) for name in kept})
    return finished(kept)


def mask_name(variable: str) -> str:
    """The name of the mask that judges a variable."""
    return next((part for part in PARTS if variable.startswith(part)), "") + SIGNIFICANT.name


def significant_links(result: xr.Dataset, variable: str = "") -> xr.Variable:
    """The result's mask, or the one that judges `variable`, if it still is a mask."""
    name = mask_name(variable)
    if name not in result.variables:
        raise ValueError(f"{variable} needs the mask {name!r}. Use .causal.with_significance().")
    mask = result.variables[name]
    if mask.dtype != bool:
        raise ValueError(
            f"{name} is no longer true or false, as happens in an average or a where(). Use "
            ".causal.combine(dim) across members, or after a where() .causal.with_significance() "
            "for a new mask."
        )
    return mask


def testable(result: xr.Dataset, needed: str, action: str) -> xr.Dataset:
    """`require`, for an action that puts the result's p-values to a further test."""
    result = require(result, [needed], action)
    if picks := settings_of(result.attrs).get("strongest"):
        raise ValueError(
            f"This result holds only the entries that strongest({picks[0]['dim']!r}) picked for "
            f"being significant, so their p-values cannot be used again. Call {action}() first, "
            "and strongest() last."
        )
    return result.assign(p_value=true_p_values(result)) if "p_value" in result else result


def true_p_values(result: xr.Dataset) -> xr.Variable:
    """``p_value``, or an error if it has been through arithmetic, which keeps xarray's names.

    Of a lazy result, the error comes when it is computed.
    """

    def checked(p_value: Array, count: Array, mask: Array) -> Array:
        wrong = (p_value < 0) | (p_value > 1) | (abs(count - np.round(count)) > 1e-6)
        wrong |= np.isfinite(p_value) & (count < 3)  # no test has so few
        if np.any(wrong | (abs(mask * (1.0 - mask)) > 1e-9)):  # where() leaves 0, 1 and NaN
            raise ValueError(
                "These are no longer p-values: they have been through arithmetic, an average or "
                "an interpolation. To test the difference of two results use xcausal.compare("
                "first, second), and to average members use .causal.combine(dim). Regrid or "
                "average the inputs, not the result."
            )
        return p_value

    p_value = result.variables["p_value"]
    fitting = {n: each for n, each in result.variables.items() if {*each.dims} <= {*p_value.dims}}
    clues = (fitting.get(name, np.nan) for name in ("n_samples", "significant"))
    found = apply_along(checked, [(each, ()) for each in (p_value, *clues)], [((), p_value.dtype)])
    return p_value.copy(deep=False, data=found.data)
