"""A preconditioner for the multiplier: smoothing on facets, and AMG on continuous P1."""

from typing import Any

from petsc4py import PETSc

import numpy as np
from scipy.sparse import bsr_array

from ..core.arrays import Array
from ..core.parallel import anywhere
from ..elements import simplex
from ..geometry.thinness import thin_cells
from .costs import THIN
from .petsc import Workspace, add_blocks
from .rigid import RigidMotions
from .subdomain import Subdomain
from .unknowns import TraceUnknowns


class Multigrid:
    """Gathers the smoother's and the coarse level's matrices from the cells' matrices.

    Neither is taken from the assembled matrix, so that one can be stored by symmetric blocks,
    which halves the memory traffic that limits an iteration.

    Thin cells have many soft modes that neither level sees. So the smoother takes all their facets
    as one block, and factorises it. That is cheap, as thin cells lie in walls and slivers.
    """

    def __init__(self, work: Workspace, unknowns: TraceUnknowns, rigid: RigidMotions) -> None:
        self._work, self._unknowns, self._rigid = work, unknowns, rigid
        self._domain = unknowns.space.domain
        skeleton = self._domain.skeleton
        dim, vertices = skeleton.dim, skeleton.vertices
        self._nodes = simplex.barycentric(simplex.on_facets(unknowns.space.element.points))
        self._diagonal = work.blocked("baij", unknowns.block, np.tile([1, 0], (unknowns.owned, 1)))
        cells = vertices.combine(
            np.bincount(skeleton.cell_vertices.ravel(), minlength=vertices.size)
        )
        neighbours = cells[: vertices.owned, None] + dim
        self._coarse = work.blocked(
            "aij", dim, np.minimum(neighbours, [vertices.owned, vertices.total - vertices.owned])
        )
        self._coarse.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        thin = skeleton.facets.any(skeleton.cell_facets[thin_cells(self._domain, THIN)])
        self._thin = None
        if anywhere(work.comm, thin):
            self._thin = Subdomain(
                work, skeleton.facets, thin, skeleton.cell_facets, unknowns.block
            )
        # A cell couples d + 1 facets, which bounds the eigenvalues after block Jacobi.
        self.options = {
            "pc_type": "mg",
            "pc_mg_levels": 2,
            "mg_levels_ksp_type": "chebyshev",
            "mg_levels_ksp_chebyshev_eigenvalues": f"{(dim + 1) / 10},{dim + 1}",
            "mg_levels_ksp_max_it": 2,
            **({} if self._thin else {"mg_levels_pc_type": "pbjacobi"}),
            "mg_coarse_ksp_type": "preonly",
            "mg_coarse_pc_type": "gamg",
            "mg_coarse_pc_gamg_coarse_eq_limit": 500,
            "mg_coarse_pc_mg_cycle_type": "w",
            "mg_coarse_mg_levels_ksp_max_it": 3,
        }

    def add(self, cells: Array, matrices: Array) -> None:
        """Take cells' matrices in the free unknowns."""
        unknowns, skeleton = self._unknowns, self._domain.skeleton
        facets, sides = skeleton.cell_facets[cells], np.arange(skeleton.dim + 1)
        if self._thin:
            self._thin.add(cells, matrices)
        blocks = matrices.reshape(len(cells), len(sides), unknowns.block, len(sides), -1)
        add_blocks(
            self._diagonal,
            skeleton.facets.numbers[facets.T].reshape(-1, 1),
            blocks[:, sides, :, sides],
        )

        weights = self._nodes[sides[:, None], unknowns.space.order[cells]]
        frames = unknowns.frames(facets).mT * ~unknowns.fixed[facets][..., None]
        linear = (weights[..., None, :, None] * frames[..., None, :]).reshape(
            *matrices.shape[:2], -1
        )
        numbers = skeleton.vertices.numbers[skeleton.cell_vertices[cells]]
        add_blocks(self._coarse, numbers, linear.mT @ matrices @ linear)

    def attach(self, matrix: Any, pc: Any) -> None:
        """Complete a two-level ``PCMG`` for the assembled matrix."""
        work, rigid, coarse = self._work, self._rigid, self._coarse
        skeleton = self._domain.skeleton
        self._diagonal.assemble()
        coarse.assemble()
        # A vertex whose facets are all supported has an empty row.
        diagonal = work.own(coarse.getDiagonal())
        diagonal.array = np.where(
            diagonal.array > 0, (1 + 1e-10) * diagonal.array, diagonal.max()[1]
        )
        coarse.setDiagonal(diagonal)
        coarse.setOption(PETSc.Mat.Option.SPD, True)

        at_cells = rigid.at(rigid.cell_parts[:, None], self._domain.maps.vertices)
        motions = skeleton.vertices.pick(skeleton.cell_vertices, at_cells)
        set_near_nullspace(work, coarse, motions[: skeleton.vertices.owned])
        pc.setMGInterpolation(1, _interpolation(work, self._unknowns))
        pc.getMGSmoother(1).setOperators(matrix, self._diagonal)
        pc.getMGCoarseSolve().setOperators(coarse)
        if self._thin:
            self._thin.factorise("thin_")
            smoother = pc.getMGSmoother(1).getPC()
            smoother.setType("python")
            smoother.setPythonContext(_BlockJacobi(work, self._diagonal, self._thin))


class _BlockJacobi:
    """A PETSc preconditioner with a block for each facet, but one for all in a subdomain."""

    def __init__(self, work: Workspace, diagonal: Any, subdomain: Subdomain) -> None:
        self._subdomain, self._block = subdomain, diagonal.getBlockSize()
        self._facets = work.own(PETSc.PC().create(work.comm))
        self._facets.setType("pbjacobi")
        self._facets.setOperators(diagonal)

    def apply(self, _: Any, x: Any, y: Any) -> None:
        self._facets.apply(x, y)
        y.array.reshape(-1, self._block)[self._subdomain.owned] = self._subdomain.solve(x.array_r)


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


def _interpolation(work: Workspace, unknowns: TraceUnknowns) -> Any:
    """From values at the vertices to the multiplier's free unknowns."""
    skeleton = unknowns.space.domain.skeleton
    dim, owned = skeleton.dim, unknowns.owned
    corners = np.zeros((skeleton.facets.size, dim), int)
    corners[skeleton.cell_facets] = np.sort(skeleton.facet_vertex_numbers())
    corners = skeleton.facets.combine(corners, np.maximum)[:owned]

    frames = unknowns.frames(slice(owned)).mT * ~unknowns.fixed[:owned, ..., None]
    weights = simplex.barycentric(unknowns.space.element.points).T[:, :, None, None]
    blocks = (frames[:, None] * weights).reshape(owned * dim, unknowns.block, dim)
    shape = (owned * unknowns.block, skeleton.vertices.total * dim)
    rows = bsr_array((blocks, corners.ravel(), np.arange(owned + 1) * dim), shape=shape).tocsr()
    rows.eliminate_zeros()
    return work.sparse(rows, (unknowns.block, dim), skeleton.vertices.owned * dim)
