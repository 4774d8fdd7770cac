"""The softer material of ``rubber.py``, in the blocks of any form."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array, chunks, matvec
from ...core.blocks import CellMatrix
from ...core.tolerances import ROUNDING
from ...elements import variant
from ...elements.polynomials import unit_tensors
from ...geometry.maps import Batch
from ...kernels.bases import Basis, stress_basis
from ...kernels.elimination import pressure_moments
from ...statement.discretisation import Discretisation
from ..null_space.rigid_motions import RigidMotions
from ..rubber import ConstantPressure


class Softening:
    """Adds a compressibility for each cell's mean pressure, in the preconditioner alone.

    Args:
        mesh: The mesh of a ``StressSpace``.
        compressibility: What to add on each cell.
        size: The size of a cell's block, whose first unknowns are the stress's.
        rigid: The body's parts.
        enclosed: For each part, whether a constant pressure in it is a null vector of the system.

    Attributes:
        vectors: w as (cell, unknown). The preconditioner's blocks are A + w wᵀ.
    """

    def __init__(
        self,
        mesh: Discretisation,
        compressibility: Array,
        size: int,
        rigid: RigidMotions,
        enclosed: Array,
    ) -> None:
        self._rigid, self._enclosed = rigid, enclosed
        self.vectors = np.zeros((len(mesh.maps), size))
        self._null = np.zeros_like(self.vectors) if enclosed.any() else None
        for cells, basis in _bases(mesh):
            stresses = slice(basis.size)
            self.vectors[cells, stresses] = pressure_moments(basis, compressibility[cells])
            if self._null is not None:
                self._null[cells, stresses] = basis.project(np.eye(mesh.dim).ravel())
        if self._null is not None:
            self._constant = ConstantPressure(rigid, enclosed, np.vecdot(self.vectors, self._null))

    def consistent(self, residual: Array) -> tuple[Array, float]:
        """A residual (cell, unknown) less its part that would change an enclosed volume.

        Returns:
            The rest, and the largest share that was taken from a part.
        """
        if self._null is None:
            return residual, 0.0
        rigid, parts = self._rigid, self._rigid.cell_parts
        changes = np.vecdot(self._null, residual)  # Of each cell's volume
        excess = rigid.sum(parts, changes) * self._enclosed
        gross = rigid.sum(
            parts,
            np.linalg.norm(self._null, axis=1)
            * np.linalg.norm(residual * (self._null != 0), axis=1),
        )
        taken = self.vectors * self._constant.taking_up(changes)[:, None]
        return residual - taken, float((np.abs(excess) / np.where(gross > 0, gross, 1)).max())


def moduli_of(mesh: Discretisation, blocks: CellMatrix, cap: float) -> tuple[Array, Array]:
    """Read each cell's material off its block, from the energies of constant stresses.

    Returns:
        The compressibility that it lacks of a bulk modulus of at most ``cap`` times its shear
        modulus, and whether it is incompressible.
    """
    dim = mesh.dim
    missing = np.zeros(len(mesh.maps))
    incompressible = np.zeros(len(mesh.maps), bool)
    units = unit_tensors(dim).reshape(-1, dim * dim)
    for cells, basis in _bases(mesh):
        size = basis.size
        matrices = blocks.dense(slice(cells[0], cells[-1] + 1))[:, :size, :size]
        constants = (basis.project(tensor) for tensor in (np.eye(dim).ravel(), *units))
        volumetric, *others = (np.abs(np.vecdot(c, matvec(matrices, c))) for c in constants)
        shear = (sum(others) - volumetric / dim) / (len(units) - 1)  # The volume over 2μ
        missing[cells] = np.maximum(2 * shear / cap - volumetric, 0) / basis.weights.sum(axis=1)
        incompressible[cells] = volumetric < ROUNDING * shear
    return missing, incompressible


def _bases(mesh: Discretisation) -> Iterator[tuple[Array, Basis]]:
    """The basis of a ``StressSpace``, which maps all cells as curved if any is."""
    width = variant(mesh.element, mesh.has_curved_cells).size ** 2
    for cells in chunks(np.arange(len(mesh.maps)), width):
        yield cells, stress_basis(mesh, Batch(mesh.maps, cells, mesh.has_curved_cells))
