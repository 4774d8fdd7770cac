"""The hybrid method in UFL: its spaces, measures and forms."""

from functools import cached_property
from typing import Any

import numpy as np

import basix
import basix.ufl
import ufl
from dolfinx import fem, mesh

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.parallel import anywhere
from ..elements import create_element, simplex, variant
from ..elements.polynomials import skew_tensors
from ..elements.stress import StressElement
from ..geometry.domain import Domain
from ..geometry.skeleton import entities_of_cells


class StressSpace:
    """A stress element on a mesh, with all that is needed to use it in a form.

    The stress is discontinuous, and a multiplier on the facets makes its tractions continuous.
    Make one with :func:`stress_space`.

    Attributes:
        mesh: The mesh, curved to the degree that the element needs.
        stresses: The function space of the stress. Pass its functions through :meth:`tensor`.
        dx: A cell measure that integrates products of two stresses exactly, with two degrees
            to spare.
    """

    mesh: Any
    stresses: Any
    dx: Any

    def __init__(self, domain: Domain, element: StressElement) -> None:
        self._domain, self.mesh = domain, domain.mesh
        self._curved = anywhere(domain.comm, domain.maps.bend)
        if self._curved and not element.curves:
            raise InputError(f"The {element.name} element does not work on curved cells.")
        self._element = variant(element, self._curved)
        self.stresses = fem.functionspace(self.mesh, self._element.ufl_element)
        self._degree = 2 * element.degree + 2 * max(1, domain.maps.degree - 1)
        rule = element.rule(self._degree)
        metadata = {"quadrature_points": rule.points, "quadrature_weights": rule.weights}
        self.dx = ufl.Measure("dx", self.mesh, metadata={"quadrature_rule": "custom", **metadata})

    def tensor(self, function: Any) -> Any:
        """The stress that a function, test function or trial function of ``stresses`` stands for.

        It is an ordinary UFL matrix, valid in cell and facet integrals and in expressions.
        """
        parts = self._element.combine(function, self._barycentric, self._inside)
        reference = _matrix(parts, self._element.units)
        jacobian, volume = ufl.Jacobian(self.mesh), abs(ufl.JacobianDeterminant(self.mesh))
        return (reference if self._curved else jacobian * reference) * jacobian.T / volume

    @cached_property
    def displacements(self) -> Any:
        """The function space of the discontinuous displacement."""
        return self._legendre(self._element.displacement_space.degree, self._domain.dim)

    @cached_property
    def traces(self) -> Any:
        """The function space of the multiplier, the displacement on the mesh of facets."""
        element = basix.ufl.wrap_element(self._element.trace.basix)
        blocked = basix.ufl.blocked_element(element, (self._domain.dim,))
        return fem.functionspace(self._facet_mesh[0], blocked)

    @cached_property
    def rotations(self) -> Any:
        """On a curved mesh, the function space of the multiplier for symmetry. Else ``None``."""
        dim = self._domain.dim
        size = (dim + 1) * len(skew_tensors(dim))
        return self._legendre(self._element.degree, size) if self._curved else None

    @property
    def entity_maps(self) -> list[Any]:
        """The ``entity_maps`` of every form that holds a function of ``traces``."""
        return [self._facet_mesh[1]]

    @property
    def dK(self) -> Any:
        """The measure over the boundary of every cell."""
        return self._facet_measure(0)

    def ds(self, where: str | int) -> Any:
        """The measure over one of the domain's boundaries."""
        self._domain.sides_of(where)
        return self._facet_measure(1 + list(map(str, self._domain.boundaries)).index(str(where)))

    def trace_dofs(self, where: Any) -> Array:
        """The blocks of ``traces`` on a boundary, for :func:`dolfinx.fem.dirichletbc`."""
        skeleton = self._domain.skeleton
        chosen = np.zeros(skeleton.facets.size, bool)
        chosen[skeleton.cell_facets[self._domain.sides_of(where)]] = True
        facets = np.flatnonzero(skeleton.facets.combine(chosen, np.logical_or))
        return np.sort(self.traces.dofmap.list[self._sub_cells(facets)].ravel())

    def divergence(self, tau: Any, v: Any, mu: Any) -> Any:
        """The form Σ_K −(τ, ∇v)_K + ⟨τn, v − μ⟩_∂K.

        Args:
            tau: A stress, from :meth:`tensor`.
            v: A function or argument of ``displacements``, or ``None`` for zero.
            mu: A function or argument of ``traces``, or ``None`` for zero.
        """
        traction = tau * ufl.FacetNormal(self.mesh)
        terms = [] if mu is None else [-ufl.inner(traction, mu) * self.dK]
        if v is not None:
            terms += [ufl.inner(traction, v) * self.dK, -ufl.inner(tau, ufl.grad(v)) * self.dx]
        return sum(terms[1:], terms[0])

    def asymmetry(self, tau: Any, omega: Any) -> Any:
        """The form (τ, ω), for a function or argument of ``rotations``."""
        units = skew_tensors(self._domain.dim)
        size = len(units)
        parts = [
            sum(inside * omega[i * size + c] for i, inside in enumerate(self._inside))
            for c in range(size)
        ]
        return ufl.inner(tau, _matrix(parts, units)) * self.dx

    def _facet_dofs(self) -> Array:
        """The blocks of ``traces`` as (owned facet, node), in the order of a ``TraceSpace``."""
        facet_mesh, _, to_parent, _ = self._facet_mesh
        skeleton = self._domain.skeleton
        corners = entities_of_cells(facet_mesh, 0)
        parents = to_parent.sub_topology_to_topology(corners.ravel(), False).reshape(corners.shape)
        order = self._element.trace.order(skeleton.vertices.numbers[parents])
        dofs = np.take_along_axis(self.traces.dofmap.list[: len(order)], order, axis=1)
        return dofs[self._sub_cells(np.arange(skeleton.facets.owned))]

    def _sub_cells(self, facets: Array) -> Array:
        return self._facet_mesh[1].sub_topology_to_topology(facets.astype(np.int32), True)

    def _legendre(self, degree: int, size: int) -> Any:
        cell, legendre = self.mesh.basix_cell(), basix.LagrangeVariant.legendre
        element = basix.ufl.element("DG", cell, degree, legendre, shape=(size,))
        return fem.functionspace(self.mesh, element)

    @cached_property
    def _facet_mesh(self) -> Any:
        facets = np.arange(self._domain.skeleton.facets.size, dtype=np.int32)
        return mesh.create_submesh(self.mesh, self._domain.dim - 1, facets)

    @cached_property
    def _facet_measure(self) -> Any:
        # All facet integrals of a form must share one list of subdomains.
        domain = self._domain
        groups = [np.ones_like(domain.skeleton.exterior), *map(domain.facets_of, domain.boundaries)]
        data = [(i, np.argwhere(group).astype(np.int32).ravel()) for i, group in enumerate(groups)]
        metadata = {"quadrature_degree": self._degree}
        return ufl.Measure("ds", self.mesh, subdomain_data=data, metadata=metadata)

    @cached_property
    def _barycentric(self) -> list[Any]:
        # FFCx cannot compile ufl.CellCoordinate, so a function holds the reference coordinate.
        dim = self._domain.dim
        x = fem.Function(fem.functionspace(self.mesh, ("DG", 1, (dim,))))
        x.x.array.reshape(-1, dim)[x.function_space.dofmap.list] = simplex.vertices(dim)
        return [1 - sum(x[i] for i in range(dim)), *(x[i] for i in range(dim))]

    @cached_property
    def _inside(self) -> list[Any]:
        """The pieces' indicators. A point between pieces belongs to the first."""
        indicators = []
        for i, own in enumerate(self._barycentric):
            indicator = 1.0
            for j, other in enumerate(self._barycentric):
                if j != i:
                    least = ufl.lt(own, other) if j < i else ufl.le(own, other)
                    indicator *= ufl.conditional(least, 1.0, 0.0)
            indicators.append(indicator)
        return indicators


def stress_space(domain: Any, element: str = "JM", degree: int | None = None) -> StressSpace:
    """The stress space, its UFL tensor and its measures, for forms of your own.

    Args:
        domain: A :class:`Domain`, or a DOLFINx mesh.
        element: The element's name, as for :class:`Problem`.
        degree: Its degree, if not the lowest.
    """
    domain = domain if isinstance(domain, Domain) else Domain(domain)
    reference = create_element(element, domain.dim, degree)
    return StressSpace(domain.curved_to(reference.degree + 1), reference)


def _matrix(parts: list[Any], units: Array) -> Any:
    entries = [
        [sum(w * part for w, part in zip(weights, parts, strict=True) if w) for weights in row]
        for row in units.transpose(1, 2, 0).tolist()
    ]
    return ufl.as_matrix(entries)
