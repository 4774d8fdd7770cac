"""The element of Johnson and Mercier."""

from .polynomials import Polynomials
from .stress import StressElement


class JohnsonMercier(StressElement):
    """Symmetric H(div) fields that are linear on each piece of the split.

    The divergence is constant on each piece, and the displacement is linear on the cell. The
    two spaces differ, so the projection P_h of the method is not the L² projection: it keeps
    the mean over each piece.
    """

    name = "JM"
    lowest_degree = 1
    split = True
    curves = True

    @property
    def divergence_space(self) -> Polynomials:
        """Constants on each piece."""
        return Polynomials(self.dim, 0, split=True)

    @property
    def displacement_space(self) -> Polynomials:
        """Linear functions on the cell."""
        return Polynomials(self.dim, 1)
