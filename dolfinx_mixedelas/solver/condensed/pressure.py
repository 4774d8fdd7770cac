"""The block system in the multiplier and one pressure a cell, for rubber-like materials.

    [ S   D ] [ λ ]     S: the multiplier's matrix, with the bulk modulus capped
    [ Dᵀ  E ] [ q ]     q: scaled so that the Schur complement E - DᵀS⁻¹D is close to -I

The preconditioner is block triangular. ``rubber.py`` has the method.
"""

from typing import Any

from petsc4py import PETSc

import numpy as np

from ...core.arrays import Array
from ...core.errors import SolverError
from ..linalg.petsc import Workspace
from ..rubber import OUTER, ConstantPressure
from ..structure import Structure


class PressureSystem:
    """Solves the block system, given a solver for S and each cell's last column of it."""

    def __init__(self, work: Workspace, structure: Structure, inner: Any, coupling: Array) -> None:
        self._work, self._structure, self._inner = work, structure, inner
        self._matrix = inner.getOperators()[0]
        self._x, self._y = map(work.own, self._matrix.createVecs())
        self._border, self._corner = coupling[:, :-1], coupling[:, -1]
        # With λ scaled by the diagonal, both blocks are in units of the root of energy.
        self._scale = np.sqrt(work.own(self._matrix.getDiagonal()).array)
        self._split = len(self._scale)

        model, enclosed = structure.model, structure.enclosure.parts
        means = np.sqrt(model.maps.volumes / model.laws.shear_modulus())
        self._constant = (
            ConstantPressure(structure.rigid, enclosed, means) if enclosed.any() else None
        )

        sizes = (self._split + len(means), None)
        operator = work.own(PETSc.Mat().createPython((sizes, sizes), self, comm=work.comm))
        self._ksp = work.solver(operator, {**OUTER, "pc_type": "python"}, name="pressure_")
        self._ksp.getPC().setPythonContext(self)
        self._failure: Exception | None = None

    def solve(self, forces: Array, pressures: Array, tolerance: float) -> tuple[Array, Array]:
        """λ and q for a right-hand side."""
        self._ksp.setTolerances(rtol=tolerance)
        right = np.concatenate([forces / self._scale, self._mean_free(pressures)])
        try:
            x = self._work.solve(self._ksp, right)
        except SolverError as error:
            raise self._failure or error from None
        return x[: self._split] / self._scale, x[self._split :]

    def mult(self, _: Any, x: Any, y: Any) -> None:
        """PETSc's call for the product with the block matrix."""
        trace, q = x.array_r[: self._split] / self._scale, x.array_r[self._split :]
        self._x.array = trace
        self._matrix.mult(self._x, self._y)
        unknowns = self._structure.unknowns
        seen = unknowns.extend(trace)[unknowns.space.cell_facets].reshape(self._border.shape)
        volume = np.einsum("cn,cn->c", self._border, seen) + self._corner * q
        forces = (self._y.array_r + self._forces(q)) / self._scale
        y.array = np.concatenate([forces, self._mean_free(volume)])

    def apply(self, _: Any, x: Any, y: Any) -> None:
        """PETSc's call for the preconditioner."""
        q = -self._mean_free(x.array_r[self._split :])
        right = x.array_r[: self._split] * self._scale - self._forces(q)
        try:
            trace = self._work.solve(self._inner, right)
        except SolverError as failure:  # An exception cannot pass through PETSc cleanly.
            self._failure, trace = failure, np.full(self._split, np.nan)
        y.array = np.concatenate([trace * self._scale, q])

    def _forces(self, q: Array) -> Array:
        """D q."""
        unknowns = self._structure.unknowns
        space = unknowns.space
        values = (self._border * q[:, None]).reshape(*space.cell_facets.shape, *space.shape[1:])
        return unknowns.restrict(space.sharing.sum(space.cell_facets, values))

    def _mean_free(self, q: Array) -> Array:
        return q - self._constant.taking_up(self._constant.means * q) if self._constant else q
