"""Linear elastic materials, described by their compliance, which is finite at ν = ½."""

from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from .core.arrays import Array
from .core.errors import InputError, unknown

_VOIGT = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}


class Law:
    """A material in one dimension, as matrices that act on tensors flattened by rows.

    Stresses on curved cells have a small skew part. It is given the compliance of shear.

    Args:
        voigt: The compliance as a Voigt matrix with engineering shear strains.
        thickness_ratio: σ_zz / (σ_xx + σ_yy) in a plane problem.
    """

    def __init__(self, voigt: Array, thickness_ratio: float = 0.0) -> None:
        dim = 2 if len(voigt) == 3 else 3
        to_voigt = symmetriser(dim)[[i * dim + j for i, j in _VOIGT[dim]]]
        symmetric = to_voigt.T @ voigt @ to_voigt
        identity = np.eye(dim).ravel()
        volumetric = float(identity @ symmetric @ identity)
        shear = (np.trace(symmetric) - volumetric / dim) / (len(voigt) - 1)

        self.thickness_ratio = thickness_ratio
        #: μ. For an anisotropic material, from the mean compliance to deviatoric stress.
        self.shear_modulus: float = 0.5 / shear
        self.compliance: Array = symmetric + shear * (np.eye(dim * dim) - symmetriser(dim))
        self.incompressible = bool(volumetric < 1e-13 * shear)
        #: The change of volume under unit pressure: one over the bulk modulus.
        self.compressibility: float = 0.0 if self.incompressible else volumetric
        self._compliances, self._modes = np.linalg.eigh(self.compliance)
        if self.incompressible:
            self._compliances[0] = 0
        self.largest_compliance: float = self._compliances[-1]
        #: R with RᵀR = C. Norms taken with it lose no digits to a large pressure.
        self.compliance_root: Array = (self._modes * np.sqrt(self._compliances)).T

    def stiffness_root(self, cap: float = np.inf) -> Array:
        """R with RᵀR = A, the stiffness, once its eigenvalues are limited to ``cap`` times 2μ.

        Without a cap, an incompressible material's infinite eigenvalue is left out.
        """
        compliances = np.maximum(self._compliances, 0.5 / (cap * self.shear_modulus))
        return (self._modes / np.sqrt(np.where(compliances > 0, compliances, np.inf))).T


@cache
def symmetriser(dim: int) -> Array:
    """The matrix that takes the symmetric part of a flattened tensor."""
    identity = np.eye(dim * dim)
    return (identity + identity.reshape(-1, dim, dim).mT.reshape(dim * dim, -1)) / 2


@dataclass(frozen=True, kw_only=True)
class Isotropic:
    """An isotropic material.

    Args:
        E: Young's modulus, positive.
        nu: Poisson's ratio, -1 < ν ≤ ½.
        plane: In 2D, ``"strain"`` (the default) or ``"stress"``.
    """

    E: float
    nu: float
    plane: str = "strain"

    def __post_init__(self) -> None:
        if not _is_number(self.E) or not 0 < self.E < np.inf:
            raise InputError(f"Young's modulus E must be a positive number, not {self.E!r}.")
        if not _is_number(self.nu) or not -1 < self.nu <= 0.5:
            raise InputError(f"Poisson's ratio nu must satisfy -1 < nu <= 0.5, not {self.nu!r}.")
        if self.plane not in ("strain", "stress"):
            raise unknown("plane", self.plane, ("strain", "stress"))

    def _law(self, dim: int) -> Law:
        if dim == 3 and self.plane == "stress":
            raise InputError("Plane stress needs a plane mesh, and this one has tetrahedra.")
        E, nu = float(self.E), float(self.nu)
        plane_strain = dim == 2 and self.plane == "strain"
        normal = np.array([i == j for i, j in _VOIGT[dim]], float)
        coupling = nu if plane_strain else nu / (1 + nu)
        voigt = (1 + nu) / E * (np.diag(2 - normal) - coupling * np.outer(normal, normal))
        return Law(voigt, nu if plane_strain else 0.0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Anisotropic:
    """A material with any compliance.

    Args:
        compliance: A symmetric positive definite Voigt matrix with engineering shear strains,
            in the order xx yy xy, or xx yy zz yz xz xy. A 3×3 matrix says nothing of σ_zz,
            which is then taken as zero in the von Mises and principal stresses.
    """

    compliance: Any

    def __post_init__(self) -> None:
        try:
            matrix = np.array(self.compliance, dtype=float)
        except (TypeError, ValueError):
            matrix = np.zeros(0)
        if matrix.shape not in ((3, 3), (6, 6)) or not np.isfinite(matrix).all():
            raise InputError("The compliance must be a 3×3 or 6×6 matrix of finite numbers.")
        if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
            raise InputError("The compliance matrix must be symmetric.")
        eigenvalues = np.linalg.eigvalsh(matrix)
        if eigenvalues[0] <= 1e-12 * eigenvalues[-1]:
            raise InputError("The compliance matrix must be positive definite.")
        object.__setattr__(self, "compliance", (matrix + matrix.T) / 2)

    def _law(self, dim: int) -> Law:
        size, given = len(_VOIGT[dim]), len(self.compliance)
        if given != size:
            raise InputError(
                f"A {dim}D mesh needs a {size}×{size} compliance, not {given}×{given}."
            )
        return Law(self.compliance)


Material = Isotropic | Anisotropic


def law_of(material: object, dim: int) -> Law:
    """The law of a material in a dimension."""
    if not isinstance(material, Material):
        raise InputError(f"A material must be Isotropic or Anisotropic, not {material!r}.")
    return material._law(dim)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
