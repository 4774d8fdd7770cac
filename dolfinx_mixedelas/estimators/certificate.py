"""A solution's admissible displacement and its residual, from which every bound is measured.

For two problems on one body, with solutions u and z, loads L and L_z, and eigenstrains,

    Φ(U, Z) = L(Z) + L_z(U) - (A (ε(U) - ε*), ε(Z) - ε*_z) - ⟨K U, Z⟩

is stationary at (u, z). So Φ(u, z) = Φ(U, Z) + a(u - U, z - Z), and the last term is bounded by the
misfits. The strain energy and all linear results are values of Φ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..core import progress
from ..core.arrays import Array, matvec
from ..core.parallel import total
from ..elements.quadrature import Rule
from ..geometry.maps import Batch
from ..kernels.bases import Basis, symmetric_part
from ..postprocessing.fields import Fields
from .admissible import Admissible, admissible_displacements
from .lift import lift_space
from .oscillation import QUADRATURE_MARGIN, oscillation
from .result import broken_assumption, strain_remainders

# An incompressible material's div U may be this share of the misfit, plus this of the stress.
_DIVERGENCE, _ROUNDING = 1e-5, 1e-9
# On a curved cell the rule has this many degrees more than those that the solver's has.
_FINER = 2
# An oscillation of this share of the misfit changes the energy bounds by about a tenth.
_SLIGHT = 0.05


class _Sample(NamedTuple):
    """Fields (cell, point, entry) of one solution. Those that are zero are ``None``."""

    basis: Basis
    stress: Array  # sym σ_h, for the norm of C
    misfit: Array  # Cσ_h + ε* - ε(U), for the norm of A
    gradient: Array  # ∇U
    skew: Array | None  # skw σ_h
    symmetric: Array  # sym σ_h itself
    eigenstrain: Array | None
    divergence: Array  # tr of the misfit, as (cell, point)


@dataclass(frozen=True)
class Pairing:
    """Products of two solutions.

    Attributes:
        value: Φ(U, Z).
        misfits: On each cell, the product of the two misfits in the energy's inner product.
        volumes: Likewise of μ^½ div U, where that must vanish.
        doubt: A bound on the terms of Φ that were left out.
    """

    value: float
    misfits: Array
    volumes: Array
    doubt: float


class Certificate:
    """What proves the bounds for one solution. Every attribute is collective."""

    def __init__(self, displacement: Admissible) -> None:
        self.displacement, fields = displacement, displacement.fields
        self.fields, self.model, self.discrete = fields, fields.model, fields.discrete
        progress.report("balancing the loads")
        self.oscillation = oscillation(fields.discrete, slight=_SLIGHT * self.displacement.misfit)

    @cached_property
    def own(self) -> Pairing:
        """The solution with itself."""
        return self.pair(self)

    @cached_property
    def squares(self) -> Array:
        """On each cell, the squared misfit with all that it may lack."""
        return (np.sqrt(self.own.misfits) + self._missing[0]) ** 2 + self._volumes

    @cached_property
    def eta(self) -> float:
        """‖σ_h - A(ε(U) - ε*)‖_C with the beds' misfit, as it was measured."""
        return total(self.model.comm, self.own.misfits) ** 0.5

    @cached_property
    def unseen(self) -> float:
        """A bound on what that measure misses: of a curved cell, an eigenstrain, and div U."""
        squares = (np.sqrt(self.own.misfits) + self._missing[0]) ** 2
        return total(self.model.comm, squares) ** 0.5 - self.eta + self._volume

    @cached_property
    def osc(self) -> float:
        """The oscillation term, with the residual that the linear solver has left."""
        return (
            total(self.model.comm, self.oscillation.cells**2) ** 0.5 + self.discrete.algebraic_error
        )

    @cached_property
    def reason(self) -> str | None:
        """Why the bounds for the body as meshed are not guaranteed, or ``None``."""
        reason = broken_assumption(self.discrete, self.oscillation, self.displacement.missed)
        if not reason and self._volume > _DIVERGENCE * self.eta + _ROUNDING * self.discrete.scale:
            cause = ", as the eigenstrain or temperature is no polynomial of low degree"
            missed = "no displacement was found that gives the incompressible material its volume"
            return missed + cause * bool(self.model.eigenstrain)
        return reason

    def pair(self, other: "Certificate") -> Pairing:
        """The products with another solution on the same body."""
        model, both = self.model, ((self, other), (other, self))
        misfits, volumes = np.zeros((2, len(model.maps)))
        value = doubt = 0.0
        for batch in self.fields.stress.batches():
            progress.report("measuring the misfit")
            rule = model.element.rule(max(self._degree(batch), other._degree(batch)))
            first = self._sample(batch, rule)
            second = first if other is self else other._sample(batch, rule)
            integrate = first.basis.squares
            misfits[batch.cells] = integrate(first.misfit, second.misfit)
            value += integrate(first.stress, second.stress).sum()
            for one, two in ((first, second), (second, first)):
                if one.skew is not None:
                    value += integrate(one.skew, two.gradient).sum()
                if one.eigenstrain is not None:
                    value += integrate(one.eigenstrain, two.symmetric).sum()
            if model.laws.any_incompressible:
                moduli = model.laws.incompressible(batch.cells) * model.laws.shear_modulus(
                    batch.cells
                )
                products = np.vecdot(first.divergence * second.divergence, first.basis.weights)
                volumes[batch.cells] = moduli * products
            doubt += sum(one._work_on_bubbles(two, batch) for one, two in both)
        for bed in model.beds:
            rule = bed.rule(2 * lift_space(model).degree)
            stiffness = bed.stiffness(rule) * rule.weights[:, None, None]
            stretches = [each.displacement.stretches(bed, rule) for each in (self, other)]
            traces = [bed.displacement(rule, each.discrete.trace) for each in (self, other)]
            products = np.einsum("sqi,sqi->s", stretches[0], matvec(stiffness, stretches[1]))
            np.add.at(misfits, bed.sides.cells, np.abs(products) if other is self else products)
            value += np.vdot(traces[0], matvec(stiffness, traces[1]))
        value += sum(one._work_on(two) for one, two in both) - misfits.sum()
        # A stress works on what the polynomials leave of the other's eigenstrain.
        doubt += sum(one._work_on_remainder(two) for one, two in both)
        return Pairing(total(model.comm, value), misfits, volumes, total(model.comm, doubt))

    def _degree(self, batch: Batch) -> int:
        """That of the rule for a batch."""
        model = self.model
        own = (
            2 * (lift_space(model).degree - 1) + (2 * model.maps.degree - 2 + _FINER) * batch.curved
        )
        eigenstrain = model.eigenstrain.space.degree if model.eigenstrain else 0
        return max(own, 2 * eigenstrain, 2 * self.displacement.degree_on(batch))

    def _sample(self, batch: Batch, rule: Rule) -> _Sample:
        model, cells = self.model, batch.cells
        basis, gradient = self.displacement.gradients(batch, rule)
        stress = self.fields.stress.values(batch, rule)
        symmetric = symmetric_part(stress) if batch.curved else stress
        misfit = model.strain(batch, rule, symmetric) - symmetric_part(gradient)
        return _Sample(
            basis,
            model.laws.weigh_stress(cells, symmetric),
            model.laws.weigh_strain(cells, misfit),
            gradient,
            stress - symmetric if batch.curved else None,
            symmetric,
            model.eigenstrain.values(batch, rule) if model.eigenstrain else None,
            misfit[..., :: model.dim + 1].sum(axis=2) if model.laws.any_incompressible else misfit,
        )

    def _work_on(self, other: "Certificate") -> float:
        """This rank's part of the work of the residuals and of the reactions on the other's U."""
        model = self.model
        residual = self.oscillation.residual
        owned = self.model.traces.sharing.owned
        reactions, jumps = (forces[:owned] for forces in self._imbalance)
        work: Any
        if model.element.unique_trace:
            work = np.vdot(reactions, other.discrete.trace[:owned])
            work += np.vdot(jumps, other.displacement.trace()[:owned])
        else:  # An element with ties has its jumps in the residual.
            work = np.vdot(reactions, other.discrete.loading.prescribed[:owned])
        if not residual.is_zero:
            polynomials = lift_space(model).expansion @ other.displacement.coefficients
            work += np.vdot(residual.moments(), polynomials)
        return float(work)

    def _work_on_bubbles(self, other: "Certificate", batch: Batch) -> float:
        """A bound on the residual's work on the part of the other's U that is no polynomial."""
        if (residual := self.oscillation.residual).is_zero:
            return 0.0
        norms = residual.norms(batch.cells, whole=True)[:, 0]
        return float(norms @ other.displacement.bubble_sizes(batch)) if norms.any() else 0.0

    def _work_on_remainder(self, other: "Certificate") -> float:
        """This rank's share of a bound on (σ_h, ε*) for the part of the other's ε* that is lost."""
        if not other.model.eigenstrain:
            return 0.0
        lost = total(self.model.comm, strain_remainders(other.model) ** 2) ** 0.5
        return lost * self.discrete.scale / self.model.comm.size

    @cached_property
    def _imbalance(self) -> tuple[Array, Array]:
        """The supports' part of the tractions' imbalance, and the jumps that the solver left."""
        loading = self.discrete.loading
        imbalance = loading.imbalance(self.discrete.stress, self.discrete.trace)
        jumps = loading.structure.unsupported(imbalance)
        return imbalance - jumps, jumps

    @cached_property
    def _missing(self) -> Array:
        """On each cell, bounds on what the misfit and μ^½ div U were not measured with."""
        missing = strain_remainders(self.model)
        missing[0] += (
            (QUADRATURE_MARGIN**0.5 - 1) * np.sqrt(self.own.misfits) * (self.model.maps.bend > 0)
        )
        return missing

    @cached_property
    def _volumes(self) -> Array:
        return (np.sqrt(self.own.volumes) + self._missing[1]) ** 2

    @cached_property
    def _volume(self) -> float:
        return total(self.model.comm, self._volumes) ** 0.5


def certificates(solutions: Sequence[Fields]) -> list[Certificate]:
    """Those of some solutions of one operator. Each is made once, and several are made together."""
    lacking = [each for each in dict.fromkeys(solutions) if "certificate" not in each.kept]
    for displacement in admissible_displacements(lacking) if lacking else ():
        displacement.fields.kept["certificate"] = Certificate(displacement)
    return [each.kept["certificate"] for each in solutions]


def certificate(fields: Fields) -> Certificate:
    """That of one solution."""
    return certificates([fields])[0]
