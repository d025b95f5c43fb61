"""What a result's attributes say of the call that made it."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xcausal.inputs.geography import is_position
from xcausal.preprocessing.chosen_years import PERIODS_USED
from xcausal.preprocessing.region_masks import REGION
from xcausal.results.layout import WINDOW_ENDS, WINDOW_PERIOD, require, settings_of
from xcausal.timeaxis.months import is_season_list, season_label

_DEGREES = re.compile(
    r"\b(deg(ree)?s?[ _]?(C|K|Celsius|Kelvin)|Celsius|kelvin)\b|°C", re.IGNORECASE
)


@dataclass(frozen=True)
class Recipe:
    """A result's attributes, and the labels of the slice that was selected from it."""

    attrs: Mapping[Any, Any]
    #: The scalar coordinates, as text.
    selected: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, result: xr.Dataset) -> "Recipe":
        """The recipe of a result, or of a slice of one."""
        result = require(result, [], "describe")
        selected = {
            str(name): as_text(each.values[()])
            for name, each in result.coords.variables.items()
            # A grid mapping is a scalar too, and its value means nothing.
            if each.ndim == 0
            and name not in WINDOW_ENDS
            and not {"grid_mapping_name", "crs_wkt"} & set(each.attrs)
        }
        return cls(result.attrs, selected)

    @property
    def sides(self) -> list["Recipe"]:
        """The recipes of the two results of a comparison; none for other results."""
        sides = [side for side in ("first", "second") if side in self.attrs]
        return [Recipe(**json.loads(self.attrs[side])) for side in sides]

    @property
    def calls(self) -> list["Recipe"]:
        """The recipes of the analyses behind it: a comparison's two sides, or else itself."""
        return self.sides or [self]

    @cached_property
    def settings(self) -> dict[str, Any]:
        return settings_of(self.attrs)

    @property
    def analysis(self) -> str:
        return str(self.attrs.get("analysis", "flow"))

    @property
    def alpha(self) -> float:
        return float(self.attrs.get("alpha", 0.05))

    @property
    def correction(self) -> str:
        return str(self.attrs.get("correction", "none"))

    @property
    def method(self) -> dict[str, Any]:
        """The method's ``name`` and its settings."""
        method = self.settings.get("method")
        return {"name": self.attrs.get("method", "")} | (method if isinstance(method, dict) else {})

    @property
    def independence(self) -> str:
        """The name of the test of independence, of PCMCI and its relatives."""
        test = self.method.get("independence", "")
        return str(test["name"] if isinstance(test, dict) else test)

    @property
    def is_linear(self) -> bool:
        return self.independence in ("", "parcorr") and self.method["name"] != "transfer_entropy"

    @cached_property
    def inputs(self) -> list[dict[str, Any]]:
        """What is known of each input."""
        return list(json.loads(self.attrs.get("inputs", "[]")))

    @property
    def series(self) -> list[dict[str, Any]]:
        """The same, with a record for each index of an input that holds several."""
        return [each | part for each in self.inputs for part in each.get("indices", [{}])]

    def name(self, role: str) -> str:
        """The series that are the "source", the "target", "given" or "via", in this slice."""
        own = self.selected.get(f"{role}_name", self.selected.get(role))
        return self.sliced(str(self.attrs.get(f"{role}_name", "") if own is None else own))

    def sliced(self, names: str) -> str:
        """The names, with the one index that was selected in place of all along ``region``."""
        for each in self.inputs:
            if "indices" in each and REGION in self.selected:
                names = names.replace(each["name"], self.selected[REGION])
        return names

    @property
    def taken_alone(self) -> list[str]:
        """The sources and conditions whose series along ``region`` were analysed one by one."""
        alone = [each for each in self.inputs if each.get("each_alone")]
        return [each["name"] for each in alone if each["role"] != "target"]

    def has_several(self, role: str) -> bool:
        """Whether the call had more than one "source", or more than one "target"."""
        roles = [each["role"] for each in self.inputs]
        if role == "source" and self.settings.get("joint"):
            return False
        if role in roles:  # one name may hold a comma
            return roles.count(role) > 1
        return "," in self.attrs.get(f"{role}_name", "")

    def units(self, role: str) -> list[str]:
        """The units of the sources or of the targets in this slice, with "" for unstated ones."""
        if self.selected.get("direction") == "to":
            candidates = [each for each in self.inputs if each["role"] in ("source", "target")]
        else:
            candidates = [each for each in self.inputs if each["role"] in (role, "node")]
        own = [each for each in candidates if each["name"] == self.name(role)]
        return [plain_units(each.get("units", "")) for each in own or candidates]

    @property
    def periods(self) -> str:
        """The runs of years that were used, such as "1950-01 to 1969-12, 1980-01 to 1989-12"."""
        whole = self.attrs.get(PERIODS_USED, self.attrs.get("period", ""))
        return str(self.selected.get(WINDOW_PERIOD, "" if "joined" in self.settings else whole))

    @property
    def seasons(self) -> list[str]:
        """The labels of the seasons that ``season=`` selected, in this slice."""
        season = self.settings.get("season")
        if season is None:
            return []
        if is_season_list(season) and "season" in self.selected:
            return [self.selected["season"]]
        return [season_label(each) for each in (season if is_season_list(season) else [season])]

    def member(self, ignored: set[str]) -> dict[str, str]:
        """The selected labels that are neither positions nor among the `ignored`."""
        labels = {name: label for name, label in self.selected.items() if name not in ignored}
        return {key: x for key, x in labels.items() if not is_position(key, xr.Variable((), 0.0))}


def plain_units(units: str) -> str:
    """Units with every spelling of a degree as "K": a difference of 1 °C is one of 1 K."""
    return _DEGREES.sub("K", units.strip()).replace("(K)", "K")


def as_text(label: Any) -> str:
    """A coordinate's label, as briefly as it can be written."""
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="auto"))
    return f"{label:g}" if isinstance(label, float | np.floating) else str(label)
