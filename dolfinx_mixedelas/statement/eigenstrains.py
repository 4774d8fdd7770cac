"""Strains that cause no stress by themselves: a temperature's, or any given one."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx import fem

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.parallel import anywhere, largest, reduce, together
from ..core.tolerances import NOISE, TYPED
from ..elements import simplex
from ..elements.polynomials import Polynomials
from ..geometry.domain import Domain
from ..units import RATIO, TEMPERATURE, Units
from .conditions import Condition, RegionCondition
from .discretisation import Discretisation
from .functions import FunctionValue
from .laws import CellLaws
from .strain_field import StrainField, project
from .values import Value

# The samples along an edge.
_ON_EDGE = 25


class _Imposed(RegionCondition):
    """A strain that the stress follows point by point, so that the thinnest skin of it counts."""

    def misfits(self, domain: Domain, degree: int) -> Array:
        """Those of a smooth formula. No halving would resolve a jump."""
        misfits, maps, data = super().misfits(domain, degree), domain.maps, self.data
        if not isinstance(data, Value) or data.constant is not None or data.num_switches:
            return misfits
        inside = np.ones(len(maps), bool) if self.region is None else domain.cells_of(self.region)
        along = (1 - np.cos(np.linspace(0, np.pi, _ON_EDGE)))[:, None] / 2
        table = Polynomials(1, degree).values(along)
        leaving = np.eye(_ON_EDGE) - table @ np.linalg.pinv(table)
        corners = (1 - NOISE) * simplex.vertices(maps.dim) + NOISE / (maps.dim + 1)
        points = simplex.barycentric(along) @ corners[simplex.subsimplices(maps.dim, 1)]
        extremes = np.full(2, -np.inf)
        with together(domain.comm):
            for batch in maps.batches(points.size, np.flatnonzero(inside)):
                values = data(batch.positions(points.reshape(-1, maps.dim)))
                values = values.reshape(len(batch), len(points), _ON_EDGE, -1)
                misfits[batch.cells] = np.abs(leaving @ values).max(axis=(2, 3))
                extremes = np.maximum(extremes, [values.max(), -values.min()])
        extremes = reduce(domain.comm, extremes, MPI.MAX)
        return misfits / (max(extremes.sum(), TYPED * np.abs(extremes).max()) or 1)


@dataclass(frozen=True)
class Eigenstrain(_Imposed):
    """A given symmetric matrix ε*, so that ε(u) = Cσ + ε*."""

    value: Any
    region: Any = None

    def prepared(self, domain: Domain) -> Condition:
        """With the matrix compiled."""
        what = self.named("eigenstrain")
        return self.with_data(Value(domain.comm, domain.dim, self.value, what, (2,)))

    def words(self, units: Units) -> str:
        """Its value."""
        return f"An eigenstrain {self.data.words(units, RATIO)}"

    def strains(self, mesh: Discretisation, laws: CellLaws) -> list[StrainField]:
        """Itself."""
        found = project(mesh, self.cells(mesh), self.data)
        matrices = found.coefficients.reshape(*found.coefficients.shape[:2], mesh.dim, mesh.dim)
        if largest(mesh.comm, matrices - matrices.mT) > TYPED * largest(mesh.comm, matrices):
            raise InputError(f"The {self.data.what} must be a symmetric matrix.")
        strain = ((matrices + matrices.mT) / 2).reshape(found.coefficients.shape)
        return [StrainField(found.space, strain, 0 * strain[..., 0], found.remainders, found.flaw)]


@dataclass(frozen=True)
class Temperature(_Imposed):
    """The rise above the temperature at which the body is free of stress."""

    value: Any
    region: Any = None

    def prepared(self, domain: Domain) -> Condition:
        """With the number compiled, unless it is a finite element function."""
        what = self.named("temperature")
        if isinstance(self.value, fem.Function):
            return self.with_data(FunctionValue(domain, self.value, what))
        return self.with_data(Value(domain.comm, domain.dim, self.value, what, (0,)))

    def words(self, units: Units) -> str:
        """Its value."""
        if not isinstance(self.data, Value):
            return "A rise in temperature that is a finite element function"
        return f"A rise in temperature {self.data.words(units, TEMPERATURE)}"

    def on(self, mesh: Discretisation, laws: CellLaws) -> Condition:
        """Itself, unless nothing expands."""
        expansion = laws.expansion()[self.cells(mesh)]
        if self.region is None and not anywhere(mesh.comm, expansion):
            raise InputError("The temperature has no effect, as no material has an alpha.")
        if not anywhere(mesh.comm, expansion) and not self._is_zero():
            raise InputError(f"The {self.data.what} has no effect, as the material has no alpha.")
        return self

    def _is_zero(self) -> bool:
        return self.data.constant is not None and not self.data.constant.any()

    def strains(self, mesh: Discretisation, laws: CellLaws) -> list[StrainField]:
        """αT."""
        found, expansion = project(mesh, self.cells(mesh), self.data), laws.expansion()
        strain = found.coefficients * expansion[:, None]
        thickness = found.coefficients[..., 0] * laws.thickness_heat()[:, None]
        remainders = found.remainders * np.linalg.norm(expansion, axis=1)
        lost = found.remainders * np.abs(laws.thickness_heat())
        return [StrainField(found.space, strain, thickness, remainders, found.flaw, lost)]
