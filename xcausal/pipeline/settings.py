"""The keywords that all analyses share: checked, completed and recorded."""

import json
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias, cast

import numpy as np
import xarray as xr

from xcausal.errors import check_between, check_choice, check_integer
from xcausal.methods import resolve
from xcausal.methods.base import MAX_LAG, Method, Stage
from xcausal.significance import SignificanceTest, resolve_test
from xcausal.significance.echo import EchoBound
from xcausal.significance.exceedance import SurrogateTest
from xcausal.significance.intervals import Intervals
from xcausal.significance.same_series import SameSeries
from xcausal.significance.same_step_arrows import SameStepArrows
from xcausal.significance.whole_map import MAP_CORRECTIONS, MapTest
from xcausal.timeaxis.durations import parse_duration

MAX_RESAMPLES = 1_000_000

#: Month initials such as "DJF", or month numbers.
Season: TypeAlias = str | Sequence[int]
Correction: TypeAlias = Literal["fdr", "area", "max", "cluster"]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A call's keywords, with the method, the test and the seed decided."""

    method: Method
    joint: bool = False
    anomalies: bool = True
    dim: str | None = None
    delay: int | tuple[int, ...] = 0
    season: Season | Sequence[Season] | None = None
    where: xr.DataArray | None = None
    pool: Hashable | None = None
    window: int | str | None = None
    stride: int | str = 1
    test: SignificanceTest
    n_resamples: int = 999
    seed: int | None = None
    echo_guard: bool = False
    alpha: float = 0.05
    correction: Correction | None = "fdr"
    interval: float | None = None
    min_samples: int = 20

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Settings":
        """The settings among the arguments of a public function."""
        given = {name: _builtin(value) for name, value in keywords.items()}
        method = given["method"] = resolve(given["method"])
        for name in ("joint", "anomalies", "echo_guard"):
            check_choice(name, given.setdefault(name, False), [True, False])
        given["anomalies"] &= not method.reads_symbols
        given["echo_guard"] &= method.echo_model is not None

        test, correction = given.get("test"), given["correction"]
        check_choice("correction", correction, [None, "fdr", *MAP_CORRECTIONS])
        if correction in MAP_CORRECTIONS:
            needs = f"correction={correction!r} compares the map with those of surrogates"
            default = SurrogateTest("yearly_phase", or_phase=True)
            if not default.serves(method):
                raise ValueError(
                    f"{needs}, which {method.name} does not have here. Use correction='fdr'."
                )
            test = resolve_test(default if test is None else test, method)
            if not isinstance(test, SurrogateTest):
                raise ValueError(
                    f"{needs}, and test={test.name!r} makes none. Leave test= out, or use "
                    "correction='fdr'."
                )
        given["test"] = resolve_test(test, method)

        delays = checked_lags(delay := given.get("delay", 0), "delay")
        given["delay"] = delays if np.iterable(delay) else delays[0]
        if method.lags is not None and given["delay"] != 0:
            raise ValueError(
                f"{method.name} scans lags itself, so it takes no delay. Set its tau_min and "
                "tau_max."
            )
        settings = cls(**{x.name: given[x.name] for x in fields(cls) if x.name in given})

        # One number repeats the call, whatever `rng` was.
        rng = given.get("rng")
        if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
            if not settings.random:
                return settings
            rng = np.random.default_rng(rng).integers(2**31)
        elif not (isinstance(rng, str) and rng.isdecimal()):  # as a long seed is recorded
            check_integer("rng, unless it is a numpy Generator,", rng, 0)
        return replace(settings, seed=int(rng))

    def __post_init__(self) -> None:
        check_between("alpha", self.alpha, 0, 1)
        check_integer("n_resamples", self.n_resamples, 1, MAX_RESAMPLES)
        if self.interval is not None:
            check_between("interval", self.interval, 0, 1)
            if not (self.method.with_intervals or self.method.has_own_intervals):
                raise ValueError(
                    f"interval= needs a linear method, and {self.method!r} is none. Leave it out, "
                    "or use Liang, PTE, or PCMCI with partial correlation."
                )
        if self.joint and not self.method.takes_vectors:
            raise ValueError(
                f"joint=True needs one regression on all the sources, which {self.method.name} "
                "does not make. Use method='liang', 'pte' or 'granger'."
            )
        if self.joint and self.test.random:
            raise ValueError(
                "joint=True cannot be tested by surrogates, which replace one series at a time. "
                "Leave test= and correction= out."
            )
        check_integer("min_samples", self.min_samples, 3)
        lengths = {"stride": self.stride} | ({} if self.window is None else {"window": self.window})
        for name, length in lengths.items():
            if isinstance(length, str):
                parse_duration(name, length)
            else:
                check_integer(name, length, 2 if name == "window" else 1)
        if self.window is None and self.stride != 1:
            raise ValueError("stride is the distance between windows: give window= as well.")

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        """What follows the method's estimate, in order."""
        test: Stage = self.test
        if self.correction in MAP_CORRECTIONS:
            test = MapTest(cast(SurrogateTest, test), str(self.correction), self.n_resamples)
        stages = [test]
        if self.interval is not None and not self.method.has_own_intervals:
            stages.append(Intervals(self.interval))
        if self.echo_guard and "link" in self.method.variables:
            stages.append(SameStepArrows())
        stages += self.method.stages
        if not self.echo_guard:
            stages.append(SameSeries())
        elif self.echo_by is None:
            stages.append(EchoBound())
        return tuple(stages)

    @property
    def echo_by(self) -> tuple[Method, SignificanceTest] | None:
        """The method and the test that the echo guard judges, if they are not the call's own."""
        if not self.echo_guard or (method := self.method.echo_model) is None:
            return None
        test = resolve_test(None, method) if self.test.random else self.test
        return None if (method, test) == (self.method, self.test) else (method, test)

    @property
    def random(self) -> bool:
        """Whether the call draws random numbers."""
        return any(stage.random for stage in self.stages)

    def as_json(self, **more: Any) -> str:
        """All the settings, and `more`. Those that had no part in the result are null."""
        record = _fields(self) | more
        record["where"] = None if self.where is None else str(self.where.name or "a mask")
        record["test"] = self.test.name
        if not self.random:
            record["n_resamples"] = None
        return json.dumps(record, default=_plain)


def checked_lags(lags: Any, name: str = "lags") -> tuple[int, ...]:
    """The lags or delays of one number, or of a sequence of different ones."""
    if isinstance(lags, np.ndarray | xr.DataArray):
        lags = np.asarray(lags).tolist()
    listed = []
    for lag in lags if isinstance(lags, Iterable) and not isinstance(lags, str) else [lags]:
        check_integer(name, lag, 0, MAX_LAG)
        listed.append(int(lag))
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(
            f"{name} must list one or more different {name.rstrip('s')}s, such as range(7), not "
            f"{lags!r}."
        )
    return tuple(listed)


def _builtin(value: Any) -> Any:
    """Python's numbers for NumPy's, which overflow, and a list for what can be read only once."""
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{name: _builtin(each) for name, each in _fields(value).items()})
    if isinstance(value, Iterator):
        return list(value)
    return value.item() if isinstance(value, np.generic) else value


def _fields(value: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in fields(value)}


def _plain(value: Any) -> Any:
    """What JSON cannot write by itself."""
    if is_dataclass(value):
        return {"name": getattr(value, "name", type(value).__name__), **_fields(value)}
    if hasattr(value, "item") and np.ndim(value) == 0:
        return value.item()
    return list(value) if isinstance(value, Iterable) else str(value)
