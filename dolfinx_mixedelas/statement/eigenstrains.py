"""Strains that cause no stress by themselves: a temperature's, or any given one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx import fem

from ..core.errors import InputError
from ..core.parallel import anywhere, largest
from ..geometry.domain import Domain
from .conditions import Condition, RegionCondition
from .discretisation import Discretisation
from .functions import FunctionValue
from .laws import CellLaws
from .strain_field import StrainField, project
from .values import Value

# A matrix is symmetric if its skew part is below this share of its largest entry.
_SYMMETRIC = 1e-8


@dataclass(frozen=True)
class Eigenstrain(RegionCondition):
    """A given symmetric matrix ε*, so that ε(u) = Cσ + ε*."""

    value: Any
    region: Any = None

    def prepared(self, domain: Domain) -> Condition:
        """With the matrix compiled."""
        what = self.named("eigenstrain")
        return self.with_data(Value(domain.comm, domain.dim, self.value, what, (2,)))

    def strains(self, mesh: Discretisation, laws: CellLaws) -> list[StrainField]:
        """Itself."""
        found = project(mesh, self.cells(mesh), self.data)
        matrices = found.coefficients.reshape(*found.coefficients.shape[:2], mesh.dim, mesh.dim)
        if largest(mesh.comm, matrices - matrices.mT) > _SYMMETRIC * largest(mesh.comm, matrices):
            raise InputError(f"The {self.data.what} must be a symmetric matrix.")
        strain = ((matrices + matrices.mT) / 2).reshape(found.coefficients.shape)
        return [StrainField(found.space, strain, 0 * strain[..., 0], found.remainders, found.flaw)]


@dataclass(frozen=True)
class Temperature(RegionCondition):
    """The rise above the temperature at which the body is free of stress."""

    value: Any
    region: Any = None

    def prepared(self, domain: Domain) -> Condition:
        """With the number compiled, unless it is a finite element function."""
        what = self.named("temperature")
        if isinstance(self.value, fem.Function):
            return self.with_data(FunctionValue(domain, self.value, what))
        return self.with_data(Value(domain.comm, domain.dim, self.value, what, (0,)))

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
        return [StrainField(found.space, strain, thickness, remainders, found.flaw)]
