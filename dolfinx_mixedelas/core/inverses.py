"""Inverses of many small matrices."""

from mpi4py import MPI

import numpy as np

from .arrays import Array
from .native import Native

# Up to this size LAPACK's overhead is most of its time, and a plain loop is several times faster.
_SMALL = 64

# Gauss-Jordan elimination in place, with partial pivoting. Returns 1 for a singular matrix.
_gauss_jordan = Native(
    "int gauss_jordan(long count, long n, double *matrices)",
    """
{
    long pivots[n];
    double row[n];
    for (double *a = matrices; a < matrices + count * n * n; a += n * n) {
        for (long k = 0; k < n; k++) {
            long p = k;
            for (long i = k + 1; i < n; i++)
                if (fabs(a[i * n + k]) > fabs(a[p * n + k])) p = i;
            if (a[p * n + k] == 0) return 1;
            pivots[k] = p;
            double scale = 1 / a[p * n + k];
            for (long j = 0; j < n; j++) row[j] = scale * a[p * n + j];
            for (long j = 0; j < n; j++) a[p * n + j] = a[k * n + j];
            for (long i = 0; i < n; i++) {
                double factor = a[i * n + k];
                for (long j = 0; j < n; j++) a[i * n + j] -= factor * row[j];
                a[i * n + k] = -factor * scale;
            }
            for (long j = 0; j < n; j++) a[k * n + j] = row[j];
            a[k * n + k] = scale;
        }
        for (long k = n - 1; k >= 0; k--) /* The rows' exchanges are the inverse's columns'. */
            for (long i = 0; i < n; i++) {
                double kept = a[i * n + k];
                a[i * n + k] = a[i * n + pivots[k]];
                a[i * n + pivots[k]] = kept;
            }
    }
    return 0;
}
""",
)


class Inverter:
    """Inverts stacks of matrices of one size. Making it is collective, and calling it is not."""

    def __init__(self, comm: MPI.Intracomm, size: int) -> None:
        self._is_small = size <= _SMALL
        if self._is_small:
            _gauss_jordan.load(comm)

    def __call__(self, matrices: Array) -> Array:
        """The inverses. ``matrices`` may be overwritten. Raises ``LinAlgError`` as NumPy does."""
        if not self._is_small:
            return np.linalg.inv(matrices)
        matrices = np.ascontiguousarray(matrices, float)
        if _gauss_jordan(*matrices.shape[:2], matrices):
            raise np.linalg.LinAlgError("Singular matrix")
        return matrices
