"""The coarse space of the multiplier's preconditioner, and its factorised matrix.

It has the continuous polynomials of a low degree. Thin cells have many soft modes that neither
those nor a sweep can see, so on their facets it has the whole multiplier. That is cheap to
factorise, as thin cells lie in walls and slivers. Facets that are tied count as thin too.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...core.arrays import Array
from ...core.parallel import Fetcher
from ...core.tolerances import NOISE
from ...elements import simplex
from ...geometry.meshing import Nodes
from ...geometry.numbering import Numbering
from ...geometry.thinness import thickness_in_cells, thin_cells
from ..linalg.factor import Factor, needs_mumps
from ..linalg.petsc import Workspace
from .unknowns import TraceUnknowns

# Linear functions lock where a body is few cells thick, and there quadratic ones are cheap to
# factorise. So they are taken up to this ``thickness_in_cells``.
_FEW_CELLS_THICK = 7.0
# The share by which the diagonal grows, as supports can leave the functions dependent, and
# rounding can leave a slender body's matrix indefinite.
_SHIFT = 1e-11
_PREFIX = "mg_coarse_"


def coarse_degree(unknowns: TraceUnknowns) -> int:
    """The degree of the continuous polynomials."""
    may_lock = thickness_in_cells(unknowns.space.domain) <= _FEW_CELLS_THICK
    return min(1 + may_lock, unknowns.space.element.degree)


class CoarseSpace:
    """Gathers its matrix from the cells' matrices.

    A *node* has an unknown for each direction. It is a Lagrange node of the facets that are not
    thin, or one of the multiplier's own nodes on a thin facet.
    """

    def __init__(self, work: Workspace, unknowns: TraceUnknowns) -> None:
        self._work, self._unknowns, space = work, unknowns, unknowns.space
        dim, degree, facets = space.domain.dim, coarse_degree(unknowns), space.sharing
        on_facets = simplex.on_facets(space.element.points)
        values = simplex.tabulate(simplex.lagrange(dim, degree), on_facets)[0]
        self._values = values * (np.abs(values) > NOISE)  # (facet, its node, Lagrange node)
        self._facet_nodes = simplex.facet_nodes(dim, degree)
        is_thin = facets.any(space.cell_facets[thin_cells(space.domain)])
        is_thin |= unknowns.constraints.is_tied
        self._is_thin = is_thin[space.cell_facets]

        # Each rank numbers its Lagrange nodes, and then its thin facets'. Absent ones are negative.
        whole, size = Nodes(space.domain.mesh, degree), space.element.size
        nodes = space.domain.skeleton.opened(
            Numbering(whole.of_cells, whole.sharing, self._facet_nodes)
        )
        is_used = nodes.sharing.any(nodes.of_cells[:, self._facet_nodes][~self._is_thin])
        used = int(is_used[: nodes.sharing.owned].sum())
        self._owned = used + size * int(is_thin[: facets.owned].sum())
        first = work.comm.exscan(self._owned) or 0
        lagrange = nodes.sharing.update(np.where(is_used, first + np.cumsum(is_used) - 1, -1))
        starts = facets.update(first + used + size * (np.cumsum(is_thin) - 1))
        own = np.where(is_thin[:, None], starts[:, None] + np.arange(size), -1)
        self._lagrange, self._own = lagrange[nodes.of_cells], own[space.cell_facets]

        seen = np.vstack([own, np.full(size, -1)])[unknowns.facets]
        numbers = np.hstack([self._lagrange, *seen.swapaxes(0, 1)])
        self._factor = Factor(work, self._owned, numbers, dim, needs_mumps(space.domain))

    def add(self, cells: Array, matrices: Array) -> None:
        """Take cells' matrices in the free unknowns."""
        has_thin = self._is_thin[cells].any(axis=1)
        for rows, with_own in ((~has_thin, False), (has_thin, True)):
            if rows.any():
                functions = self._functions(cells[rows], matrices.shape[1], with_own)
                self._factor.add(cells[rows], functions.mT @ matrices[rows] @ functions)

    def factorise(self, chosen: Mapping[str, Any]) -> None:
        """Complete the matrix. ``chosen`` are the user's options."""
        own = {key.removeprefix(_PREFIX): chosen[key] for key in chosen if key.startswith(_PREFIX)}
        self._factor.factorise(_PREFIX, _SHIFT, own)
        self._interpolate()

    def correction(self, forces: Array) -> Array:
        """The best coarse function for forces. Both are (facet, case, unknown), on all facets."""
        unknowns, cases = self._unknowns, forces.shape[1]
        dim, own = unknowns.space.shape[2], forces[: unknowns.owned].mT.copy()
        own[self._held] = self._frames @ own[self._held]
        right = self._fetch.collect(self._weights.T @ own.reshape(-1, dim * cases))
        solution = self._factor.solve(right.reshape(-1, dim, cases))

        own[:] = (self._weights @ self._fetch(solution.reshape(right.shape))).reshape(own.shape)
        own[self._held] = self._frames.mT @ own[self._held]
        result = np.empty_like(forces)
        result[: unknowns.owned] = own.mT
        return unknowns.space.sharing.update(result)

    def _functions(self, cells: Array, size: int, with_own: bool) -> Array:
        """The free unknowns (cell, unknown, function) of the Lagrange functions, and the others."""
        constraints, space = self._unknowns.constraints, self._unknowns.space
        facets, dim = space.cell_facets[cells], space.domain.dim
        weights = self._values[np.arange(dim + 1)[:, None], space.order[cells]]
        weights = weights * ~self._is_thin[cells, :, None, None]
        functions = np.kron(weights.reshape(len(cells), -1, weights.shape[3]), np.eye(dim))
        held = constraints.is_held[facets].any(axis=1)
        functions[held] = constraints.on_cells(facets[held], with_others=False).mT @ functions[held]
        if not with_own:
            return functions
        is_free = ~constraints.fixed[self._unknowns.facets[cells]].reshape(len(cells), -1)[:, :size]
        functions = np.pad(functions, ((0, 0), (0, size - functions.shape[1]), (0, 0)))
        return np.concatenate([functions, np.eye(size) * is_free[..., None]], axis=2)

    def _interpolate(self) -> None:
        """Make the matrix from the nodes that the owned facets see to the facets' own."""
        unknowns, space = self._unknowns, self._unknowns.space
        dim, owned, local = space.domain.dim, unknowns.owned, self._facet_nodes[:, None]
        # For each of a facet's nodes: the coarse nodes that it sees, and their weights
        weights = self._values[np.arange(dim + 1)[:, None, None], space.order[..., None], local]
        numbers = np.broadcast_to(self._lagrange[:, local], weights.shape).copy()
        weights[self._is_thin] = np.eye(local.shape[2])[0]
        numbers[self._is_thin] = self._own[self._is_thin][..., None]
        both = space.sharing.pick(space.cell_facets, np.stack([numbers, weights], axis=-1))
        numbers, weights = np.moveaxis(both[:owned], -1, 0)

        seen, columns = np.unique(numbers.ravel().astype(int), return_inverse=True)
        starts = np.arange(owned * space.element.size + 1) * local.shape[2]
        self._weights = csr_array((weights.ravel(), columns, starts), (len(starts) - 1, len(seen)))
        self._weights.eliminate_zeros()
        self._fetch = Fetcher(self._work.comm, self._owned, seen)

        # On supported facets the unknowns are turned, unless they are thin, and some are fixed.
        constraints, is_thin = (
            unknowns.constraints,
            space.sharing.any(space.cell_facets[self._is_thin]),
        )
        self._held = held = np.flatnonzero(constraints.is_held[:owned])
        own = np.eye(unknowns.block) * ~constraints.fixed[held, None]
        turns = constraints.on_cells(held[:, None], with_others=False)
        self._frames = np.where(is_thin[held, None, None], own, turns)
