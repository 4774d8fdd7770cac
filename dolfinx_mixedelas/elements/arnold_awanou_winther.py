"""The element of Arnold, Awanou and Winther, with H(div) continuity alone."""

from .polynomials import Polynomials
from .stress import StressElement


class ArnoldAwanouWinther(StressElement):
    """Symmetric quartic fields on a tetrahedron whose divergence is linear.

    Along an edge, one symmetric polynomial gives n₁·σn₂ = n₂·σn₁, which ties the tractions on
    the two faces. Where faces around an edge lie in few planes, as on structured meshes, these
    ties make the multiplier's system singular. The stress is unique all the same.
    """

    name = "AAW"
    dims = (3,)
    lowest_degree = 4
    unique_trace = False

    @property
    def divergence_space(self) -> Polynomials:
        """Linear functions on the cell."""
        return Polynomials(self.dim, 1)
