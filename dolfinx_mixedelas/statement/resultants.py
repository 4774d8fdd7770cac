"""Surface loads that are given by their total force. Each mesh gets a traction with that total."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

import ufl
from dolfinx import fem

from ..core.arrays import Array, point_text, unit
from ..core.errors import InputError, as_numbers
from ..core.parallel import anywhere, largest, reduce
from ..elements.polynomials import skew_tensors
from ..elements.quadrature import plain_rule
from ..geometry.bores import fit_bore
from ..geometry.domain import Domain
from ..units import FORCE, LENGTH, MOMENT, Units
from .conditions import BoundaryCondition, Condition
from .constraints import Constraints
from .discretisation import Discretisation
from .integration import DEGREES_FOR_AREA, Ladder, ladder, moments_against, over_sides
from .laws import CellLaws
from .loads import Traction
from .values import Value

# The degree of the rule on a facet, before the margin for a curved one.
_DEGREE = 18
# The share of a bearing's force that may lie along the bore, or that its pressure may put sideways.
_ALONG, _SIDEWAYS = 1e-3, 0.05
# That which it puts sideways on a quarter of a bore.
_OF_QUARTER = 2 / np.pi
# A facet lies in a plane if it is off by less than this share of its size.
_IN_PLANE = 0.05


class Surface:
    """Integrals over a boundary by one rule.

    Attributes:
        positions: The rule's points (side, point, direction).
        normals: The unit normals there.
        weights: The areas that they stand for.
        area: The sum of those.
        centroid: The boundary's centroid.
    """

    def __init__(self, mesh: Discretisation, where: Any) -> None:
        self._comm, self._skews = mesh.comm, skew_tensors(mesh.dim)
        self.degree = _DEGREE + DEGREES_FOR_AREA * (mesh.maps.degree - 1)
        rule = plain_rule(mesh.dim - 1, self.degree)
        self.positions, normals = mesh.maps.on_sides(mesh.sides(where), rule.points)
        areas = np.linalg.norm(normals, axis=2)
        self.normals, self.weights = normals / areas[..., None], areas * rule.weights
        self.area = self.integral(np.ones_like(areas))
        self.centroid = self.integral(self.positions) / self.area

    def integral(self, values: Array) -> Array:
        """The integral of values (side, point, ...)."""
        return reduce(self._comm, np.tensordot(self.weights, values, 2))

    def torque(self, arms: Array, forces: Array) -> Array:
        """The work of forces on the rotation in each plane."""
        return np.einsum("rij,...i,...j->...r", self._skews, forces, arms)

    def linear_traction(self, force: Array, torque: Array) -> tuple[Array, Array]:
        """A and W of the traction a + W (x - centroid) with a force, and a torque about there."""
        turns = np.tensordot(self.positions - self.centroid, self._skews.T, 1)
        rotation = np.linalg.solve(self.integral(turns.mT @ turns), torque)
        return force / self.area, np.tensordot(rotation, self._skews, 1)


@dataclass(frozen=True)
class _Uniform(Traction):
    """A uniform traction, which is integrated by the rule of a degree that gave it its total."""

    degree: int = 0

    def rules(self, mesh: Discretisation, degree: int) -> Ladder:
        """That rule, unless the test functions need a finer one."""
        return Ladder([plain_rule(mesh.dim - 1, max(self.degree, degree + mesh.maps.degree))])


class _Resultant(BoundaryCondition):
    """A load whose ``data`` is its force."""

    def _with_force(self, domain: Domain, force: Any, kind: str) -> Condition:
        what, dim = f"{kind} on {self.where!r}", domain.dim
        vector = as_numbers(force, f"The {what}", f"a vector of {dim} numbers", [(dim,)])
        return self.with_data(Value(domain.comm, dim, vector, what, (1,)))

    def on(self, mesh: Discretisation, laws: CellLaws) -> Condition:
        """The traction."""
        return self._spread(mesh, Surface(mesh, self.where), self.data(np.zeros(mesh.dim)))

    @abstractmethod
    def _spread(self, mesh: Discretisation, surface: Surface, force: Array) -> Condition:
        """The traction that has the force on this mesh."""

    def _value(self, mesh: Discretisation, formula: Callable[..., Any], *parameters: Any) -> Value:
        """``formula(x, *parameters)``. They become constants, so that it is compiled once."""
        constants = [fem.Constant(mesh.domain.mesh, np.array(p, float)) for p in parameters]
        return Value(mesh.comm, mesh.dim, lambda x: formula(x, *constants), self.data.what, (1,))


@dataclass(frozen=True)
class Force(_Resultant):
    """A total force and a moment, spread over a boundary as a traction that is linear in x.

    In 2D both are per unit thickness.

    Args:
        where: The boundary.
        value: The force.
        moment: A moment about x, y and z. In 2D it is one number, positive anticlockwise.
        at: The point at which the force acts, which may be far away. By default the boundary's
            centroid.
    """

    where: Any
    value: Any
    _: KW_ONLY
    moment: Any = None
    at: Any = None

    def prepared(self, domain: Domain) -> Condition:
        """With its numbers checked."""
        self._couple(domain.dim)
        self._point(np.zeros(domain.dim))
        return self._with_force(domain, self.value, "force")

    def words(self, units: Units) -> str:
        """The force, where it acts, and the moment."""
        force, parts = self.data.constant, []
        if force.any() or self.moment is None:
            at = "" if self.at is None else f" at {units.text(self.at, LENGTH)}"
            parts.append(f"force of {units.text(force, FORCE.of_body(len(force)))}{at}")
        if self.moment is not None:
            parts.append(f"moment of {units.text(self.moment, MOMENT.of_body(len(force)))}")
        return f"A {' and a '.join(parts)}, spread over it"

    def _couple(self, dim: int) -> Array:
        """The moment's work on the rotations in the planes xy, xz and yz."""
        if self.moment is None:
            return np.zeros(len(skew_tensors(dim)))
        what = f"The moment on {self.where!r}"
        if dim == 2:
            return as_numbers(self.moment, what, "one number in 2D", [(), (1,)]).reshape(1)
        return as_numbers(self.moment, what, "a vector of 3 numbers", [(3,)])[::-1] * [1, -1, 1]

    def _point(self, default: Array) -> Array:
        what, kinds = f"The point at which the force on {self.where!r} acts", "a point"
        return default if self.at is None else as_numbers(self.at, what, kinds, [default.shape])

    def _spread(self, mesh: Discretisation, surface: Surface, force: Array) -> Condition:
        arm = self._point(surface.centroid) - surface.centroid
        torque = self._couple(mesh.dim) + surface.torque(arm, force)
        mean, slope = surface.linear_traction(force, torque)
        if torque.any():
            data = self._value(mesh, _linear, mean, slope, surface.centroid)
            return Traction(self.where, None).with_data(data)
        uniform = Value(mesh.comm, mesh.dim, mean, self.data.what, (1,))
        return _Uniform(self.where, None, surface.degree).with_data(uniform)


@dataclass(frozen=True)
class Bearing(_Resultant):
    """A pin in a round bore, as a cosine pressure on the half that it pushes against.

    A journal in its bearing may be loaded in the same way. A roller may cut the bore in
    half, along its axis and the force. ``force`` is then that on the half which is modelled, and
    the roller takes what the pressure does across the cut.

    Args:
        where: The bore.
        force: The pin's force on the body, at right angles to the bore's axis.
    """

    where: Any
    force: Any

    def prepared(self, domain: Domain) -> Condition:
        """With its numbers checked."""
        return self._with_force(domain, self.force, "bearing")

    def words(self, units: Units) -> str:
        """The pin's force."""
        force = units.text(self.data.constant, FORCE.of_body(len(self.data.constant)))
        return f"A pin that pushes with {force} on half of the bore"

    def times(self, factor: float, mesh: Discretisation, laws: CellLaws) -> Condition:
        """A pin cannot pull, so with a negative factor it pushes on the other half."""
        return self.with_data(self.data.scaled(factor)).on(mesh, laws)

    def _spread(self, mesh: Discretisation, surface: Surface, force: Array) -> Condition:
        what, size = self.data.what, float(np.linalg.norm(force))
        bore = fit_bore(mesh.domain, mesh.sides(self.where), what)
        if not size:
            return Traction(self.where, force).with_data(self.data)
        if np.linalg.norm(force - bore.across @ force) > _ALONG * size:
            raise InputError(
                f"The {what} has a part along the bore's axis, which a pressure cannot give. "
                "Add that part as a Force."
            )
        centre = surface.centroid + bore.across @ (bore.centre - surface.centroid)
        inward = bore.across * (1 if bore.is_hollow else -1)  # From the pin into the body
        none = (0 * force, 0 * inward, centre)
        found, torque = self._totals(
            mesh, surface, self._value(mesh, _cosine, force, inward, centre, *none)
        )
        along = found @ force / size
        sideways = found - along * force / size
        share = float(np.linalg.norm(sideways) / along) if along > 0 else np.inf
        is_cut = abs(share - _OF_QUARTER) < _SIDEWAYS
        if not (share < _SIDEWAYS or is_cut):
            raise InputError(_partial(what, force))

        # The facets leave slight errors, which a linear traction takes out.
        scale = size / along
        wanted = force + is_cut * scale * sideways
        turning = surface.torque(centre - surface.centroid, wanted)
        rest = surface.linear_traction(wanted - scale * found, turning - scale * torque)
        data = self._value(mesh, _cosine, scale * force, inward, centre, *rest, surface.centroid)
        if is_cut:
            return _HalfBearing(self.where, force, centre, unit(sideways)).with_data(data)
        return Traction(self.where, None).with_data(data)

    def _totals(self, mesh: Discretisation, surface: Surface, data: Value) -> tuple[Array, Array]:
        """A traction's force, and its torque about the centroid."""
        sides, length = (
            mesh.sides(self.where),
            largest(mesh.comm, surface.positions - surface.centroid),
        )

        def both(positions: Array, normals: Array) -> Array:
            forces = data(positions) * np.linalg.norm(normals, axis=2, keepdims=True)
            return np.dstack(
                [forces, surface.torque((positions - surface.centroid) / length, forces)]
            )

        rules = ladder(mesh.comm, len(sides.cells), mesh.dim - 1, surface.degree // 2, data)
        summing = moments_against(lambda points: np.ones((len(points), 1)))
        found = over_sides(mesh.comm, mesh.maps, sides, both, summing, rules).values
        sums = reduce(mesh.comm, found.sum(axis=(0, 1)))
        return sums[: mesh.dim], length * sums[mesh.dim :]


@dataclass(frozen=True)
class _HalfBearing(Traction):
    """A bearing's pressure on one side of a plane, which has a point and a normal."""

    point: Any = None
    normal: Any = None

    def check_effect(self, mesh: Discretisation, constraints: Constraints) -> None:
        """Refuse it unless a support holds the body on that plane."""
        super().check_effect(mesh, constraints)
        positions = mesh.traces.positions[constraints.turned]
        spreads = np.linalg.norm(np.ptp(positions, axis=1), axis=1)
        heights = np.abs((positions - self.point) @ self.normal).max(axis=1)
        freedom = constraints.freedom_at(constraints.turned * mesh.element.trace.size)
        is_held = np.linalg.norm(freedom @ self.normal, axis=1) < _IN_PLANE
        if not anywhere(mesh.comm, is_held & (heights < _IN_PLANE * spreads)):
            raise InputError(_partial(self.data.what, self.value))


def _partial(what: str, force: Array) -> str:
    return (
        f"The {what} needs the whole half of the bore that the force {point_text(force)} pushes "
        "against, or a Roller that cuts it in the middle. On any other part, use a Pressure."
    )


def _linear(x: Any, mean: Any, slope: Any, origin: Any) -> Any:
    return mean + slope * (x - origin)


def _cosine(x: Any, peak: Any, inward: Any, centre: Any, *linear: Any) -> Any:
    push = inward * (x - centre)
    return ufl.max_value(ufl.dot(push, peak), 0) * push / ufl.dot(push, push) + _linear(x, *linear)
