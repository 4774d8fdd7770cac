"""Stress elements on the reference cell, and the polynomials and rules they are made from."""

from functools import cache
from numbers import Integral

from ..core.errors import InputError, unknown
from .arnold_awanou_winther import ArnoldAwanouWinther
from .arnold_douglas_gupta import ArnoldDouglasGupta
from .guzman_neilan import GuzmanNeilan
from .johnson_mercier import JohnsonMercier
from .stress import StressElement

FAMILIES: dict[str, type[StressElement]] = {
    family.name: family
    for family in (JohnsonMercier, ArnoldDouglasGupta, GuzmanNeilan, ArnoldAwanouWinther)
}
#: The highest degree k, by dimension. The reference matrices take memory like its power 2d.
MOST_DEGREE = {2: 20, 3: 7}


def create_element(name: str, dim: int, degree: int | None = None) -> StressElement:
    """The element of a family, at its lowest degree unless one is given."""
    if not isinstance(name, str) or name not in FAMILIES:
        raise unknown("element", name, FAMILIES)
    family = FAMILIES[name]
    if dim not in family.dims:
        cells = "triangles" if dim == 2 else "tetrahedra"
        others = ", ".join(other for other in FAMILIES if dim in FAMILIES[other].dims)
        raise InputError(f"The {name} element does not exist on {cells}. Use one of {others}.")
    lowest = family.lowest_degree
    degree = lowest if degree is None else degree
    highest = MOST_DEGREE[dim] if family.any_degree else lowest
    if not isinstance(degree, Integral) or not lowest <= degree <= highest:
        allowed = (
            f"{lowest} or more, and in {dim}D at most {highest}" if family.any_degree else lowest
        )
        raise InputError(f"The degree of the {name} element must be {allowed}, not {degree!r}.")
    return _element(name, dim, int(degree), True)


def variant(element: StressElement, curved: bool) -> StressElement:
    """The element for straight cells, or its variant without symmetry for curved ones."""
    return _element(element.name, element.dim, element.degree, not curved)


@cache
def _element(name: str, dim: int, degree: int, symmetric: bool) -> StressElement:
    return FAMILIES[name](dim, degree, symmetric)
