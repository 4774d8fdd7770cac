"""What both solvers do about a material that is nearly or wholly incompressible.

Its compliance is singular on a cell's mean pressure. So they eliminate and factorise a softer
material, whose bulk modulus is capped: its compliance has a term w wᵀ more, with w from
``kernels.elimination.pressure_moments``. Flexible GMRES on the true material goes around that. It
is an augmented Lagrangian, in which the cap sets how fast it converges, and not to what.

The block solver iterates on all unknowns. The condensed one needs only λ and each cell's w·σ.
"""

import numpy as np

from ..core.arrays import Array
from .null_space.rigid_motions import RigidMotions

#: The largest bulk modulus, over μ, in a matrix that is factorised, and in one that is iterated on.
DIRECT_CAP, ITERATIVE_CAP = 3e3, 5.0
#: The options of the outer iteration.
OUTER = {"ksp_type": "fgmres", "ksp_gmres_restart": 60, "ksp_max_it": 600}
#: Inside it, a solve this rough does as well as an exact one.
INNER_TOLERANCE = 1e-1


def cap_for(iterative: bool) -> float:
    """That of a solver."""
    return ITERATIVE_CAP if iterative else DIRECT_CAP


class ConstantPressure:
    """The null vector of each part that is incompressible and enclosed.

    A Krylov method would answer even a rounding error along it with a huge pressure.

    Args:
        rigid: The body's parts.
        enclosed: For each part, whether it is such a one.
        means: Each cell's w·σ under a unit pressure.
    """

    def __init__(self, rigid: RigidMotions, enclosed: Array, means: Array) -> None:
        self._rigid, self.means = rigid, means
        self._squares = np.where(enclosed, rigid.sum(rigid.cell_parts, means**2), np.inf)

    def taking_up(self, changes: Array) -> Array:
        """The w·σ of the constant pressures that take up some changes of the cells' volumes."""
        parts = self._rigid.cell_parts
        return self.means * (self._rigid.sum(parts, changes) / self._squares)[parts]
