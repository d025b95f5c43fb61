"""The saved format: what each variable of a result is called, and what it says of itself."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from xcausal.methods.base import Method, Status

#: The version of the format. A change to it needs a migration in `require`.
FORMAT = 1

#: The variables that describe a link's strength, and that `masked` blanks.
FLOW_VARIABLES = ("flow", "normalized_flow", "coefficient", "standardized_coefficient")

DTYPES = {"n_samples": np.int32, "status": np.int8}

_RATES = {
    "flow": "information flow",
    "standard_error": "standard error of the information flow",
    "self_influence": "self influence of the target",
    "noise": "noise term of the target",
}

_NUMBERS = {
    "normalized_flow": "normalized flow",
    "normalized_flow_standard_error": "standard error of the normalized flow",
    "standardized_coefficient": "standardized coefficient",
    "correlation": "correlation of source and target",
    "order": "order chosen by AIC",
    "p_value": "p-value",
    "adjusted_p_value": "p-value adjusted for the false discovery rate",
    "n_samples": "number of rows used",
    "directionality": "directionality of the flow",
    "agreement": "fraction of members with the sign of the mean flow",
}


def number_attrs(name: str) -> dict[str, Any]:
    """The attributes of a variable that means the same under every method."""
    return {"long_name": _NUMBERS[name], "units": "1"}


def variable_attrs(name: str, method: Method, per: tuple[str, str] | None) -> dict[str, Any]:
    """An output's attributes. `per` is what a rate is per, in words and as UDUNITS spells it."""
    if name == "status":
        return {
            "long_name": "status of the estimate",
            "flag_values": np.array(list(Status), DTYPES["status"]),
            "flag_meanings": " ".join(status.name.lower() for status in Status),
        }
    if name == "coefficient":  # its units are the inputs', which need not parse
        words, units = (f", per {per[0]}", per[1]) if per else ("", "1")
        return {
            "long_name": f"effect of the source (target units per source unit{words})",
            "units": units,
        }
    if name == "standardized_coefficient" and per:
        return {"long_name": f"standardized coefficient (per {per[0]})", "units": per[1]}
    if name in _NUMBERS:
        return number_attrs(name)
    if per is None:
        return {"long_name": method.quantity, "units": "1"}
    return {"long_name": f"{_RATES[name]} (nats per {per[0]})", "units": per[1]}


def names_of(variable: xr.DataArray | xr.Variable) -> dict[str, str]:
    """The attributes that say whose link a variable describes."""
    return {
        key: variable.attrs[key] for key in ("source_name", "target_name") if key in variable.attrs
    }


def require(result: object, names: Iterable[str], action: str) -> xr.Dataset:
    """The result, if it has the variables that an action needs and a format that is known."""
    names = list(names)
    if not isinstance(result, xr.Dataset) or not set(names) <= set(result.data_vars):
        raise ValueError(
            f"{action}() needs the whole Dataset that flow, flow_between or graph returned, with "
            f"its {' and '.join(names)}."
        )
    if result.attrs.get("xcausal_format", FORMAT) > FORMAT:
        raise ValueError(
            f"This result has format {result.attrs['xcausal_format']}, and this xcausal reads up "
            f"to {FORMAT}. Upgrade xcausal."
        )
    return result
