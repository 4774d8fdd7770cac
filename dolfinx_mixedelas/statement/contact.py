"""Faces that push and never pull.

While it is known where they touch, they are a support like any other: each opening there is zero.
``solver/contact.py`` finds where that is.
"""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from ..core.arrays import Array, matvec
from ..core.errors import InputError, as_numbers
from ..core.parallel import anywhere, together, total
from ..elements import simplex
from ..geometry.domain import Domain
from ..units import FORCE, LENGTH, Units
from .conditions import BoundaryCondition, Condition, Edge, Residual, Restraint, SideSampler
from .constraints import Demand
from .contact_facets import ContactFacets
from .discretisation import Discretisation
from .integration import Functional, Integrals
from .laws import CellLaws
from .values import Value

# A gap is sampled at no fewer points than these, on a curve and on a surface.
_GAP_SAMPLES = {1: 10_000, 2: 100_000}


@dataclass(frozen=True)
class Contact(BoundaryCondition):
    """Faces that push and never pull. The displacements are small, so they do not slide far.

    On the body's surface they meet a rigid obstacle, and on an interface each other.

    Args:
        where: The boundary or the interface.
        gap: How far the faces are apart along their normal: a number, or a function of the UFL
            coordinate. It is negative for an interference. It adds to any gap of the CAD model
            that ``bond`` has closed.
        sliding: Whether they slide without friction. Otherwise they open, but never slip.
        preload: A normal force, as in a tightened bolt. The gap is narrowed until the faces carry
            it with no other load, and is then held. In 2D it is per unit thickness. The bounds
            are for the interference that is found on each mesh.
    """

    where: Any
    _: KW_ONLY
    gap: Any = 0
    sliding: bool = True
    preload: float | None = None
    is_support = True

    def prepared(self, domain: Domain) -> Condition:
        """With the gap compiled."""
        what = f"contact on {self.where!r}"
        if not isinstance(self.sliding, bool | np.bool_):
            raise InputError(
                f"For the {what}, sliding must be True or False, not {self.sliding!r}."
            )
        if self.preload is not None:
            force = as_numbers(self.preload, f"The preload of the {what}", "a number", [()])
            if force <= 0:
                raise InputError(f"The preload of the {what} must be positive, not {force:g}.")
        gap = Value(domain.comm, domain.dim, self.gap, f"gap of the {what}", (0,))
        return self.with_data(gap)

    def cuts(self, domain: Domain) -> Array:
        """Its facets."""
        return domain.facets_of(self.where)

    def on(self, mesh: Discretisation, laws: CellLaws) -> Condition:
        """Closed everywhere."""
        facets = ContactFacets(mesh, self.where)
        closed = np.ones(facets.areas.shape, bool)
        faces = ContactFaces(
            self.where, bool(self.sliding), self.preload, facets, closed, facets.has_clearance
        )
        return faces.with_data(self.data)

    def words(self, units: Units) -> str:
        """Its friction, and any gap or preload."""
        words = f"In contact, {'without friction' if self.sliding else 'without slipping'}"
        if self.data.constant is None or self.data.constant.any():
            words += f", with a gap {self.data.words(units, LENGTH)}"
        if self.preload:
            words += (
                f", and preloaded with {units.text(self.preload, FORCE.of_body(self.data.dim))}"
            )
        return words


@dataclass(frozen=True, eq=False)
class ContactFaces(BoundaryCondition):
    """A ``Contact`` on one mesh, with a guess at where it touches. Its data are its gap.

    Attributes:
        facets: The pressure's space.
        closed: For each of its functions, whether the opening is held at zero.
        has_clearance: Whether the CAD model's gap adds to the data.
        interference: What the preload has taken from the gap.
        forces: The functions' forces, once the guess is right. An adjoint problem has none, and
            its faces pull too.
        shears: Likewise (side, tangent, function) for the shear on each side.
        passes: The solves that it took to find them.
        apart: Once U is chosen, how far it leaves the faces apart: the degree, and the values
            (side, node) at the Lagrange nodes.
    """

    sliding: bool
    preload: float | None
    facets: ContactFacets
    closed: Array
    has_clearance: bool
    interference: float = 0.0
    forces: Array | None = None
    shears: Array | None = None
    passes: int = 0
    apart: tuple[int, Array] | None = None
    is_support = True

    def prepared(self, domain: Domain) -> Condition:
        """Itself."""
        return self

    def changed(self, **fields: Any) -> Self:
        """A copy with the same gap."""
        return replace(self, **fields).with_data(self.data)

    def all_over(self, is_closed: bool) -> Self:
        """A copy that is closed everywhere, or open."""
        return self.changed(closed=np.full_like(self.closed, is_closed))

    @property
    def has_gap(self) -> bool:
        """Whether the gap may be anything but zero."""
        return self.gap_varies or bool(self.data.constant.any() or self.interference)

    @property
    def gap_varies(self) -> bool:
        """Whether it may be anything but a constant."""
        return self.data.constant is None or self.has_clearance

    def gaps(self, mesh: Discretisation, points: Array) -> Array:
        """The gap (side, point) at points of the reference facet."""
        positions = self.facets.positions(points)
        with together(mesh.comm):
            given = self.data(positions) - self.interference
        return given + self.facets.clearances(positions) if self.has_clearance else given

    def gap_samples(self, mesh: Discretisation, least_steps: int = 1) -> Array:
        """Points of the reference facet that are close enough to find a narrow bump in the gap."""
        dim, count = mesh.dim - 1, total(mesh.comm, len(self.closed)) * self.facets.share
        steps = (dim * _GAP_SAMPLES[dim] / count) ** (1 / dim) if self.gap_varies else 1
        return simplex.lattice(dim, max(int(steps), least_steps))

    def pressures(self, points: Array) -> Array:
        """Likewise the pressure."""
        assert self.forces is not None
        return matvec(self.facets.basis(points), self.forces / self.facets.areas)

    def openings_of(self, mesh: Discretisation, trace: Array) -> Array:
        """Those that a multiplier leaves."""
        return self.facets.agreed(self._mean_gaps(mesh) - self.facets.closing(trace))

    def shears_at(self, points: Array) -> Array:
        """The shear traction (side, point, direction) at such points."""
        assert self.shears is not None
        sizes = self.facets.basis(points) @ (self.shears / self.facets.areas[:, None]).mT
        return matvec(self.facets.directions(points)[:, :, 1:].mT, sizes)

    def forces_of(self, mesh: Discretisation, imbalance: Array) -> tuple[Array, Array]:
        """The forces and the shears that take up what a stress leaves of the loads."""
        own = mesh.traces.gather(imbalance, self.facets.sides).reshape(-1, mesh.traces.block)
        taken = matvec(np.linalg.pinv(self._held_rows()).mT, own).reshape(
            self.facets.rows.shape[:3]
        )
        return self.facets.agreed(taken[:, 0]), -taken[:, 1:] * (not self.sliding)

    def demands(self, mesh: Discretisation) -> list[Demand]:
        """The closed openings are zero. Without sliding, so are the means along the tangents."""
        rows, gaps = self._held_rows(), self._mean_gaps(mesh)
        inverses = np.linalg.pinv(rows)
        values = matvec(inverses[..., : gaps.shape[1]], gaps).reshape(-1, *mesh.traces.shape[1:])
        return [self._demand(self.closed.any(axis=1), (inverses @ rows)[:, None], values)]

    def nodal_demands(self, mesh: Discretisation, points: Array) -> list[Demand]:
        """Each facet with any pressure is closed, until U has its own distances everywhere."""
        gaps, is_held = self.gaps(mesh, points), self.closed.any(axis=1)
        if self.apart:
            degree, distances = self.apart
            table = simplex.tabulate(simplex.lagrange(mesh.dim - 1, degree), points)[0]
            gaps, is_held = gaps - distances @ table.T, np.ones_like(is_held)
        normals = self.facets.normals.at(points)
        duals = normals / np.vecdot(normals, normals)[..., None]
        along = normals[..., None] * duals[..., None, :]
        projectors = along * is_held[:, None, None, None]
        if not self.sliding:
            projectors += np.eye(mesh.dim) - along
        return [self._demand(is_held, projectors, gaps[..., None] * duals)]

    def restraints(self, mesh: Discretisation) -> list[Restraint]:
        """Each closed function's mean of the true normal, and without sliding the rest."""
        (positions, normals, doubt), weights = self.facets.on_true_surface
        cells, is_held = self.facets.sides.cells, self.closed.any(axis=1)
        across = self.facets.across if self.facets.is_interface else None
        means = (weights * self.closed[:, None])[..., None] * normals[:, :, None]
        found = [Restraint(cells, positions, means, doubt * is_held, True, across)]
        if not self.sliding:
            tangents = np.eye(mesh.dim) - normals[..., None] * normals[..., None, :]
            found.append(Restraint(cells, positions, tangents, doubt, False, across))
        return found

    def in_adjoint(self, mesh: Discretisation, facets: Array, shift: Array) -> list[Condition]:
        """Closed where it is, with no gap. The obstacle under those facets moves."""
        faces = self.changed(has_clearance=False, interference=0.0, forces=None, apart=None)
        if anywhere(mesh.comm, facets[self.facets.sides]):
            raise InputError(
                f"A Reaction has no interval on the contact {self.where!r}. Its force is "
                "solution.contact, and is in the report and in summary.json."
            )
        return [faces.with_data(self.data.replaced(np.zeros(())))]

    def add_residual(self, mesh: Discretisation, residual: Residual) -> None:
        """On a curve, its traction is no polynomial."""

        def integrate(functional: Functional, degree: int) -> Integrals:
            rule = self.facets.rule_for(degree)
            pushes = self.pressures(rule.points)[..., None] * self.facets.normals.at(rule.points)
            areas = self.facets.weights(rule) / rule.weights
            tractions = (self.shears_at(rule.points) - pushes) * areas[..., None]
            return Integrals(functional(rule, tractions), np.zeros(len(tractions)))

        if self.forces is not None and mesh.has_curved_cells:
            residual.add_surface(self.facets.sides, integrate)

    def add_to_edge(self, mesh: Discretisation, edge: Edge) -> None:
        """As a roller does, where the pressure reaches the edge, as at that of a punch."""
        rows, sides = edge.rows_on(mesh, self.facets.sides), self.facets.sides
        at_corners = self.pressures(simplex.vertices(mesh.dim - 1)) > 0
        skeleton = mesh.domain.skeleton
        vertices = skeleton.cell_vertices[
            sides.cells[:, None], simplex.facet_vertices(mesh.dim)[sides.facets]
        ]
        is_pressed = skeleton.vertices.any(vertices[at_corners])
        cells = edge.sides.cells[rows]
        distances = np.linalg.norm(mesh.maps.vertices[cells] - edge.positions[rows, None], axis=2)
        is_closed = is_pressed[skeleton.cell_vertices[cells, distances.argmin(axis=1)]]
        along = edge.normals[rows, :, None] * edge.normals[rows, None]
        edge.held[rows] += along * is_closed[:, None, None]
        if not self.sliding:
            edge.held[rows] += np.eye(mesh.dim) - along

    def violation(self, mesh: Discretisation, sample: SideSampler, scale: float) -> str | None:
        """What no displacement could mend."""
        what = f"the contact on {self.where!r}"
        if self.forces is None:
            return f"it takes {what} to stay closed where it is, whatever the error"
        if self.data.num_switches:
            return f"the {self.data.what} has a conditional, abs, min or max, as no polynomial has"
        if not self.facets.is_fitted:
            return (
                f"the CAD model's gap at {what} is too uneven for the quadratic that stands for it"
            )
        if anywhere(mesh.comm, mesh.domain.stands_for_curve(self.facets.sides)):
            return f"{what} is curved, but its cells are straight"
        return None

    def _held_rows(self) -> Array:
        """A square matrix for each side, with zeros for the means that are free."""
        rows = self.facets.rows.copy()
        rows[:, 0] *= self.closed[..., None]
        rows[:, 1:] *= not self.sliding
        return rows.reshape(len(rows), rows.shape[3], rows.shape[3])

    def _mean_gaps(self, mesh: Discretisation) -> Array:
        return self.facets.means(self.gaps(mesh, self.facets.rule.points))

    def _demand(self, is_held: Array, projectors: Array, values: Array) -> Demand:
        facets, own = self.facets, is_held | (not self.sliding)
        curved = np.full(own.sum(), facets.normals.turns)
        given = (facets.sides.take(own), projectors[own], values[own], curved)
        return Demand(self.where, *given, is_relative=facets.is_interface)
