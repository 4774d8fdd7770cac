"""Refinement that needs no solution: for the shape, and for thin skins in the data."""

import numpy as np

from ..core.parallel import anywhere, largest
from ..estimators.geometry import far_cells
from ..geometry.domain import Domain
from ..statement.conditions import Condition
from .forecast import refinable

# The most refinements that the shape asks for, and that a skin does.
_MOST_MENDINGS, _MOST_HALVINGS = 4, 20
# Data have a skin if polynomials of this degree miss this share of their range along some edge.
_HIGH_DEGREE, _SKIN = 6, 0.1
# A skin is followed to this share of its range at best. Beyond that the estimate decides, whose
# refinement keeps the cells' shapes.
_CLOSEST = 0.01
# No edge of a cell with this aspect ratio is halved, as one of 10,000 cannot be solved on.
_THINNEST = 4000


def following_shape(domain: Domain, most_cells: float) -> Domain:
    """The domain with the few cells refined that are too far from the surface for a guarantee."""
    for _ in range(_MOST_MENDINGS if domain.maps.degree > 1 else 0):
        cells = refinable(domain, far_cells(domain))
        if domain.num_cells >= most_cells or not anywhere(domain.comm, len(cells)):
            break
        domain = domain.refine_only(cells)
    return domain


def resolving_skins(
    domain: Domain, conditions: list[Condition], degree: int, tol: float, most_cells: float
) -> Domain:
    """The domain with the edges halved that cross a thin skin, such as a quenched surface's.

    That goes on until polynomials of the stress's degree follow the data to the tolerance.
    Edges along the skin stay long. Cells that are small both ways would be far too many.
    """
    comm, first = domain.comm, domain
    thin = [c for c in conditions if largest(comm, c.misfits(domain, _HIGH_DEGREE)) > _SKIN]
    for _ in range(_MOST_HALVINGS if thin else 0):
        misfits = np.max([condition.misfits(domain, degree) for condition in thin], axis=0)
        wanted = misfits > max(tol, _CLOSEST)
        cell_edges, sharing = domain.skeleton.edges
        wanted &= ~sharing.any(cell_edges[domain.maps.aspects > _THINNEST])[cell_edges]
        if domain.num_cells >= most_cells or not anywhere(comm, wanted):
            break
        domain = domain.split_edges(wanted)
    return domain.curved_to(first.maps.degree)
