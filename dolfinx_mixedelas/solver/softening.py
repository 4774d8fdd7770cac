"""Rank-one terms that make the cell blocks of a nearly incompressible material safe to invert."""

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Array, chunks, matvec
from ..elements import variant
from ..elements.polynomials import unit_tensors
from ..geometry.maps import Batch
from ..kernels.bases import Basis, stress_basis
from ..kernels.elimination import pressure_moments
from ..statement.discretisation import Discretisation


def softening_vectors(mesh: Discretisation, compressibility: Array, size: int) -> Array:
    """W as (cell, unknown), for blocks of a size whose first unknowns are a ``StressSpace``'s.

    Adding w wᵀ adds each cell's ``compressibility`` for its mean pressure.
    """
    vectors = np.zeros((len(mesh.maps), size))
    for cells, basis in _bases(mesh):
        vectors[cells, : basis.table.size] = pressure_moments(basis, compressibility[cells])
    return vectors


def missing_compressibility(mesh: Discretisation, blocks: Array, cap: float) -> Array:
    """What each cell's block lacks of a bulk modulus of at most ``cap`` times its shear modulus.

    The moduli are read off the block, as the energies of constant stresses. The result has the
    block's sign.
    """
    dim, missing = mesh.dim, np.zeros(len(blocks))
    units = unit_tensors(dim).reshape(-1, dim * dim)
    for cells, basis in _bases(mesh):
        matrices = blocks[cells, : basis.table.size, : basis.table.size]
        constants = (basis.project(tensor) for tensor in (np.eye(dim).ravel(), *units))
        volumetric, *others = (np.vecdot(c, matvec(matrices, c)) for c in constants)
        shear = (sum(others) - volumetric / dim) / (len(units) - 1)  # The volume over 2μ
        lack = np.maximum(2 * np.abs(shear) / cap - np.abs(volumetric), 0)
        missing[cells] = np.sign(shear) * lack / basis.weights.sum(axis=1)
    return missing


def _bases(mesh: Discretisation) -> Iterator[tuple[Array, Basis]]:
    """The basis of a ``StressSpace``, which maps all cells as curved if any is."""
    width = variant(mesh.element, mesh.has_curved_cells).size ** 2
    for cells in chunks(np.arange(len(mesh.maps)), width):
        yield cells, stress_basis(mesh, Batch(mesh.maps, cells, mesh.has_curved_cells))
