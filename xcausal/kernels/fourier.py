"""Sums of products at many lags, by a fast Fourier transform of `LANES` series at once.

SciPy's transforms leave most of a vector empty, and take several times as long.

A series is a polynomial, and its lag sums are its product with its mirror image. Padded with zeros
to 2n values and folded, z[t] = s[t] + i·s[t + n], it may be taken modulo xⁿ − i. A modulus
x⁴ʰ − ρ⁴ *splits* into the four xʰ − iᵐρ, and so on down a tree to *leaves* of a few values. Those
are multiplied out, and the products *merge* back up. A product modulo xʰ − c is its own mirror
image, r[h − k] = conj(r[k]) / c, so only its first half is formed. The tree is walked depth first,
so that nearly all the work is in the nearest cache. See Bernstein (2008), Fast multiplication and
its applications, MSRI Publications 44, section 2.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from xcausal.kernels.jit import inlined, inner
from xcausal.kernels.lanes import (
    LANES,
    REGISTER,
    load,
    load_register,
    spread,
    store,
    store_register,
)
from xcausal.kernels.moments import Array

#: The lengths that a leaf may have, which keep the padding under a third.
_LEAVES = (3, 4, 5, 6, 8, 10)

#: The vectors that `transform` works in, after the series.
SPARE = 3 * max(_LEAVES)


@lru_cache(maxsize=8)
def tree_for(rows: int, lags: int) -> tuple[int, Array]:
    """The n for a series of so many rows and the first `lags` lags, and the c of each node.

    The root is node 0, and node k splits into 4k + 1 to 4k + 4.
    """
    least = max(2 * lags, (rows + lags) // 2)
    depths = {leaf: (((least - 1) // leaf).bit_length() + 1) // 2 for leaf in _LEAVES}
    size, depth = min((leaf * 4**depth, depth) for leaf, depth in depths.items())
    angles = [np.array([np.pi / 2])]
    for _ in range(depth):
        angles.append((angles[-1][:, None] / 4 + np.arange(4) * np.pi / 2).ravel())
    return size, np.exp(1j * np.concatenate(angles))


@inner
def transform(series: Array, size: int, moduli: Array, lags: int) -> None:
    """Replace the first `lags` of 2 · `size` vectors by Σ s[t] · s[t + lag], and spoil the rest."""
    parents, imag = len(moduli) // 4, size * LANES
    node, at, length = 0, 0, imag
    while at < imag:
        while node < parents:
            node, length = 4 * node + 1, length // 4
            _split(series, at, length, imag, moduli[node])
        _multiply_out(series, at, length, imag, moduli[node], 1 / (len(moduli) - parents))
        while node % 4 == 0 and node > 0:
            at -= 3 * length
            _merge(series, at, length, imag, moduli[node - 3].conjugate())
            node, length = node // 4 - 1, 4 * length
        node, at = node + 1, at + length


@inner
def _times(x: Any, y: Any, factor: complex) -> tuple[Any, Any]:
    return x * factor.real - y * factor.imag, x * factor.imag + y * factor.real


@inner
def _get(z: Array, at: int, imag: int) -> tuple[Any, Any]:
    return load_register(z, at), load_register(z, at + imag)


@inner
def _put(z: Array, at: int, imag: int, value: tuple[Any, Any]) -> None:
    store_register(z, at, value[0])
    store_register(z, at + imag, value[1])


@inlined
def _split(z: Array, at: int, quarter: int, imag: int, root: complex) -> None:
    """Quarter m becomes Σ (iᵐ·root)ʲ · quarter j. Imaginary parts lie `imag` later."""
    square, cube = root * root, root * root * root
    for t in range(at, at + quarter, REGISTER):
        ax, ay = _get(z, t, imag)
        cx, cy = _get(z, t + 2 * quarter, imag)
        cx, cy = _times(cx, cy, square)
        ax, ay, cx, cy = ax + cx, ay + cy, ax - cx, ay - cy
        bx, by = _get(z, t + quarter, imag)
        bx, by = _times(bx, by, root)
        dx, dy = _get(z, t + 3 * quarter, imag)
        dx, dy = _times(dx, dy, cube)
        bx, by, dx, dy = bx + dx, by + dy, bx - dx, by - dy
        _put(z, t, imag, (ax + bx, ay + by))
        _put(z, t + quarter, imag, (cx - dy, cy + dx))
        _put(z, t + 2 * quarter, imag, (ax - bx, ay - by))
        _put(z, t + 3 * quarter, imag, (cx + dy, cy - dx))


@inlined
def _merge(z: Array, at: int, quarter: int, imag: int, inverse: complex) -> None:
    """Four times the reverse of `_split`, given its root's `inverse`, for first halves alone."""
    square = inverse * inverse
    for first in range(at, at + LANES, REGISTER):
        for t in range(first, first + (quarter // LANES // 2 + 1) * LANES, LANES):
            (ax, ay), (cx, cy) = _get(z, t, imag), _get(z, t + 2 * quarter, imag)
            ax, ay, cx, cy = ax + cx, ay + cy, ax - cx, ay - cy
            (bx, by), (dx, dy) = _get(z, t + quarter, imag), _get(z, t + 3 * quarter, imag)
            bx, by, dx, dy = bx + dx, by + dy, bx - dx, dy - by
            mirror = 2 * first + quarter - t
            _put(z, t, imag, (ax + bx, ay + by))
            _put(z, mirror + quarter, imag, _times(ax - bx, by - ay, square))
            _put(z, mirror, imag, _times(cy + dx, cx + dy, -1j * inverse))
            _put(z, t + quarter, imag, _times(cx - dy, cy - dx, inverse))


@inlined
def _multiply_out(z: Array, at: int, leaf: int, imag: int, c: complex, scale: float) -> None:
    """A leaf becomes `scale` · Σ z[t + lag] · conj(z[t]), where z[t + leaf] is z[t] / c."""
    copy, half, squares = 2 * imag, leaf // LANES // 2 * LANES, spread(0.0)
    for t in range(0, leaf, LANES):  # a copy of the leaf, continued
        x, y = load(z, at + t), load(z, at + t + imag)
        squares += x * x + y * y
        store(z, copy + 2 * t, x)
        store(z, copy + 2 * t + LANES, y)
        if t < half:
            x, y = _times(x, y, c.conjugate())
            store(z, copy + 2 * (leaf + t), x)
            store(z, copy + 2 * (leaf + t) + LANES, y)
    store(z, at, squares * scale)
    store(z, at + imag, spread(0.0))
    lag = LANES
    # A `for` would be unrolled, which costs more than it gains in so short a loop.
    while lag <= half:
        xx = yy = xy = yx = spread(0.0)
        t = copy
        while t < copy + 2 * leaf:
            later_x, later_y = load(z, t + 2 * lag), load(z, t + 2 * lag + LANES)
            x, y = load(z, t), load(z, t + LANES)
            xx, yy, xy, yx = xx + later_x * x, yy + later_y * y, xy + later_x * y, yx + later_y * x
            t += 2 * LANES
        store(z, at + lag, (xx + yy) * scale)
        store(z, at + lag + imag, (yx - xy) * scale)
        lag += LANES
