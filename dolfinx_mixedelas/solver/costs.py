"""Predicting the time and the memory of factorising and of iterating.

The times are seconds on one core of the machine of the manual's performance page. Only their ratios
decide, and ``benchmarks/parts.py auto`` measures how well they do.
"""

from typing import NamedTuple

import numpy as np

from ..core.parallel import total
from ..geometry.thinness import thickness_in_cells, thin_cells
from ..statement.model import Model
from .linalg.factor import needs_mumps

# A factorisation's time for each operation and for each entry of the factor, and a solve's.
_PER_OPERATION, _PER_ENTRY, _PER_SUBSTITUTION = 6e-11, 8e-9, 2e-9
# Where MUMPS is needed, it takes this multiple of that time and memory.
_WITH_MUMPS = 2.5
# An iteration's time for each entry of a facet's block and each of its unknowns, and the time of
# setting up in iterations.
_PER_BLOCK_ENTRY, _PER_UNKNOWN, _SETTING_UP = 1.3e-8, 1.2e-7, 12
# The iterations for a digit, for each unit of the aspect ratio, by dimension.
_PER_DIGIT = {2: 1.05, 3: 2.5}
# An iteration on the pressures multiplies the work of iterating by this.
_RUBBER = 3.5
# A factor's entries in the coarse space cost this multiple of those in PETSc's larger blocks.
_IN_COARSE_SPACE = 2.5
# The bytes of a number, and the multiple of a cell's arrays that covers its mesh and its fields.
_BYTES, _OVERHEAD = 8, 1.25


class Cost(NamedTuple):
    """The seconds of one way to solve, and the bytes that it takes on all ranks together."""

    seconds: float
    memory: float


class Costs(NamedTuple):
    """Those of both ways, and the seconds of one iteration."""

    direct: Cost
    iterative: Cost
    iteration: float


def predict(model: Model, digits: float, cases: int, is_rubber: bool) -> Costs:
    """The costs of a system in which each case's residual must fall by so many digits."""
    domain, comm, dim = model.domain, model.comm, model.dim
    facets, block = domain.skeleton.facets.total, model.element.trace.size * dim

    # The blocks of a facet in the factor, and the operations on blocks, after nested dissection
    thickness = thickness_in_cells(domain)
    if dim == 2:
        blocks, operations = 3 + 3.7 * np.log(thickness), 11 * thickness
    else:
        blocks, operations = 3.3 * thickness, 15 * thickness**2.2
    package = _WITH_MUMPS if needs_mumps(domain) else 1.0
    entries = facets * blocks * block**2
    factorising = package * (_PER_ENTRY * entries + _PER_OPERATION * facets * operations * block**3)

    is_thin = thin_cells(domain)
    share = total(comm, is_thin) / domain.num_cells
    thin = share**2 * max(_IN_COARSE_SPACE / package, 1)  # The part of a factor that iterating has
    aspect = total(comm, domain.maps.aspects[~is_thin] ** 4) / max(total(comm, ~is_thin), 1)
    iterations = _PER_DIGIT[dim] * aspect ** (1 / 4) * digits * (_RUBBER if is_rubber else 1)
    iteration = facets * block * (_PER_BLOCK_ENTRY * block + _PER_UNKNOWN)
    iteration += _PER_SUBSTITUTION * thin * entries
    iterating = (_SETTING_UP + cases * iterations) * iteration + thin * factorising

    # Both keep each cell's triangular factor, and the matrix. Iterating has a coarse factor too.
    in_cells = domain.num_cells * model.element.size * (model.element.size / 2 + 8 * cases)
    shared, factor = in_cells + facets * (dim + 1) * block**2, package * entries
    with_coarse = shared + 2 * facets * block**2 + min(thin, 1) * factor
    memory = _BYTES * _OVERHEAD * np.array([shared + factor, with_coarse])
    return Costs(Cost(factorising, memory[0]), Cost(iterating, memory[1]), iteration)
