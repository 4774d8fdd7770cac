"""A stress element in UFL: its spaces, its measures and the forms that tie them together."""

from functools import cached_property
from typing import Any

import numpy as np

import basix
import basix.ufl
import ufl
from dolfinx import fem

from ..core.arrays import Array
from ..elements import create_element, variant
from ..elements.polynomials import skew_tensors
from ..elements.quadrature import Rule
from ..elements.stress import StressElement
from ..geometry.domain import Domain
from ..statement.discretisation import Discretisation
from .facets import FacetMesh
from .pieces import Pieces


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
        self.discretisation = Discretisation(domain, element)
        self.pieces = Pieces(self.mesh)
        self._curved = self.discretisation.has_curved_cells
        self._element = variant(element, self._curved)
        self.stresses = fem.functionspace(self.mesh, self._element.ufl_element)
        self._degree = 2 * element.degree + 2 * max(1, domain.maps.degree - 1)
        self.dx = ufl.Measure("dx", self.mesh, metadata=with_rule(element.rule(self._degree)))

    @cached_property
    def facets(self) -> FacetMesh:
        """The mesh of facets, and the multiplier's space on it.

        :meta private:
        """
        return FacetMesh(self.discretisation)

    def tensor(self, function: Any) -> Any:
        """The stress that a function, test function or trial function of ``stresses`` stands for.

        It is an ordinary UFL matrix, valid in cell and facet integrals and in expressions.
        """
        parts = self._element.combine(function, self.pieces.barycentric, self.pieces.inside)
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
        return self.facets.space

    @cached_property
    def rotations(self) -> Any:
        """On a curved mesh, the function space of the multiplier for symmetry. Else ``None``."""
        dim = self._domain.dim
        size = (dim + 1) * len(skew_tensors(dim))
        return self._legendre(self._element.degree, size) if self._curved else None

    @property
    def entity_maps(self) -> list[Any]:
        """The ``entity_maps`` of every form that holds a function of ``traces``."""
        return [self.facets.entity_map]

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
        return np.sort(self.traces.dofmap.list[self.facets.cells_of(facets)].ravel())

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
            sum(inside * omega[i * size + c] for i, inside in enumerate(self.pieces.inside))
            for c in range(size)
        ]
        return ufl.inner(tau, _matrix(parts, units)) * self.dx

    def _legendre(self, degree: int, size: int) -> Any:
        cell, legendre = self.mesh.basix_cell(), basix.LagrangeVariant.legendre
        element = basix.ufl.element("DG", cell, degree, legendre, shape=(size,))
        return fem.functionspace(self.mesh, element)

    @cached_property
    def _facet_measure(self) -> Any:
        # All facet integrals of a form must share one list of subdomains.
        domain = self._domain
        groups = [np.ones_like(domain.skeleton.exterior), *map(domain.facets_of, domain.boundaries)]
        data = [(i, np.argwhere(group).astype(np.int32).ravel()) for i, group in enumerate(groups)]
        metadata = {"quadrature_degree": self._degree}
        return ufl.Measure("ds", self.mesh, subdomain_data=data, metadata=metadata)


def stress_space(domain: Any, element: str = "JM", degree: int | None = None) -> StressSpace:
    """The stress space, its UFL tensor and its measures, for forms of your own.

    Args:
        domain: A :class:`Domain`, or a DOLFINx mesh.
        element: The element's name, as for :class:`Problem`.
        degree: Its degree, if not the lowest.
    """
    domain = domain if isinstance(domain, Domain) else Domain(domain)
    reference = create_element(element, domain.dim, degree)
    return shared_space(domain.curved_to(reference.degree + 1), reference)


def shared_space(domain: Domain, element: StressElement) -> StressSpace:
    """The one space of an element on a domain."""
    return domain.uncut.keep(("stresses", element), lambda twin: StressSpace(twin, element))


def with_rule(rule: Rule) -> dict[str, Any]:
    """The metadata of a measure that uses a given rule."""
    points, weights = rule.points, rule.weights
    return {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}


def _matrix(parts: list[Any], units: Array) -> Any:
    entries = [
        [sum(w * part for w, part in zip(weights, parts, strict=True) if w) for weights in row]
        for row in units.transpose(1, 2, 0).tolist()
    ]
    return ufl.as_matrix(entries)
