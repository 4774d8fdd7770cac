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
from ..core.arrays import Array
from ..core.parallel import reduce, total
from ..core.tolerances import NOISE, PRECISION
from ..elements.quadrature import Rule
from ..geometry.maps import Batch
from ..kernels.bases import Basis, symmetric_part
from ..postprocessing.fields import Fields
from ..statement.integration import QUADRATURE_DOUBT
from .admissible import Admissible, admissible_displacements
from .estimate import broken_assumption, strain_remainders
from .lift import lift_space
from .oscillation import QUADRATURE_MARGIN, oscillation
from .sliding import slides_on_curve

# An incompressible material's div U may be this share of the misfit.
_DIVERGENCE = 1e-5
# Removing it takes a displacement whose energy norm is at most that over the body's inf-sup
# constant. This is assumed for it, which holds for bodies that are not too slender to solve on.
_INF_SUP = 1e-3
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
        lost: The part of that which is the work of forces that quadrature and rounding have lost.
        rounding: Rounding's part, which no finer mesh lessens.
    """

    value: float
    misfits: Array
    volumes: Array
    doubt: float
    lost: float
    rounding: float


class Certificate:
    """What proves the bounds for one solution. Every attribute is collective."""

    def __init__(self, displacement: Admissible) -> None:
        self.displacement, fields = displacement, displacement.fields
        self.fields, self.model, self.discrete = fields, fields.model, fields.discrete
        progress.report("balancing the loads")
        self.oscillation = oscillation(fields.discrete, slight=_SLIGHT * self.displacement.misfit)
        self._slip = displacement.slip()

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
        """‖σ_h - A(ε(U) - ε*)‖_C with the foundations' misfit, as it was measured."""
        return total(self.model.comm, self.own.misfits) ** 0.5

    @cached_property
    def unseen(self) -> float:
        """A bound on what that measure misses: of curved cells, an eigenstrain, and div U."""
        squares = (np.sqrt(self.own.misfits) + self._missing[0]) ** 2
        volume = self._volume if self._has_wrong_volume else self._volume / _INF_SUP
        return total(self.model.comm, squares) ** 0.5 - self.eta + volume

    @cached_property
    def osc(self) -> float:
        """The oscillation term, with the residual that the linear solver and rounding have left."""
        left = self.discrete.algebraic_error + self.own.lost / (self.discrete.scale or 1)
        return total(self.model.comm, self.oscillation.cells**2) ** 0.5 + left

    @cached_property
    def reason(self) -> str | None:
        """Why the bounds for the body as meshed are not guaranteed, or ``None``."""
        missed = self.displacement.missed or self._slip.missed
        reason = broken_assumption(self.discrete, self.oscillation, missed)
        if not reason and self._has_wrong_volume:
            reason = "no displacement was found that gives the incompressible material its volume"
            if slides_on_curve(self.model):
                reason += " and slides on the curved support"
            elif self.model.eigenstrain:
                reason += ", as the eigenstrain or temperature is no polynomial of low degree"
        return reason

    @property
    def is_admissible(self) -> bool:
        """Whether the displacement meets the supports."""
        return not (self.displacement.missed or self._slip.missed)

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
            doubt += other._work_on_remainder(first, batch, rule)
            doubt += self._work_on_remainder(second, batch, rule)
        if other is self:
            misfits += self.displacement.parting.work
        for foundation in model.foundations:
            rule = foundation.rule(2 * lift_space(model).degree)
            stretches = [each.displacement.stretches(foundation, rule) for each in (self, other)]
            products = foundation.products(rule, *stretches)
            np.add.at(
                misfits, foundation.sides.cells, np.abs(products) if other is self else products
            )
            traces = [
                foundation.of_trace(rule.points, each.discrete.pinned_trace)
                for each in (self, other)
            ]
            value += foundation.products(rule, *traces).sum()
            if foundation.share < 1:  # The true foundation holds less of this energy.
                own = [
                    foundation.of_trace(rule.points, x.discrete.pinned_trace, x.model.ground)
                    for x in (self, other)
                ]
                doubt += np.abs(foundation.products(rule, *own)).sum()
        value += sum(one._work_on(two) for one, two in both) - misfits.sum()
        missed, rounding = self._lost_work(other) + other._lost_work(self)
        lost = missed + rounding
        doubt = total(model.comm, doubt) + lost + sum(one._work_on_slip(two) for one, two in both)
        return Pairing(total(model.comm, value), misfits, volumes, doubt, lost, rounding)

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

    def _work_on_remainder(self, stressed: _Sample, batch: Batch, rule: Rule) -> float:
        """A bound on the work of a stress on what the polynomials leave of this one's ε*."""
        if not self.model.eigenstrain:
            return 0.0
        volumes = batch.jacobian(rule.points).volume.max(axis=1)
        norms = np.sqrt(volumes * stressed.basis.squares(stressed.symmetric))
        return float(norms @ self.model.eigenstrain.remainders[batch.cells])

    def _work_on_slip(self, other: "Certificate") -> float:
        """A bound on the residual's work on what the other's U lacks at curved supports."""
        return total(self.model.comm, self.oscillation.cells * other._slip.norms[0])

    def _lost_work(self, other: "Certificate") -> Array:
        """About the work of the forces that quadrature has lost, and of those that rounding has.

        It matters where a body moves far for its strain, as a slender one does. On a free body a
        lost force is balanced by inertia, so it works on the trace without its rigid motion too.
        """
        missed = QUADRATURE_DOUBT * self.discrete.loading.loads.doubt
        rounded = PRECISION * np.abs(self.discrete.stress.tractions()).sum(axis=(1, 2, 3))
        traces = np.stack([other.discrete.pinned_trace, other.discrete.trace])
        ways = np.abs(traces).max(axis=(0, 2, 3))[self.model.traces.cell_facets]
        return reduce(self.model.comm, np.stack([missed, rounded]) @ ways.max(axis=1))

    @cached_property
    def _imbalance(self) -> tuple[Array, Array]:
        """The supports' part of the tractions' imbalance, and the jumps that the solver left."""
        imbalance = self.discrete.imbalance
        jumps = self.discrete.loading.structure.constraints.free_part(imbalance)
        return imbalance - jumps, jumps

    @cached_property
    def _missing(self) -> Array:
        """On each cell, bounds on what the misfit and μ^½ div U were not measured with."""
        missing = strain_remainders(self.model) + self._slip.norms
        missing[0] += (
            (QUADRATURE_MARGIN**0.5 - 1) * np.sqrt(self.own.misfits) * (self.model.maps.bend > 0)
        )
        return missing

    @property
    def _has_wrong_volume(self) -> bool:
        return self._volume > _DIVERGENCE * self.eta + NOISE * self.discrete.scale

    @cached_property
    def _volumes(self) -> Array:
        return (np.sqrt(self.own.volumes) + self._missing[1]) ** 2

    @cached_property
    def _volume(self) -> float:
        return total(self.model.comm, self._volumes) ** 0.5


def certificates(solutions: Sequence[Fields]) -> list[Certificate]:
    """Those of some solutions of one operator. Each is made once, and several are made together."""
    lacking = [each for each in dict.fromkeys(solutions) if Certificate not in each.derived]
    for displacement in admissible_displacements(lacking) if lacking else ():
        displacement.fields.derived[Certificate] = Certificate(displacement)
    return [each.derived[Certificate] for each in solutions]


def forget_certificate(fields: Fields) -> None:
    """Free its memory. It is made again if it is needed."""
    fields.derived.pop(Certificate, None)


def certificate(fields: Fields) -> Certificate:
    """That of one solution."""
    return certificates([fields])[0]
