"""The pressure on faces in contact, and the moments of the gap that go with it.

The pressure is a polynomial on each facet, in Bernstein's basis and of the multiplier's degree.
Its traction is along the smooth normal. Each function has a *force*, its coefficient times its
integral, and an *opening*, the mean of what is left of the gap with the function as the weight.
Faces that do not slip have a shear too, with the same functions along the tangents.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Array, matvec, unit
from ..core.errors import InputError
from ..core.parallel import anywhere
from ..elements import bernstein, simplex
from ..elements.quadrature import Rule, plain_rule
from ..geometry.groups import facet_masks
from ..geometry.maps import Sides
from ..geometry.normals import Normals
from .discretisation import Discretisation
from .integration import DEGREES_FOR_AREA
from .projections import side_tests


class ContactFacets:
    """Arrays are (side, function), with the functions in an order that both sides of a facet share.

    Attributes:
        sides: The facets. One of an interface is here with both its sides.
        normals: Their smooth normals.
        is_interface: Whether they meet each other, and not a rigid obstacle.
        has_clearance: Whether the CAD model has a gap or an overlap there, which gluing closed.
        is_fitted: Whether ``clearances`` is near that.
        share: How much of a facet each side stands for.
        degree: That of the pressure.
        rule: A rule on the facets.
        areas: Each function's integral.
        rows: As (side, vector, function, unknown), each function's mean of the multiplier along
            each of ``directions``.
        coarse_rule: A rule for the pressure times a rigid motion.
    """

    def __init__(self, mesh: Discretisation, where: Any) -> None:
        self._mesh, self.sides, self.normals = mesh, mesh.sides(where), mesh.normals(where)
        is_outer = mesh.domain.uncut.skeleton.exterior[self.sides]
        self.is_interface = anywhere(mesh.comm, ~is_outer)
        if self.is_interface and anywhere(mesh.comm, is_outer):
            raise InputError(
                f"The contact on {where!r} has faces between solids and faces on the surface, "
                "which would meet a rigid obstacle. Give each kind a Contact of its own."
            )
        self.share, self.degree = 0.5 if self.is_interface else 1.0, mesh.element.trace.degree
        self._order = np.argsort(mesh.domain.skeleton.facet_vertex_numbers()[self.sides])

        self._clearances, fits = _clearances(mesh, self.sides)
        self.has_clearance = anywhere(mesh.comm, self._clearances)
        self.is_fitted = not anywhere(mesh.comm, ~fits)

        tests = side_tests(mesh.element, mesh.maps, self.sides)
        self.rule = rule = self.rule_for(tests.space.degree + DEGREES_FOR_AREA)
        weights = self.basis(rule.points) * self.weights(rule)[..., None]
        self.areas = weights.sum(axis=1)
        self._means = (weights / self.areas[:, None]).mT
        table, directions = tests.space.values(rule.points).T, self.directions(rule.points)
        rows = [
            tests.restrict(table @ (means[..., None] * direction))
            for direction in np.moveaxis(directions, 2, 0)
            for means in self._means.swapaxes(0, 1)
        ]
        shape_of_rows = (len(self.areas), mesh.dim, self.areas.shape[1], mesh.traces.block)
        self.rows = np.stack(rows, axis=1).reshape(shape_of_rows)
        self.coarse_rule = plain_rule(mesh.dim - 1, self.degree + 1)

    def directions(self, points: Array) -> Array:
        """The normal and then the tangents (side, point, vector, direction) at some points."""
        centre = simplex.vertices(self._mesh.dim - 1).mean(axis=0)[None]
        at_centre = np.linalg.svd(self.normals.at(centre))[2][:, None, 1:]
        normals = self.normals.at(points)[:, :, None]
        tangents = at_centre - at_centre @ unit(normals).mT @ unit(normals)
        return np.concatenate([normals, tangents], axis=2)

    def rule_for(self, degree: int) -> Rule:
        """A rule for the pressure times a polynomial of a degree."""
        mesh = self._mesh
        return plain_rule(
            mesh.dim - 1, self.degree + degree + DEGREES_FOR_AREA * (mesh.maps.degree - 1)
        )

    def weights(self, rule: Rule) -> Array:
        """The areas (side, point) that a rule's points stand for."""
        normals = self._mesh.maps.on_sides(self.sides, rule.points)[1]
        return np.linalg.norm(normals, axis=2) * rule.weights

    def positions(self, points: Array) -> Array:
        """Those (side, point, direction) of points of the reference facet."""
        return self._mesh.maps.on_sides(self.sides, points)[0]

    def clearances(self, positions: Array) -> Array:
        """The CAD model's gap at positions (side, point, direction)."""
        ones_first = np.insert(positions, 0, 1, axis=2)
        return np.vecdot(ones_first @ self._clearances, ones_first)

    def basis(self, points: Array) -> Array:
        """The functions (side, point, function) at such points."""
        return bernstein.values(self.degree, simplex.barycentric(points).T[self._order].mT)

    def means(self, values: Array) -> Array:
        """Each function's mean of values (side, point) at the points of ``rule``."""
        return matvec(self._means, values)

    def closing(self, field: Array) -> Array:
        """By how much multipliers (facet, node, direction, ...) narrow each opening."""
        traces = self._mesh.traces
        own = traces.gather(field, self.sides)
        if self.is_interface:
            rows = self.across[:, None] * traces.shape[1] + np.argsort(traces.order[self.sides])
            own = own - field.reshape(-1, *field.shape[2:])[rows]
        own = own.reshape(len(own), traces.block, *field.shape[3:])
        return np.einsum("sfu,su...->sf...", self.rows[:, 0], own)

    def agreed(self, values: Array) -> Array:
        """The mean of what both sides of each facet have, which differs by rounding."""
        skeleton = self._mesh.domain.uncut.skeleton
        facets = skeleton.cell_facets[self.sides]
        return self.share * skeleton.facets.sum(facets, values)[facets]

    @cached_property
    def across(self) -> Array:
        """On an interface, the facet of the other side."""
        return np.asarray(self._mesh.domain.skeleton.facet_numbering.across)[self.sides][:, 0]

    @cached_property
    def centres(self) -> Array:
        """About where each function has its peak."""
        return self._means @ self.positions(self.rule.points)

    @cached_property
    def on_true_surface(self) -> tuple[Normals, Array]:
        """The points of ``coarse_rule`` on it, and each function's weights for them."""
        rule = self.coarse_rule
        weights = self.basis(rule.points) * self.weights(rule)[..., None] / self.areas[:, None]
        return self._mesh.domain.true_normals(self.sides, rule.points), weights


def _clearances(mesh: Discretisation, sides: Sides) -> tuple[Array, Array]:
    """Those of each side's ``ModelFace``, and whether they fit."""
    shape, none = mesh.domain.shape, np.zeros((mesh.dim + 1,) * 2)
    faces = shape.groups.model_faces
    numbers = shape.groups.face_keys()[shape.labels[:, facet_masks(mesh.dim)][sides]]
    numbers = np.where(numbers < len(faces), numbers, -1)  # A mesh file's faces have no model.
    matrices = [none if face.clearance is None else face.clearance for face in faces]
    fits = [face.is_fitted for face in faces]
    return np.array([*matrices, none])[numbers], np.array([*fits, True])[numbers]
