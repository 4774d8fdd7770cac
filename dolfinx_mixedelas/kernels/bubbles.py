"""Fields that vanish on a cell's boundary and have a given divergence, on curved cells too.

On the barycentric split, the divergence maps the continuous vector polynomials that vanish on the
cell's boundary onto the mean-free polynomials of one degree less on the pieces. The Piola map
w = J ŵ / |det J| has div w = div ŵ / |det J|. So div w = s is solved exactly, by one reference
matrix, whenever s det J is such a polynomial.
"""

from functools import cache

import numpy as np

from ..core import native
from ..core.arrays import Array
from ..elements import simplex
from ..elements.polynomials import Polynomials, split_bubbles
from ..elements.quadrature import Rule, split_rule
from ..geometry.maps import Batch


class Bubbles:
    """Solves div w = s, with the ŵ of least H¹ seminorm on the regular simplex.

    Args:
        dim: The dimension.
        degree: That of s det J.

    Attributes:
        rule: The rule at whose points s is to be given.
    """

    def __init__(self, dim: int, degree: int) -> None:
        self.degree, self.rule = degree, split_rule(dim, 2 * degree)
        self._space = Polynomials(dim, degree + 1, split=True)
        basis = split_bubbles(dim, degree + 1)
        self._tests = Polynomials(dim, degree, split=True).values(self.rule.points).T
        self._tests *= self.rule.weights
        slopes = self._tests @ self._space.tabulate(self.rule.points)[1:] @ basis.T
        # With R the map to the regular simplex, the field there is R ŵ and its gradient R ∇ŵ R⁻¹.
        metric = np.linalg.inv(simplex.regular(dim).T @ simplex.regular(dim))
        mixed = np.tensordot(metric, slopes, 1)  # (direction, test, bubble)
        stiffness = np.tensordot(slopes, mixed, ((0, 1), (0, 1)))
        responses = np.linalg.inv(stiffness) @ mixed.mT  # (direction, bubble, test)
        # The constant is no divergence. Adding it to the matrix gives it no response.
        constant, schur = self._tests.sum(axis=1), (slopes @ responses).sum(axis=0)
        schur += np.outer(constant, constant) / (constant @ constant)
        self._fields = basis.T @ responses @ np.linalg.inv(schur)  # (direction, function, test)
        self._table = cache(self._tabulate)

    def targets(self, batch: Batch, sources: Array) -> Array:
        """What ``gradients`` needs of several s, given as (cell, point, field). Means are lost."""
        return (self._tests @ (sources * batch.jacobian(self.rule.points).volume[..., None])).mT

    def gradients(self, batch: Batch, rule: Rule, targets: Array) -> Array:
        """∇w as (cell, point, field, i, j), at the points of any rule."""
        (count, fields, _), points, dim = targets.shape, len(rule), batch.maps.dim
        reference = targets.reshape(count * fields, -1) @ self._table(rule)
        jacobian = [
            np.broadcast_to(part, (count, points, *part.shape[2:]))
            for part in batch.jacobian(rule.points)
        ]
        hessians = batch.hessians(rule.points).swapaxes(1, 2)
        result = np.empty((count, points, fields, dim, dim))
        native.call(
            "piola_gradients", count, points, dim, fields, *jacobian, hessians, reference, result
        )
        return result

    def size(self, targets: Array) -> Array:
        """‖ŵ‖ on the reference cell, as (cell, field)."""
        return np.linalg.norm(targets @ np.vstack(list(self._fields)).T, axis=2)

    def _tabulate(self, rule: Rule) -> Array:
        """ŵ and its derivatives for each target, as (test, point and derivative and direction)."""
        table = np.tensordot(self._space.tabulate(rule.points), self._fields, (2, 1))
        return np.ascontiguousarray(table.transpose(3, 1, 0, 2).reshape(len(self._tests), -1))


bubbles = cache(Bubbles)
