"""What faces in contact carry, as a whole."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.parallel import anywhere, largest, reduce, total
from ..elements import simplex
from ..geometry.interfaces import acted_on
from ..geometry.maps import Sides
from ..solver.solve import Discrete
from ..statement.contact import ContactFaces
from ..statement.model import Model
from .friction import friction_needed


@dataclass(frozen=True)
class Joint:
    """The state of a :class:`Contact`. In 2D the force and the area are per unit thickness.

    Attributes:
        force: The force on the body, or across an interface on the solid with the lower number.
        area: The area that touches.
        friction: The least coefficient that keeps the joint as a whole from sliding or twisting.
            On a plane without torque it is the shear force over the normal force. It is infinite
            for a joint that is open and carries shear.
        normal_force: The integral of the pressure.
        pressure: The highest pressure. At the edge of a punch it grows without limit.
        interference: What a preload has taken from the gap.
        passes: The linear solves that it took to find where the faces touch.
    """

    force: Array
    area: float
    friction: float
    normal_force: float
    pressure: float
    interference: float
    passes: int


def contact_on(model: Model, where: Any) -> ContactFaces:
    """The one that is on a boundary, by whatever name."""
    facets = model.domain.facets_of(where)
    for faces in model.contacts:
        if not anywhere(model.comm, model.domain.facets_of(faces.where) != facets):
            return faces
    known = [faces.where for faces in model.contacts]
    raise InputError(f"{where!r} is not the boundary of a Contact. Those are: {known or 'none'}.")


def acted_sides(model: Model, faces: ContactFaces) -> Array:
    """Flags (cell, facet) for the sides whose force is given."""
    flags = np.zeros(model.traces.cell_facets.shape, bool)
    flags[acted_on(model.domain, faces.where)] = True
    return flags


def pressure_field(model: Model, points: Array) -> tuple[Sides, Array]:
    """The sides of all contacts, and the pressure on each at points of the reference facet."""
    sides = zip(*(faces.facets.sides for faces in model.contacts), strict=True)
    pressures = [faces.pressures(points) for faces in model.contacts]
    return Sides(*map(np.concatenate, sides)), np.vstack(pressures)


def joint(model: Model, faces: ContactFaces, discrete: Discrete) -> Joint:
    """That of a contact in a solution."""
    assert faces.forces is not None
    comm, facets, imbalance = model.comm, faces.facets, discrete.imbalance
    scale = max(
        largest(comm, discrete.stress.tractions()), largest(comm, discrete.loading.loads.sides)
    )
    own = acted_sides(model, faces)[facets.sides]
    force = -reduce(comm, model.traces.gather(imbalance, facets.sides.take(own)).sum(axis=(0, 1)))
    normal = total(comm, faces.forces[own])
    friction = 0.0 if faces.sliding else friction_needed(model, faces, own, scale)
    area = total(comm, (facets.areas * (faces.forces > 0))[own])
    pressure = largest(comm, faces.pressures(simplex.lattice(model.dim - 1, 4 * facets.degree)))
    return Joint(force, area, friction, normal, pressure, faces.interference, faces.passes)
