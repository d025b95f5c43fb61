"""Series that keep the memory of a given one, and lose its timing."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.random import Generator

from xcausal.kernels.moments import Array
from xcausal.methods.base import Draws

#: The values in one batch of surrogates.
_BATCH = 2**21

#: Gaps of up to this many steps are bridged by a line. Longer ones, such as the months between two
#: summers, are closed up: a long line would pass for memory that the series does not have.
_BRIDGED_GAP = 3

_MAX_ITERATIONS = 100


def surrogates(kind: str, series: Array, draws: Draws, reuse: bool) -> Iterator[Array]:
    """Batches (surrogates, members, steps) for a series (members, steps), with its own gaps.

    They depend only on the arguments. With `reuse` they are kept for a map's other tiles.
    """
    size = max(1, _BATCH // series.size)
    make = _batch if reuse else _batch.__wrapped__
    for start in range(0, draws.count, size):
        numbers = range(start, min(start + size, draws.count))
        yield make(kind, series.tobytes(), len(series), numbers, draws.seed)


@lru_cache(maxsize=16)
def _batch(kind: str, content: bytes, members: int, numbers: range, seed: int) -> Array:
    series = np.frombuffer(content).reshape(members, -1)
    batch = np.full((len(numbers), *series.shape), np.nan)
    for member, values in enumerate(series):
        present = np.flatnonzero(~np.isnan(values))
        if len(present):
            spacing = np.diff(present, prepend=present[0])
            places = np.where(spacing > _BRIDGED_GAP + 1, 1, spacing).cumsum()
            filled = np.interp(np.arange(places[-1] + 1), places, values[present])
            # Shifts must not repeat from batch to batch, so all batches share one stream.
            rng = np.random.default_rng([seed, 0 if kind == "shift" else numbers.start, member])
            batch[:, member, present] = _GENERATORS[kind](filled, numbers, rng)[:, places]
    return batch


def _phase(values: Array, numbers: range, rng: Generator) -> Array:
    """The same amplitudes, with random phases."""
    mean = values.mean()
    spectrum = scipy.fft.rfft(values - mean)
    turns = np.exp(2j * np.pi * rng.random((len(numbers), len(spectrum))))
    if len(values) % 2 == 0:  # the fastest wave can only change its sign
        turns[:, -1] = np.sign(turns[:, -1].real)
    return scipy.fft.irfft(spectrum * turns, len(values)) + mean


def _shift(values: Array, numbers: range, rng: Generator) -> Array:
    """The series turned round in a circle, by 10% to 90% of its length.

    There may be fewer such shifts than draws, and repeats must not pass for evidence. So draws go
    through them in rounds, and each round has the series itself too: in the first, as observed.
    """
    length = len(values)
    least = -(-length // 10)
    choices = np.r_[0, least : length - least + 1]
    rounds = np.tile(choices, (numbers.stop // len(choices) + 1, 1))
    order = rng.permuted(rounds, axis=1).ravel()
    shifts = np.delete(order, order.argmin())[numbers.start : numbers.stop]
    return values[(np.arange(length) - shifts[:, None]) % length]


def _iaaft(values: Array, numbers: range, rng: Generator) -> Array:
    """The same values in another order, with nearly the same amplitudes.

    Schreiber and Schmitz (1996), Phys. Rev. Lett. 77, 635.
    """
    ordered, mean = np.sort(values), values.mean()
    amplitudes = np.abs(scipy.fft.rfft(values - mean))
    batch = rng.permuted(np.tile(values, (len(numbers), 1)), axis=1)
    unsettled = np.arange(len(numbers))
    for _ in range(_MAX_ITERATIONS):
        current = batch[unsettled]
        spectrum = scipy.fft.rfft(current - mean)
        spectrum *= amplitudes / np.maximum(np.abs(spectrum), 1e-30 * amplitudes.max() + 1e-300)
        ranked = np.empty_like(current)
        np.put_along_axis(ranked, scipy.fft.irfft(spectrum, len(values)).argsort(), ordered, axis=1)
        batch[unsettled] = ranked
        unsettled = unsettled[(ranked != current).any(axis=1)]
        if len(unsettled) == 0:
            break
    return batch


_GENERATORS: dict[str, Callable[[Array, range, Generator], Array]] = {
    "phase": _phase,
    "shift": _shift,
    "iaaft": _iaaft,
}
