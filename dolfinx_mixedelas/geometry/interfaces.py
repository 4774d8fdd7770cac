"""The facets between regions. A force across one is that on the region with the lower number."""

from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.parallel import anywhere
from .domain import Domain
from .groups import Name, numbers_first
from .maps import Sides


class Neighbours(NamedTuple):
    """The regions on the two sides of each facet, as places in the list of their names.

    Attributes:
        names: The regions' numbers in rising order, and then the names of those that have none.
            ``None`` stands for the cells in no region.
        own: For each owned cell, as (cell, 1).
        other: For each of its facets. On the body's surface it is the cell's own.
    """

    names: list[Name | None]
    own: Array
    other: Array


def neighbours(domain: Domain) -> Neighbours:
    """Those of a domain, also across any cut."""
    domain = domain.uncut
    of_labels = domain.shape.groups.leading_names(domain.dim)
    names = sorted(set(of_labels), key=numbers_first)
    own = np.array([names.index(name) for name in of_labels])[domain.region_labels, None]
    facets = domain.skeleton.cell_facets
    both = np.broadcast_to(np.dstack([own, -own]), (*facets.shape, 2))
    highest, negated_lowest = domain.skeleton.facets.max(facets, both)[facets].transpose(2, 0, 1)
    return Neighbours(names, own, (highest - negated_lowest).astype(int) - own)


def acted_on(domain: Domain, where: Any) -> Sides:
    """The sides of a boundary, or those of an interface that belong to the lower region."""
    domain = domain.uncut
    chosen, exterior = domain.facets_of(where), domain.skeleton.exterior
    if anywhere(domain.comm, chosen & exterior) or not anywhere(domain.comm, chosen):
        return domain.sides_of(where)
    regions = neighbours(domain)
    if anywhere(domain.comm, chosen & (regions.own == regions.other)):
        raise InputError(
            f"The group {where!r} lies inside the body, but not between two regions. So nothing "
            "says on which side of it the force is to act."
        )
    return Sides(*np.nonzero(chosen & (regions.own < regions.other)))
