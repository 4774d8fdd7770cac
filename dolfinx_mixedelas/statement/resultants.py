"""Surface loads that are given by their total force. Each mesh gets a traction with that total."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

import ufl
from dolfinx import fem

from ..core.arrays import Array, point_text
from ..core.errors import InputError, as_numbers
from ..core.parallel import reduce
from ..elements.polynomials import skew_tensors
from ..elements.quadrature import Rule, plain_rule
from ..geometry.bores import fit_bore
from ..geometry.domain import Domain
from .conditions import BoundaryCondition, Condition
from .discretisation import Discretisation
from .integration import DEGREES_FOR_AREA
from .laws import CellLaws
from .loads import Traction
from .values import Value

# The degree of the rule on a facet, before the margin for a curved one. A kink needs a fine rule.
_DEGREE = 18
# The share of a bearing's force that may lie along the bore, or that its pressure may put sideways.
_ALONG, _SIDEWAYS = 1e-3, 0.05


class _Surface:
    """Integrals over a boundary by one rule, which the load is then integrated by too.

    Attributes:
        positions: The rule's points (side, point, direction).
        normals: The unit normals there.
        weights: The areas that they stand for.
        centroid: The boundary's centroid.
    """

    def __init__(self, mesh: Discretisation, where: Any) -> None:
        self._comm, self._skews = mesh.comm, skew_tensors(mesh.dim)
        self.degree = _DEGREE + DEGREES_FOR_AREA * (mesh.maps.degree - 1)
        rule = plain_rule(mesh.dim - 1, self.degree)
        self.positions, normals = mesh.maps.on_sides(mesh.sides(where), rule.points)
        areas = np.linalg.norm(normals, axis=2)
        self.normals, self.weights = normals / areas[..., None], areas * rule.weights
        self._area = self.integral(np.ones_like(areas))
        self.centroid = self.integral(self.positions) / self._area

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
        return force / self._area, np.tensordot(rotation, self._skews, 1)


@dataclass(frozen=True)
class _Spread(Traction):
    """A traction that is integrated by the rule which gave it its resultants.

    Attributes:
        degree: That of the rule.
        kink: Why the bound does not hold, if the traction is not smooth.
    """

    degree: int = 0
    kink: str | None = None

    def rules(self, mesh: Discretisation, degree: int) -> list[Rule]:
        """That rule, unless the test functions need a finer one."""
        return [plain_rule(mesh.dim - 1, max(self.degree, degree + mesh.maps.degree))]

    def objection(self) -> str | None:
        """The kink."""
        return self.kink


class _Resultant(BoundaryCondition):
    """A load whose ``data`` is its force."""

    def _with_force(self, domain: Domain, force: Any, kind: str) -> Condition:
        what, dim = f"{kind} on {self.where!r}", domain.dim
        vector = as_numbers(force, f"The {what}", f"a vector of {dim} numbers", [(dim,)])
        return self.with_data(Value(domain.comm, dim, vector, what, (1,)))

    def on(self, mesh: Discretisation, laws: CellLaws) -> Condition:
        """The traction."""
        return self._spread(mesh, _Surface(mesh, self.where), self.data(np.zeros(mesh.dim)))

    @abstractmethod
    def _spread(self, mesh: Discretisation, surface: _Surface, force: Array) -> Condition:
        """The traction that has the force on this mesh."""

    def _traction(
        self,
        mesh: Discretisation,
        surface: _Surface,
        formula: Callable[..., Any],
        parameters: list[Any],
        kink: str | None = None,
    ) -> Condition:
        """The load ``formula(x, *parameters)``. They become constants, so it is compiled once."""
        constants = [fem.Constant(mesh.domain.mesh, np.array(p, float)) for p in parameters]
        data = Value(mesh.comm, mesh.dim, lambda x: formula(x, *constants), self.data.what, (1,))
        return _Spread(self.where, None, surface.degree, kink).with_data(data)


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

    def _spread(self, mesh: Discretisation, surface: _Surface, force: Array) -> Condition:
        arm = self._point(surface.centroid) - surface.centroid
        torque = self._couple(mesh.dim) + surface.torque(arm, force)
        mean, slope = surface.linear_traction(force, torque)
        if torque.any():
            return self._traction(mesh, surface, _linear, [mean, slope, surface.centroid])
        uniform = Value(mesh.comm, mesh.dim, mean, self.data.what, (1,))
        return _Spread(self.where, None, surface.degree).with_data(uniform)


@dataclass(frozen=True)
class Bearing(_Resultant):
    """A pin in a round bore, as a cosine pressure on the half that it pushes against.

    A journal in its bearing may be loaded in the same way. The pressure has a kink where it
    ends, so the error bound is not guaranteed.

    Args:
        where: The bore.
        force: The pin's force on the body, at right angles to the bore's axis.
    """

    where: Any
    force: Any

    def prepared(self, domain: Domain) -> Condition:
        """With its numbers checked."""
        return self._with_force(domain, self.force, "bearing")

    def _spread(self, mesh: Discretisation, surface: _Surface, force: Array) -> Condition:
        what, size = self.data.what, float(np.linalg.norm(force))
        bore = fit_bore(mesh.domain, mesh.sides(self.where), what)
        if not size:
            return Traction(self.where, force).with_data(self.data)
        if np.linalg.norm(force - bore.across @ force) > _ALONG * size:
            raise InputError(
                f"The {what} has a part along the bore's axis, which a pressure cannot give. "
                "Add that part as a Force."
            )
        # Unit vectors from the pin into the body
        centre = surface.centroid + bore.across @ (bore.centre - surface.centroid)
        inward = bore.across * (1 if bore.is_hollow else -1)
        pushes = (surface.positions - centre) @ inward
        pushes /= np.linalg.norm(pushes, axis=2, keepdims=True)
        cosine = np.maximum(pushes @ force, 0)[..., None] * pushes
        found = surface.integral(cosine)
        if not np.linalg.norm(found - (found @ force) * force / size**2) < _SIDEWAYS * (
            found @ force / size
        ):
            raise InputError(
                f"The {what} needs the whole half of the bore that the force {point_text(force)} "
                "pushes against. On a part of a bore, use a Pressure."
            )
        # The facets and the quadrature leave slight errors, which a linear traction takes out.
        scale = size**2 / (found @ force)
        wanted = surface.torque(centre - surface.centroid, force)
        torque = surface.integral(surface.torque(surface.positions - surface.centroid, cosine))
        rest = surface.linear_traction(force - scale * found, wanted - scale * torque)
        parameters = [scale * force, inward, centre, *rest, surface.centroid]
        kink = f"the pressure of the {what} has a kink, which quadrature does not resolve"
        return self._traction(mesh, surface, _cosine, parameters, kink)


def _linear(x: Any, mean: Any, slope: Any, origin: Any) -> Any:
    return mean + slope * (x - origin)


def _cosine(x: Any, peak: Any, inward: Any, centre: Any, *linear: Any) -> Any:
    push = inward * (x - centre)
    return ufl.max_value(ufl.dot(push, peak), 0) * push / ufl.dot(push, push) + _linear(x, *linear)
