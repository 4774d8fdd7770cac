"""The pieces of the split in UFL, and integrals that are taken one piece at a time.

A user writes one stress, which picks its piece by indicators, and one measure. Compiled as it is,
such an integral works on every piece's entries at every point. Split, it is up to a hundred times
faster.
"""

from functools import cached_property
from typing import Any

import numpy as np

import ufl
from dolfinx import fem
from ufl.corealg.traversal import unique_pre_traversal

from ..elements import simplex


class Pieces:
    """The barycentric split of a mesh's cells."""

    def __init__(self, msh: Any) -> None:
        self._mesh, self._count = msh, msh.topology.dim + 1

    @cached_property
    def barycentric(self) -> list[Any]:
        """The barycentric coordinates."""
        # FFCx cannot compile ufl.CellCoordinate, so a function holds the reference coordinate.
        dim = self._count - 1
        x = fem.Function(fem.functionspace(self._mesh, ("DG", 1, (dim,))))
        x.x.array.reshape(-1, dim)[x.function_space.dofmap.list] = simplex.vertices(dim)
        return [1 - sum(x[i] for i in range(dim)), *(x[i] for i in range(dim))]

    @cached_property
    def inside(self) -> list[Any]:
        """The pieces' indicators. A point between pieces belongs to the first."""
        indicators = []
        for i, own in enumerate(self.barycentric):
            indicator = 1.0
            for j, other in enumerate(self.barycentric):
                if j != i:
                    least = ufl.lt(own, other) if j < i else ufl.le(own, other)
                    indicator *= ufl.conditional(least, 1.0, 0.0)
            indicators.append(indicator)
        return indicators

    def split(self, integral: Any) -> list[tuple[int | None, Any]]:
        """An integral as a sum of others, each with the one piece that it is valid on, if any.

        Piece i holds facet i, so a facet integral's part for piece i is for those facets alone.
        A cell integral can be split only if it has its own points, as ``StressSpace.dx`` has.
        """
        integrand, metadata = integral.integrand(), integral.metadata()
        on_cells = integral.integral_type() == "cell"
        has_indicators = not set(self.inside).isdisjoint(unique_pre_traversal(integrand))
        if not has_indicators or (on_cells and "quadrature_points" not in metadata):
            return [(None, integral)]
        parts: list[tuple[int | None, Any]] = []
        for piece in range(self._count):
            values = {inside: ufl.as_ufl(float(i == piece)) for i, inside in enumerate(self.inside)}
            own = dict(metadata)
            if on_cells:
                chosen = simplex.piece_of(np.asarray(metadata["quadrature_points"])) == piece
                for key in ("quadrature_points", "quadrature_weights"):
                    own[key] = np.asarray(metadata[key])[chosen]
            part = integral.reconstruct(integrand=ufl.replace(integrand, values), metadata=own)
            parts.append((None if on_cells else piece, part))
        return parts
