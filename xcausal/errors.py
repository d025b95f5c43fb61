"""The package's warning, and the checks that every setting goes through."""

import os
import sys
import warnings
from collections.abc import Iterable
from numbers import Integral, Real

_PACKAGE = os.path.dirname(__file__) + os.sep


class CausalWarning(UserWarning):
    """The call will run, but its numbers may not mean what you expect."""


def warn(message: str) -> None:
    """Give a `CausalWarning` that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CausalWarning, stacklevel=level)


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value that is not one of the choices, and list them."""
    choices = list(choices)
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"Unknown {name} {value!r}. Choose from {', '.join(map(repr, choices))}.")


def check_integer(name: str, value: object, low: int, high: int | None = None) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise ValueError(f"{name} must be a whole number of at least {low}, not {value!r}.")
    if high is not None and int(value) > high:
        raise ValueError(f"{name}={value:,} is over the limit of {high:,}. Ask for less.")


def check_between(name: str, value: object, low: float, high: float) -> None:
    """Refuse anything but a number strictly between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise ValueError(f"{name} must be a number above {low} and below {high}, not {value!r}.")
