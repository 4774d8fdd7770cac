"""The adjoint problem of each linear result: the same body, loaded by the result itself.

With L_z its load, z_D its prescribed displacement and ε*_z its eigenstrain, the result is
Φ(u, z) = L_z(u) - ⟨reactions, z_D⟩ + (σ, ε*_z), plus a part that the data give.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dolfinx import fem

from ..core.arrays import Array
from ..core.errors import InputError, as_numbers, unknown
from ..core.parallel import anywhere, largest, total
from ..core.tolerances import NOISE, ROUNDING
from ..elements.polynomials import Polynomials
from ..elements.quadrature import plain_rule
from ..estimators.geometry import on_truer_cells
from ..solver.solve import Discrete
from ..solver.structure import Loading, Structure
from ..statement.body_loads import BodyForce
from ..statement.conditions import Condition
from ..statement.constraints import Constraints
from ..statement.discretisation import Discretisation
from ..statement.laws import CellLaws
from ..statement.loads import Pressure, Traction
from ..statement.model import Model
from ..statement.resultants import Force, Surface
from ..statement.rigid import rigid_on
from ..statement.strain_field import StrainField
from ..statement.values import Value
from .quantities import NORMAL, MeanDisplacement, MeanStress, Reaction, RigidMotion

Linear = MeanDisplacement | Reaction | MeanStress | RigidMotion


@dataclass(frozen=True)
class Adjoint:
    """An adjoint problem.

    Attributes:
        model: The problem.
        known: Gives the part of the result that a solution's data fix.
        plain: For a result that may have no adjoint of finite energy, gives it from σ_h alone.
        drift: Gives what the true geometry or rounding changes of the known part and of the mean's
            divisor, from a solution and the result's value.
        factor: The adjoint solution is this multiple of the solution of ``model``.
        quantity: The result, if it is one that users ask for.
    """

    model: Model
    drift: Callable[[Discrete, float], float]
    known: Callable[[Discrete], float] = lambda _: 0.0
    plain: Callable[[Discrete], float] | None = None
    factor: float = 1.0
    quantity: Linear | None = None

    def among(self, models: Sequence[Model]) -> "Adjoint":
        """Itself, or one that needs no solve of its own if one of some problems is its multiple.

        So it is for the deflection under the only load.
        """
        if (own := _uniform_loads(self.model)) is None:
            return self
        comm = self.model.comm
        for model in models:
            if (loads := _uniform_loads(model)) is not None and (square := total(comm, loads**2)):
                factor = total(comm, loads * own) / square
                if largest(comm, own - factor * loads) < ROUNDING * largest(comm, own):
                    return replace(self, model=model, factor=factor)
        return self


def _uniform_loads(model: Model) -> Array | None:
    """The moments of the loads, if they say all: every value is uniform, and none is prescribed."""
    if model.eigenstrain or any(condition.data.constant is None for condition in model.conditions):
        return None
    if any(faces.has_gap for faces in model.contacts):
        return None
    demands = model.demands()
    loads = model.loads(2 * (model.element.degree + model.maps.degree))  # One rule for all kinds
    if anywhere(model.comm, [loads.cells.any(), *(demand.values.any() for demand in demands)]):
        return None
    return loads.sides


def adjoint_of(quantity: Linear, structure: Structure) -> Adjoint:
    """That of a quantity, which is checked."""
    build: Any = {
        MeanDisplacement: _of_displacement,
        Reaction: _of_reaction,
        MeanStress: _of_stress,
        RigidMotion: _of_motion,
    }
    adjoint: Adjoint = build[type(quantity)](quantity, structure)
    check_solvable(adjoint, structure, str(quantity))
    return replace(adjoint, quantity=quantity)


def check_solvable(adjoint: Adjoint, structure: Structure, what: str) -> None:
    """Refuse a result that depends on a pressure which nothing fixes."""
    if structure.enclosure.parts.any():
        try:
            Loading(structure, adjoint.model, adjoint.model.loads())
        except InputError:
            raise InputError(
                f"{what} has no single value: the supports enclose an incompressible body, "
                "so its pressure is fixed only up to a constant."
            ) from None


def strained(model: Model, field: StrainField) -> Model:
    """The body at rest with an eigenstrain ε*: the adjoint problem of (σ, ε*)."""
    probe = _Strain(field).with_data(Value(model.comm, model.dim, 0, "mean stress", (0,)))
    return model.with_conditions([*model.at_rest(), probe])


def _of_displacement(quantity: MeanDisplacement, structure: Structure) -> Adjoint:
    """A uniform traction or suction."""
    model = structure.model

    def area(body: Model, degree: int) -> float:
        rule = plain_rule(body.dim - 1, degree)
        normals = body.maps.on_sides(body.sides(quantity.where), rule.points)[1]
        return float(np.sum(np.linalg.norm(normals, axis=2) @ rule.weights))

    if isinstance(quantity.direction, str) and quantity.direction == NORMAL:
        suction = -1 / Surface(model, quantity.where).area
        probe = _NormalProbe(quantity.where, suction).prepared(model.domain)
    else:
        force = Force(quantity.where, _direction(quantity, model.dim))
        data = force.prepared(model.domain).on(model, model.laws).data
        probe = _Probe(quantity.where, None).with_data(data)
    share = abs(on_truer_cells(model, area)) / total(model.comm, area(model, 2))
    return Adjoint(_loaded_by(probe, structure), lambda _, value: share * abs(value))


def _of_motion(quantity: RigidMotion, structure: Structure) -> Adjoint:
    """A force at the faces' point, or a moment."""
    model, along, about = structure.model, quantity.along, quantity.about
    faces = rigid_on(model, model.conditions, quantity.where)
    if (along is None) == (about is None) or not np.any(about if along is None else along):
        raise InputError("A RigidMotion needs either along or about, which cannot be zero.")
    vector = np.zeros(model.dim) if along is None else along
    force = Force(quantity.where, vector, moment=about, at=faces.data.at)
    data = force.prepared(model.domain).on(model, model.laws).data
    return Adjoint(
        _loaded_by(_Probe(quantity.where, None).with_data(data), structure), lambda *_: 0.0
    )


def _loaded_by(probe: Condition, structure: Structure) -> Model:
    """The body at rest with one load, and the inertia that balances it if the body is free."""
    model = structure.model
    conditions = [*model.at_rest(), probe]
    if structure.free.count:
        conditions += _inertia(structure, model.with_conditions(conditions))
    return model.with_conditions(conditions)


def _of_reaction(quantity: Reaction, structure: Structure) -> Adjoint:
    """The supports and the foundations on the boundary move against the direction."""
    model, direction = structure.model, _direction(quantity, structure.model.dim)
    facets = model.domain.facets_of(quantity.where)
    if anywhere(model.comm, facets & ~model.domain.skeleton.exterior):
        raise InputError(
            f"{quantity.where!r} lies inside the body, where a Reaction has no interval. The force "
            "across it is solution.reaction, and is in the report and in summary.json."
        )
    sides = model.sides(quantity.where)
    moved = [
        c for condition in model.conditions for c in condition.in_adjoint(model, facets, -direction)
    ]

    def known(discrete: Discrete) -> float:
        return total(model.comm, discrete.loading.loads.sides[sides] @ direction)

    def plain(discrete: Discrete) -> float:
        return total(model.comm, discrete.stress.tractions()[sides] @ direction)

    def load(body: Model, degree: int) -> float:
        return float(np.sum(body.loads(degree).sides[sides] @ direction))

    def drift(discrete: Discrete, _: float) -> float:
        gross = total(model.comm, np.abs(discrete.loading.loads.sides[sides] @ direction))
        return abs(on_truer_cells(discrete.loading.model, load)) + ROUNDING * gross

    return Adjoint(model.with_conditions(moved), drift, known, plain)


def _of_stress(quantity: MeanStress, structure: Structure) -> Adjoint:
    """A uniform eigenstrain in the region."""
    model, dim = structure.model, structure.model.dim
    axes, cells = "xyz"[:dim], np.ones(len(model.maps), bool)
    names = sorted({*(a + b for a in axes for b in axes), "zz"})
    if not isinstance(quantity.component, str) or quantity.component not in names:
        raise unknown("stress component", quantity.component, names)
    if quantity.region is not None:
        cells = model.domain.cells_of(quantity.region)
    if not (volume := total(model.comm, model.maps.volumes[cells])):
        raise InputError(f"The region {quantity.region!r} has no cell.")

    is_thickness = quantity.component == "zz" and dim == 2
    if is_thickness:
        units = np.broadcast_to(np.eye(4), (len(cells), 4, 4))
        tensors = model.laws.thickness_stress(np.arange(len(cells)), units)
    else:
        first, second = (np.eye(dim)[axes.index(axis)] for axis in quantity.component)
        tensors = (np.outer(first, second) + np.outer(second, first)).ravel() / 2
    coefficients = (cells[:, None] * tensors / volume / _constant(dim))[:, None]
    field = StrainField(
        Polynomials(dim, 0), coefficients, 0 * coefficients[..., 0], 0.0 * cells, None
    )

    def known(discrete: Discrete) -> float:
        if not is_thickness or (heat := discrete.loading.model.eigenstrain) is None:
            return 0.0
        return (
            total(model.comm, (heat.thickness * _integrals(model, heat.space.degree))[cells])
            / volume
        )

    growth = on_truer_cells(model, lambda body, _: float(body.maps.volumes[cells].sum()))

    def drift(discrete: Discrete, value: float) -> float:
        return abs(growth) / volume * (abs(value) + abs(known(discrete)))

    return Adjoint(strained(model, field), drift, known)


class _MayBeHeld:
    """For a load that may act on a clamp, where the result is simply what is prescribed."""

    def check_effect(self, mesh: Discretisation, constraints: Constraints) -> None:
        return


class _Probe(_MayBeHeld, Traction):
    """The adjoint load of a mean displacement in one direction."""


class _NormalProbe(_MayBeHeld, Pressure):
    """That of one along the normal."""


@dataclass(frozen=True)
class _Strain(Condition):
    """An eigenstrain that is given on one mesh."""

    field: StrainField

    def prepared(self, domain: Any) -> Condition:
        return self

    def strains(self, mesh: Discretisation, laws: CellLaws) -> list[StrainField]:
        return [self.field]


def _inertia(structure: Structure, loaded: Model) -> list[Condition]:
    """The body forces that balance a model's loads. So u counts without its free motions."""
    rigid, dim, forces = structure.rigid, loaded.dim, []
    loads = loaded.loads()
    accelerations, volumes = structure.balance.accelerations(loads), loaded.maps.affine.volume[:, 0]
    sizes = np.abs(accelerations).max(axis=1) * rigid.sum(rigid.cell_parts, volumes)
    for part in np.flatnonzero(sizes > NOISE * total(loaded.comm, loads.magnitudes())):
        points = rigid.centres[part] + np.eye(dim + 1, dim, -1) * rigid.radii[part]
        values = -rigid.at(np.full(dim + 1, part), points) @ accelerations[part]
        numbers = (values[0], (values[1:] - values[0]).T / rigid.radii[part], rigid.centres[part])
        constants = [fem.Constant(loaded.domain.mesh, np.ascontiguousarray(n)) for n in numbers]
        data = Value(
            loaded.comm, dim, lambda x, c=constants: c[0] + c[1] * (x - c[2]), "inertia", (1,)
        )
        forces.append(BodyForce(None, None, 1.0 * (rigid.cell_parts == part)).with_data(data))
    return list(forces)


def _direction(quantity: MeanDisplacement | Reaction, dim: int) -> Array:
    what = f"The direction of a {type(quantity).__name__}"
    kinds = f"a vector of {dim} numbers" + f', or "{NORMAL}"' * isinstance(
        quantity, MeanDisplacement
    )
    direction = as_numbers(quantity.direction, what, kinds, [(dim,)])
    if not direction.any():
        raise InputError(f"{what} cannot be zero.")
    return direction


def _constant(dim: int) -> float:
    """The value of the first orthonormal polynomial."""
    return float(Polynomials(dim, 0).values(np.zeros((1, dim)))[0, 0])


def _integrals(model: Model, degree: int) -> Array:
    """The integrals (cell, function) of the orthonormal polynomials of a degree."""
    rule = plain_rule(model.dim, degree + model.dim * (model.maps.degree - 1))
    table = Polynomials(model.dim, degree).values(rule.points)
    integrals = np.zeros((len(model.maps), table.shape[1]))
    for batch in model.maps.batches(len(rule)):
        integrals[batch.cells] = batch.jacobian(rule.points).volume * rule.weights @ table
    return integrals
