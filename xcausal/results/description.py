"""A result in words: `describe` for a paper, and a summary for a terminal and a notebook."""

import html
import textwrap
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xcausal.results.cautions import notable_cautions, reading_notes
from xcausal.results.findings import findings
from xcausal.results.layout import require
from xcausal.results.masks import true_p_values
from xcausal.results.paragraph import methods_paragraph, removed_terms, selection, side_labels
from xcausal.results.recipe import Recipe
from xcausal.results.vocabulary import link, method_words, references
from xcausal.results.wording import entries, listed, period, series

_WIDTH = 88

#: A title, and lines of text under their headings.
Page = tuple[str, dict[str, list[str]]]


class Description:
    """What `describe` returns. Print it, or show it in a notebook."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result, self._recipe = result, Recipe.of(result)

    @property
    def methods(self) -> str:
        """A methods paragraph. It knows of no step that this package did not take."""
        # An input, such as a forecast, may have a coordinate of that name too.
        is_ours = any("season" in each for each in self._recipe.calls[0].inputs)
        leads = dict.fromkeys(np.ravel(self._result.coords.get("lead", ())).tolist())
        return methods_paragraph(self._recipe, [x for x in leads if is_ours and isinstance(x, str)])

    @property
    def references(self) -> list[str]:
        """The papers to cite: for the method, the test, the correction and named boxes."""
        return references(self._recipe)

    @cached_property
    def _page(self) -> Page:
        title, sections = _brief(self._result.compute())
        sections["How to read it"] = reading_notes(self._result, self._recipe)
        return title, sections | {"Methods": [self.methods], "References": self.references}

    def __repr__(self) -> str:
        return _as_text(*self._page)

    def _repr_html_(self) -> str:
        return _as_html(*self._page)


def describe(result: xr.Dataset) -> Description:
    """A result in words: what was asked and found, its cautions, and its methods for a paper.

    Shares are of the area that has an estimate. Printing it computes a lazy result, so call
    ``.compute()`` first if you need the result again.

    Parameters
    ----------
    result : Dataset
        Of any analysis, or of `compare`, `combine` or `strongest`; also a slice, or a saved file.

    Returns
    -------
    Description
        It prints in a terminal and in a notebook. ``.methods`` is a paragraph that says what the
        call did, and `index` and `seasonal_mean` before it. ``.references`` lists the papers.

    Examples
    --------
    >>> import xcausal
    >>> sst = xcausal.tutorial.sst()
    >>> sst.causal.flow_from(sst.causal.index("nino34")).causal.describe().references[-1]
    'Benjamini and Hochberg (1995), J. R. Stat. Soc. B 57, 289-300'
    """
    return Description(_describable(result))


def summary(result: xr.Dataset, width: int | None = _WIDTH) -> str:
    """What was asked and found, and the cautions, as text. Without a `width`, no line wraps."""
    return _as_text(*_brief(_describable(result).compute()), width)


def display(data: Any, as_html: bool = False) -> str:
    """What ``data.causal`` shows in a notebook or at a prompt. Nothing lazy is computed."""
    render = _as_html if as_html else _as_text
    if not isinstance(data, xr.Dataset) or "xcausal_format" not in data.attrs:
        calls = ".flow_from(index), .effect_of(index), .graph() or .index(box)"
        return render("xcausal", {"Start with": [calls]})
    lazy = [name for name, each in data.coords.items() if each.chunks is not None]
    try:
        return render(*_brief(_describable(data.drop_vars(lazy))))
    except ValueError as error:  # a display must not raise
        return render("xcausal", {"Not described": [str(error)]})


def _describable(data: object) -> xr.Dataset:
    result = require(data, ["status"], "describe")
    if method_words(Recipe(result.attrs)).tested:
        require(result, ["p_value", "significant"], "describe")
    if "settings" not in result.attrs or "analysis" not in result.attrs:
        raise ValueError(
            "This result has lost the attributes that record its call, as in arithmetic or in "
            "joining results of different calls. Describe each result before that."
        )
    return result


def _brief(result: xr.Dataset) -> Page:
    """The call in the words of its keywords; and, unless it is lazy, its findings and cautions."""
    recipe = Recipe.of(result)
    attrs, settings, words = recipe.attrs, recipe.settings, method_words(recipe)
    if recipe.sides:
        links = {link(side) for side in recipe.sides}
        title = f"Difference in the {attrs['compared'].replace('_', ' ')}"
        title += f" {links.pop()}" if len(links) == 1 else ""
        asked = ["First ({}) minus second ({})".format(*side_labels(recipe))]
    else:
        title = f"{words.quantity[0].upper()}{words.quantity[1:]} {link(recipe)}"
        seasons = f" ({listed(recipe.seasons)})" if recipe.seasons else ""
        is_lost = "joined" in settings and not recipe.periods
        asked = [f"Period: {'that of each joined result' if is_lost else period(recipe)}{seasons}"]
        if "anomalies" in settings:
            asked.append(f"Removed by the call: {removed_terms(recipe) or 'nothing'}")
    for role in ("given", "via"):
        if names := recipe.name(role):
            asked.append(f"{role.title()}: {series(names)}")
    parts = [f"Method: {recipe.method['name']}"]
    if "order" in recipe.method:
        parts[0] += f", order {recipe.method['order']}"
    if words.tested:
        guard = ", with the echo guard" if settings.get("echo_guard") else ""
        parts.append(f"Test: {attrs.get('test')}, at {recipe.alpha:g}{guard}")
        parts.append(f"Correction: {recipe.correction}")
    if settings.get("interval"):
        parts.append(f"Intervals: {100 * settings['interval']:g}%")
    if settings.get("seed") is not None:
        parts.append(f"Seed: {settings['seed']}")
    asked.append(". ".join(parts))
    if "members" in settings:
        asked.append(f"Combined over the {entries(settings['members'])}")
    if labels := selection(recipe):
        asked.append(f"At {', '.join(labels)}")

    if any(each.chunks is not None for each in result.variables.values()):
        return title, {
            "Asked": asked,
            "Found": ["Not computed yet. Call .compute() on the result."],
        }
    if "p_value" in result:
        true_p_values(result)
    cautions = [notice.sentence for notice in notable_cautions(result)]
    return title, {"Asked": asked, "Found": findings(result), "Cautions": cautions}


def _as_text(title: str, sections: dict[str, list[str]], width: int | None = _WIDTH) -> str:
    wrapper = textwrap.TextWrapper(width or 10**6, break_long_words=False, break_on_hyphens=False)
    blocks = [wrapper.fill(title)]
    for heading, lines in sections.items():
        wrapper.initial_indent = "  " if heading == "Methods" else "  - "
        wrapper.subsequent_indent = " " * len(wrapper.initial_indent)
        if lines:
            blocks.append("\n".join([heading, *map(wrapper.fill, lines)]))
    return "\n\n".join(blocks)


def _as_html(title: str, sections: dict[str, list[str]]) -> str:
    cell, rows = "text-align:left;vertical-align:top;padding:.4em .8em", []
    for heading, lines in sections.items():
        body = "".join(f'<p style="margin:0 0 .35em">{html.escape(line)}</p>' for line in lines)
        bar = "#e69f00" if heading == "Cautions" else "transparent"
        if lines:
            rows.append(
                f'<tr><th style="{cell};white-space:nowrap;border-left:4px solid {bar}">{heading}'
                f'</th><td style="{cell}">{body}</td></tr>'
            )
    # The classes keep MathJax from reading a name with dollar signs as an equation.
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="max-width:60em">'
        f"<p><strong>{html.escape(title)}</strong></p>"
        f'<table style="table-layout:auto">{"".join(rows)}</table></div>'
    )
