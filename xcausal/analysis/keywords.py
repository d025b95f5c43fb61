"""For a keyword that an analysis does not take, an error that says where it belongs."""

import dataclasses
import difflib
import inspect
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from xcausal.methods import METHODS
from xcausal.methods.pcmci import CMIknn, CMIsymb

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

#: What other tools call our keywords.
_SYNONYMS = {
    "rng": ("seed", "random_state"),
    "n_resamples": ("n_surrogates", "nsim", "n_boot", "n_bootstrap", "n_permutations"),
    "delay": ("lag", "lags", "lead"),
    "lags": ("lag", "delay", "tau_max", "max_lag"),
    "correction": ("fdr", "fdr_method"),
    "interval": ("ci", "confidence"),
    "given": ("conditions", "confounders", "controls"),
    "via": ("mediator", "mediators"),
    "where": ("mask",),
    "alpha": ("alpha_level", "level"),
}


def explains_keywords(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """The function, with advice in the TypeError for an unknown keyword."""
    known = inspect.signature(function).parameters

    @wraps(function)
    def checked(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        for name in kwargs:
            if name not in known:
                advice = _advice(name, kwargs, known)
                raise TypeError(f"{function.__name__}() takes no {name}=. {advice}")
        return function(*args, **kwargs)

    return checked


def _advice(name: str, given: Mapping[str, Any], known: Collection[str]) -> str:
    value = repr(given[name]) if len(repr(given[name])) < 40 else "..."
    kinds: list[Any] = [*METHODS.values(), CMIknn, CMIsymb]
    owners = [kind for kind in kinds if name in {each.name for each in dataclasses.fields(kind)}]
    if owners and "method" in known:
        asked = getattr(given.get("method"), "name", given.get("method", "liang"))
        owner = next((kind for kind in owners if kind.name == asked), owners[0])
        call = f"xcausal.{owner.__name__}({name}={value})"
        if owner not in METHODS.values():
            call = f"xcausal.PCMCI(independence={call})"
        return f"It is a setting of a method: write method={call}."
    if name in ("threads", "progress"):
        return f"Call xcausal.set_options({name}={value}) first."
    synonyms = [ours for ours, theirs in _SYNONYMS.items() if name in theirs and ours in known]
    if likely := synonyms or difflib.get_close_matches(name, known, 1):
        return f"Did you mean {likely[0]}=?"
    return f"It takes {', '.join(known)}."
