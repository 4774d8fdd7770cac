"""A preconditioner for the multiplier: smoothing on facets, and AMG on continuous P1."""

from typing import Any

from petsc4py import PETSc

import numpy as np
from scipy.sparse import bsr_array

from ..core.arrays import Array
from ..elements import simplex
from .petsc import Workspace
from .setup import Setup

OPTIONS = {
    "ksp_type": "cg",
    "ksp_norm_type": "natural",
    "ksp_max_it": 1000,
    "pc_type": "mg",
    "pc_mg_levels": 2,
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    "mg_levels_pc_type": "pbjacobi",
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "gamg",
    "mg_coarse_pc_gamg_coarse_eq_limit": 500,
    "mg_coarse_pc_gamg_aggressive_coarsening": 0,
    "mg_coarse_mg_levels_ksp_max_it": 3,
}


def set_coarse_level(work: Workspace, setup: Setup, matrix: Any, pc: Any) -> None:
    """Give a two-level ``PCMG`` its interpolation and its coarse matrix."""
    model, skeleton = setup.model, setup.model.domain.skeleton
    interpolation = _interpolation(work, setup)
    coarse = work.own(matrix.ptap(interpolation))
    # A vertex whose facets are all supported has an empty row.
    diagonal = work.own(coarse.getDiagonal())
    diagonal.array = np.where(diagonal.array > 0, (1 + 1e-10) * diagonal.array, diagonal.max()[1])
    coarse.setDiagonal(diagonal)
    coarse.setOption(PETSc.Mat.Option.SPD, True)

    at_cells = setup.rigid.at(setup.rigid.cell_parts[:, None], model.maps.vertices)
    motions = np.full((skeleton.vertices.size, *at_cells.shape[2:]), -np.inf)
    motions[skeleton.cell_vertices] = at_cells
    skeleton.vertices.combine(motions, np.maximum)
    set_near_nullspace(work, coarse, motions[: skeleton.vertices.owned])
    pc.setMGInterpolation(1, interpolation)
    pc.getMGCoarseSolve().setOperators(coarse)


def set_near_nullspace(work: Workspace, matrix: Any, motions: Array) -> None:
    """Tell algebraic multigrid of the rigid motions, given as (block, unknown, motion)."""
    vectors: list[Any] = []
    for motion in np.moveaxis(motions, -1, 0):
        vector = work.own(matrix.createVecRight())
        vector.array = motion.ravel()
        for earlier in vectors:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
        vectors.append(vector)
    matrix.setNearNullSpace(work.own(PETSc.NullSpace().create(vectors=vectors, comm=work.comm)))


def _interpolation(work: Workspace, setup: Setup) -> Any:
    """From values at the vertices to the multiplier's free unknowns."""
    model, unknowns, skeleton = setup.model, setup.unknowns, setup.model.domain.skeleton
    dim, owned = model.dim, unknowns.owned
    corners = np.zeros((skeleton.facets.size, dim), int)
    corners[skeleton.cell_facets] = np.sort(skeleton.facet_vertex_numbers())
    corners = skeleton.facets.combine(corners, np.maximum)[:owned]

    frames = unknowns.frames(slice(owned)).mT * ~unknowns.fixed[:owned, ..., None]
    weights = simplex.barycentric(model.element.trace.points).T[:, :, None, None]
    blocks = (frames[:, None] * weights).reshape(owned * dim, unknowns.block, dim)
    vertices = model.domain.mesh.topology.index_map(0)
    shape = (owned * unknowns.block, vertices.size_global * dim)
    rows = bsr_array((blocks, corners.ravel(), np.arange(owned + 1) * dim), shape=shape).tocsr()
    return work.sparse(rows, (unknowns.block, dim), vertices.size_local * dim)
