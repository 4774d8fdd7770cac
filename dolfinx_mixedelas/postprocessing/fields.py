"""The fields of a solution, each computed when it is first asked for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Array, matvec, sum_by
from ..core.errors import as_numbers
from ..core.parallel import reduce
from ..elements import simplex
from ..forms.functions import new_function, stress_function
from ..forms.space import StressSpace, shared_space
from ..geometry.interfaces import acted_on
from ..geometry.locate import Hits, Locator
from ..geometry.maps import Batch
from ..solver.solve import Discrete
from ..statement.rigid import Motion, rigid_on
from .displacement import (
    NodalDisplacement,
    averaged_displacement,
    lagrange_space,
    local_displacements,
)
from .joints import Joint, contact_on, joint


class Fields:
    """Post-processing of a discrete solution. Every attribute and method is collective."""

    def __init__(self, discrete: Discrete) -> None:
        self.discrete, self.stress, self.model = discrete, discrete.stress, discrete.stress.model
        #: What later layers have computed from it, by the function or class that makes each.
        self.derived: dict[Callable[..., Any], Any] = {}
        self._local: Array | None = None

    @property
    def local(self) -> Array:
        """u*."""
        return Fields.locals_of([self])[0]

    @staticmethod
    def locals_of(solutions: "Sequence[Fields]") -> list[Array]:
        """That of several solutions on one mesh, which is cheaper than one after another."""
        lacking = [each for each in solutions if each._local is None]
        for is_strained in sorted({bool(each.model.eigenstrain) for each in lacking}):
            group = [each for each in lacking if bool(each.model.eigenstrain) == is_strained]
            found = local_displacements([each.discrete for each in group])
            for each, local in zip(group, found, strict=True):
                each._local = local
        return [each._local for each in solutions if each._local is not None]

    @cached_property
    def averaged(self) -> NodalDisplacement:
        """u^a, up to a free rigid motion."""
        return averaged_displacement(self.model, self.local, self.model.element.degree + 1)

    @cached_property
    def displacement(self) -> NodalDisplacement:
        """u^a, orthogonal to the free rigid motions."""
        averaged, free, maps = self.averaged, self.discrete.loading.structure.free, self.model.maps
        if not free.count:
            return averaged
        parts = free.rigid.cell_parts[:, None]
        all_motions = free.rigid.at(parts, maps.with_degree(averaged.degree).nodes)
        motion = averaged.sharing.mean(averaged.nodes, matvec(all_motions, self._drift[parts]))
        return replace(averaged, values=averaged.values - motion)

    @cached_property
    def _drift(self) -> Array:
        """The amplitudes (part, motion) of the free motions in ``averaged``."""
        averaged = self.averaged
        element = simplex.lagrange(self.model.dim, averaged.degree)

        def sample(batch: Batch, points: Array) -> Array:
            return (
                simplex.tabulate(element, points)[0] @ averaged.values[averaged.nodes[batch.cells]]
            )

        return self.discrete.loading.structure.free.in_body(sample, averaged.degree)

    @cached_property
    def displacement_function(self) -> Any:
        """u^a as a DOLFINx function. In a body that is cut open, its space is discontinuous."""
        field, domain = self.displacement, self.model.domain
        is_cut = domain is not domain.uncut
        space = lagrange_space(self.model, field.degree, is_broken=is_cut)
        function = new_function(domain.uncut, space, "displacement")
        values = function.x.array.reshape(-1, domain.dim)
        if is_cut:
            values[space.dofmap.list[: len(field.nodes)]] = field.values[field.nodes]
            function.x.scatter_forward()
        else:
            values[:] = field.values
        return function

    @cached_property
    def space(self) -> StressSpace:
        """The stress's space in UFL."""
        return shared_space(self.model.domain, self.model.element)

    @cached_property
    def stress_tensor(self) -> Any:
        """σ_h in UFL."""
        return self.space.tensor(stress_function(self.stress, self.space))

    @property
    def strain_energy(self) -> float:
        """½(Cσ_h, σ_h), with what σ_zz adds in plane strain."""
        return self.discrete.norm**2 / 2 + self.discrete.thickness_energy[0]

    def stress_at(self, points: Any) -> Array:
        """The symmetric part of σ_h at points."""
        return self.whole_stress_at(points)[:, : self.model.dim, : self.model.dim].copy()

    def whole_stress_at(self, points: Any) -> Array:
        """The same as 3×3 tensors, with σ_zz in plane strain."""
        model, dim, hits = self.model, self.model.dim, self._locator.find(points)
        values = self.stress.at(hits.cells, hits.coordinates, hits.pieces)
        whole = np.zeros((len(values), 3, 3))
        thickness = model.laws.thickness_stress(hits.cells, values.reshape(-1, 1, dim**2))
        whole[:, 2, 2] = thickness[:, 0]
        if (heat := model.eigenstrain) is not None:
            whole[:, 2, 2] += np.vecdot(
                heat.thickness[hits.cells], heat.space.values(hits.coordinates)
            )
        whole[:, :dim, :dim] = (values + values.mT) / 2
        return self._mean(hits, whole)

    def displacement_at(self, points: Any) -> Array:
        """u^a at points."""
        hits, field = self._locator.find(points), self.displacement
        element = simplex.lagrange(self.model.dim, field.degree)
        table = simplex.tabulate(element, hits.coordinates)[0]
        return self._mean(
            hits, np.einsum("pn,pni->pi", table, field.values[field.nodes[hits.cells]])
        )

    def motion(self, where: Any) -> Motion:
        """That of rigid faces, without the same free motions as ``displacement``."""
        trace, structure = self.discrete.trace, self.discrete.loading.structure
        if structure.free.count:
            rigid = structure.rigid
            trace = trace - matvec(rigid.traces, self._drift[rigid.facet_parts, None])
        return rigid_on(self.model, self.model.conditions, where).motion(self.model, trace)

    def contact(self, where: Any) -> Joint:
        """The state of a contact."""
        return joint(self.model, contact_on(self.model, where), self.discrete)

    def reaction(self, where: Any) -> Array:
        """∫σ_h n over a boundary, or over an interface from the side of the lower region."""
        sides = acted_on(self.model.domain, where)
        return reduce(self.model.comm, self.tractions[sides].sum(axis=(0, 1)))

    def moment(self, where: Any, about: Any) -> Any:
        """∫(x - about) × σ_h n over the same: a vector, or in 2D the number about z."""
        model, dim = self.model, self.model.dim
        point = as_numbers(about, "about", f"a point with {dim} coordinates", [(dim,)])
        sides = acted_on(model.domain, where)
        arms = model.traces.gather(model.traces.positions, sides) - point
        padding = [(0, 0), (0, 0), (0, 3 - dim)]
        moments = np.cross(np.pad(arms, padding), np.pad(self.tractions[sides], padding))
        moment = reduce(model.comm, moments.sum(axis=(0, 1)))
        return moment if dim == 3 else float(moment[2])

    @cached_property
    def tractions(self) -> Array:
        """As ``Stress.tractions`` has them."""
        return self.stress.tractions()

    @cached_property
    def _locator(self) -> Locator:
        return self.model.domain.keep("locator", Locator)

    def _mean(self, hits: Hits, values: Array) -> Array:
        comm = self.model.comm
        counts = reduce(comm, np.bincount(hits.points, minlength=hits.num_points))
        return (reduce(comm, sum_by(hits.points, values, hits.num_points)).T / counts).T
