"""The family of Arnold, Douglas and Gupta."""

from .polynomials import Polynomials
from .stress import StressElement


class ArnoldDouglasGupta(StressElement):
    """Symmetric H(div) fields of degree k on each piece, whose divergence is one polynomial."""

    name = "ADG"
    lowest_degree = 2
    any_degree = True
    split = True
    curves = True

    @property
    def divergence_space(self) -> Polynomials:
        """Polynomials of degree k - 1 on the cell."""
        return Polynomials(self.dim, self.degree - 1)
