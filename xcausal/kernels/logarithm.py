"""The logarithm of many small matrices, with its error by the delta method.

Matrices are (size, size, cells), and are given as their departure from the identity: for finely
sampled series that is where all the digits are.
"""

from functools import cached_property

import numpy as np
import scipy.linalg

from xcausal.kernels.moments import Array

#: Eigenvectors nearer to parallel than this condition number says are not trusted.
_WORST_CONDITION = 1e4


class Logarithm:
    """The real part of the logarithm of ``I + departure``, by eigenvectors."""

    def __init__(self, departure: Array) -> None:
        # A failed fit has its status already, but must not stop LAPACK.
        self.departure = np.nan_to_num(departure.transpose(2, 0, 1), nan=0, posinf=0, neginf=0)
        shifted, vectors = np.linalg.eig(self.departure)
        self.eigenvalues, self.right = 1 + shifted.astype(complex), vectors.astype(complex)
        #: Where an eigenvalue is real and not positive, so that no real logarithm exists.
        self.unreal = ((shifted.imag == 0) & (shifted.real <= -1)).any(axis=1)

        identity = np.eye(len(departure))
        self.right[np.linalg.slogdet(self.right).logabsdet < -500] = np.nan
        self.left = np.linalg.inv(self.right)
        # A repeated eigenvalue may lack eigenvectors. Estimates all but never do.
        trusted = np.abs(self.left).max(axis=(1, 2)) < _WORST_CONDITION
        self.defective = np.flatnonzero(~trusted & ~self.unreal).tolist()
        value = ((self.right * np.log(self.eigenvalues)[:, None]) @ self.left).real
        for cell in self.defective:
            value[cell] = scipy.linalg.logm(identity + self.departure[cell]).real
        self.value = value.transpose(1, 2, 0)

    def row_variance(self, row: int, row_covariance: Array, column_covariance: Array) -> Array:
        """The variance of each entry in a row of the logarithm, (size, cells).

        The matrix's entries ij and kl have the covariance
        ``row_covariance[i, k] * column_covariance[j, l]``.
        """
        rows, columns = row_covariance.transpose(2, 0, 1), column_covariance.transpose(2, 0, 1)
        left, right = self.left, self.right
        weights = (self._divided_differences * right[:, row, :, None]).mT @ left
        middle = (weights @ rows @ weights.mT) * (right.mT @ columns @ right)
        variance = (left * (middle @ left)).sum(axis=1).real
        for cell in self.defective:
            for column in range(variance.shape[1]):
                gradient = self._gradient(cell, row, column)
                variance[cell, column] = np.sum(gradient * (rows[cell] @ gradient @ columns[cell]))
        return variance.T

    @cached_property
    def _divided_differences(self) -> Array:
        """(log a - log b) / (a - b) for each pair of eigenvalues, also where they are equal."""
        a, b = self.eigenvalues[:, :, None], self.eigenvalues[:, None, :]
        close = (np.abs(a - b) < 1e-5 * np.abs(a)) & (np.abs(np.angle(a) - np.angle(b)) < 1)
        return np.where(close, 2 / (a + b), (np.log(a) - np.log(b)) / (a - b))

    def _gradient(self, cell: int, row: int, column: int) -> Array:
        """The gradient of one entry, from the logarithm of a block-triangular matrix."""
        size = self.departure.shape[-1]
        block = np.kron(np.eye(2), np.eye(size) + self.departure[cell].T)
        block[row, size + column] = 1
        return scipy.linalg.logm(block).real[:size, size:]


class PairLogarithm:
    """`Logarithm` of 2 × 2 matrices in closed form.

    With ``M = centre · I + traceless`` and ``traceless² = spread · I``, the eigenvalues are
    ``centre ± √spread`` and ``log M = ½ log|det M| · I + slope · traceless``.
    """

    def __init__(self, departure: Array) -> None:
        (a, b), (c, d) = departure
        half_gap = (a - d) / 2
        self.traceless = np.array([[half_gap, b], [c, -half_gap]])
        self.centre = centre = 1 + (a + d) / 2
        self.spread = spread = half_gap**2 + b * c
        self.determinant = centre**2 - spread

        root = np.sqrt(np.abs(spread))
        self.unreal = (spread >= 0) & (centre <= root)
        # For real eigenvalues: half the logarithm of the ratio of their sizes.
        smaller, larger = np.minimum(root, np.abs(centre)), np.maximum(root, np.abs(centre))
        half_log = np.copysign(np.arctanh(smaller / larger), centre)
        angle = np.where(spread > 0, half_log, np.arctan2(root, centre))
        self.slope = np.where(spread == 0, 1 / centre, angle / root)

        self.value = self.slope * self.traceless
        self.value[[0, 1], [0, 1]] += np.log(np.abs(self.determinant)) / 2

    def row_variance(self, row: int, row_covariance: Array, column_covariance: Array) -> Array:
        """See `Logarithm.row_variance`."""
        centre, spread, determinant = self.centre, self.spread, self.determinant
        near = (np.abs(spread) < 1e-6 * centre**2) & (centre > 0)
        slope_by_spread = np.where(
            near,
            (1 / 3 + 0.4 * spread / centre**2) / centre**3,
            (centre / determinant - self.slope) / (2 * spread),
        )
        variance = np.empty((2, len(centre)))
        for column in range(2):
            entry, diagonal = self.traceless[row, column], float(row == column)
            by_centre = (diagonal * centre - entry) / determinant - diagonal * self.slope
            by_spread = entry * slope_by_spread - diagonal / (2 * determinant)
            gradient = by_spread * self.traceless.transpose(1, 0, 2)
            gradient[[0, 1], [0, 1]] += by_centre / 2
            gradient[row, column] += self.slope
            left = np.einsum("ikc,ijc->kjc", row_covariance, gradient)
            right = np.einsum("klc,jlc->kjc", gradient, column_covariance)
            variance[column] = np.einsum("kjc,kjc->c", left, right)
        return variance
