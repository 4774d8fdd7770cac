"""A U that does not penetrate, and what contact adds to the bound.

With s the distance that U leaves between the faces, the squared misfit gains 2 ∫ p_h s. Here s is
the interpolant of its values at U's nodes, and is nowhere negative as its Bernstein coefficients
are not. What U misses of that between the nodes is a slip, as on a curved roller.

The sum is made least over the cells at the faces, by an active set on those coefficients. A stiff
spring holds the active ones, and what is then still negative is set to zero.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, matvec
from ..core.parallel import anywhere, largest
from ..core.tolerances import NOISE
from ..elements import bernstein, simplex
from ..geometry.numbering import Numbering
from ..postprocessing.displacement import lagrange_numbering, nodal_demands
from ..statement.constraints import meet
from ..statement.contact import ContactFaces
from ..statement.model import Model
from .misfits import Misfits, Springs

# The springs' stiffness over a cell's own.
_STIFF = 1e7
# Each pass is a factorisation. U is admissible after any number of them.
_MOST_PASSES = 6


class Parting(NamedTuple):
    """How U leaves the faces.

    Attributes:
        model: The problem, whose contacts hold U at its distances.
        work: On each cell, 2 ∫ p_h s.
        missed: Why U penetrates all the same, or ``None``.
    """

    model: Model
    work: Array
    missed: str | None = None


def keep_apart(misfits: Misfits, index: int, model: Model, degree: int) -> Parting:
    """Improve one of some candidates, which has the degree and belongs to the problem."""
    numbering, dim, comm = lagrange_numbering(model, degree), model.dim, model.comm
    gaps = [_Gaps(model, faces, numbering, degree) for faces in model.contacts]
    on_faces = numbering.sharing.any(np.concatenate([own.nodes.ravel() for own in gaps]))
    layer = on_faces[numbering.of_cells].any(axis=1)
    opened = model.with_contacts([faces.all_over(is_closed=False) for faces in model.contacts])
    loose = meet(numbering, dim, dim, nodal_demands(opened, degree))

    values, step = misfits.values(index), None
    active = [(own.forces > 0) | (own.coefficients(values) < 0) for own in gaps]
    for _ in range(_MOST_PASSES):
        springs = [own.springs(values, flags) for own, flags in zip(gaps, active, strict=True)]
        if (step := misfits.best_step(layer, loose, springs)) is None:
            break
        before, moved = active, values + step[..., index]
        active = [own.active(moved, flags) for own, flags in zip(gaps, before, strict=True)]
        if not anywhere(comm, [(a != b).any() for a, b in zip(active, before, strict=True)]):
            break

    moved = values if step is None else values + step[..., index]
    distances = [np.maximum(own.coefficients(moved), 0) for own in gaps]
    nodal = bernstein.at_lagrange_nodes(dim - 1, degree)
    pairs = zip(model.contacts, distances, strict=True)
    held = model.with_contacts(
        [faces.changed(apart=(degree, own @ nodal.T)) for faces, own in pairs]
    )
    demands = nodal_demands(held, degree)
    moved[on_faces] = meet(numbering, dim, dim, demands).imposed(moved)[on_faces]
    misfits.move(index, moved - values)

    work, missed = np.zeros(len(model.maps)), None
    for own, coefficients in zip(gaps, distances, strict=True):
        np.add.at(work, own.cells, 2 * np.vecdot(own.forces, coefficients))
    at_faces = [d.misses(numbering, moved) for d in nodal_demands(held, degree, held.contacts)]
    if largest(comm, np.concatenate(at_faces)) > NOISE * largest(comm, moved):
        missed = "faces in contact have a slight kink, or their gap contradicts another support"
    return Parting(held, work, missed)


class _Gaps:
    """The Bernstein coefficients (side, function) of s on one contact.

    Attributes:
        cells: The cell of each side.
        nodes: U's nodes on each side, and then any across from them.
        forces: The integral of the pressure times each function.
    """

    def __init__(
        self, model: Model, faces: ContactFaces, numbering: Numbering, degree: int
    ) -> None:
        facets, dim = faces.facets, model.dim
        self.cells, self.nodes = facets.sides.cells, numbering.on(facets.sides)
        points = simplex.lagrange(dim - 1, degree).points
        from_nodes = np.linalg.inv(bernstein.at_lagrange_nodes(dim - 1, degree))
        self._unmoved = faces.gaps(model, points) @ from_nodes.T
        rows = from_nodes[..., None] * facets.normals.at(points)[:, None]
        if facets.is_interface:
            self.nodes = np.hstack([self.nodes, np.asarray(numbering.across)[facets.sides]])
            rows = np.concatenate([rows, -rows], axis=2)
        self._rows = rows.reshape(*rows.shape[:2], rows.shape[2] * dim)

        rule = facets.rule_for(degree)
        table = bernstein.values(degree, simplex.barycentric(rule.points))
        self.forces = facets.share * faces.pressures(rule.points) * facets.weights(rule) @ table
        moduli, sizes = model.laws.shear_modulus(self.cells), model.maps.sizes[self.cells]
        self._stiffness = (_STIFF * moduli * sizes ** (dim - 2))[:, None]

    def coefficients(self, values: Array) -> Array:
        """Those for values (node, direction) of U."""
        own = values[self.nodes].reshape(len(self.nodes), self._rows.shape[2])
        return self._unmoved - matvec(self._rows, own)

    def springs(self, values: Array, active: Array) -> Springs:
        """What the faces add to the sum, for a step from some values."""
        stiffness = self._stiffness * active
        pushes = np.where(active, stiffness * self.coefficients(values), self.forces)
        matrices = self._rows.mT @ (stiffness[..., None] * self._rows)
        return Springs(self.nodes, matrices, matvec(self._rows.mT, pushes))

    def active(self, values: Array, before: Array) -> Array:
        """The next guess. An active coefficient stays so while its spring pulls less than p_h."""
        return self._stiffness * self.coefficients(values) < before * self.forces
