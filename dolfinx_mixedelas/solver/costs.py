"""Predicting whether to factorise or to iterate.

The figures are seconds on one core of the machine of the manual's performance page. Only their
ratios decide, and ``benchmarks/parts.py auto`` measures how well they do.
"""

from typing import NamedTuple

import numpy as np

from ..core.parallel import total
from ..geometry.domain import Domain
from ..geometry.thinness import thin_cells
from .petsc import workspace
from .subdomain import Subdomain
from .unknowns import TraceUnknowns

#: The aspect ratio above which smoothing on single facets does little.
THIN = 5.8
# A factorisation's time for each entry of the factor and for each operation, and a solve's.
_PER_ENTRY, _PER_OPERATION, _PER_SUBSTITUTION = 2.5e-8, 7e-11, 2.5e-9
# An iteration's time for each entry of the matrix and each unknown, and the time of setting up
# in iterations. It smooths four times.
_PER_PRODUCT, _PER_UNKNOWN, _SETTING_UP, _SMOOTHINGS = 4.4e-9, 6e-8, 8, 4
# The iterations for a digit, for each unit of the aspect ratio, by dimension.
_PER_DIGIT = {2: 1.05, 3: 2.1}
# An iteration on the pressures multiplies the work of iterating, and of factorising, by these.
_RUBBER, _FACTORISED_RUBBER = 3.5, 1.2
# The entries of a factor that fit in a workstation's memory.
_MOST_ENTRIES = 1e9
# The guess at a solid's factor is replaced by a trial if the costs are within this ratio.
_CLOSE = 3.0
# MUMPS pads the trial's small fronts with zeros, which makes its factor this much too large.
_PADDING = 1.45


class Costs(NamedTuple):
    """Predictions for one system.

    Attributes:
        direct: The seconds to factorise, or infinity if the factor would be too large.
        iteration: The seconds for one iteration.
        iterative: The seconds for all iterations.
    """

    direct: float
    iteration: float
    iterative: float


def predict(unknowns: TraceUnknowns, digits: float, cases: int, is_rubber: bool) -> Costs:
    """The costs of a system in which each case's residual must fall by so many digits."""
    domain, block = unknowns.space.domain, unknowns.block
    comm, dim, is_thin = domain.comm, domain.dim, thin_cells(domain, THIN)
    share = total(comm, is_thin) / domain.num_cells
    aspect = total(comm, domain.maps.aspects[~is_thin] ** 4) / max(total(comm, ~is_thin), 1)
    iterations = _PER_DIGIT[dim] * aspect ** (1 / 4) * digits * (_RUBBER if is_rubber else 1)
    products = _PER_PRODUCT * (dim + 1) * block + _PER_UNKNOWN

    def costs(blocks: float, operations: float) -> Costs:
        entries = blocks * block**2
        direct = _PER_ENTRY * entries + _PER_OPERATION * operations * block**3
        iteration = unknowns.space.sharing.total * block * products
        iteration += _SMOOTHINGS * _PER_SUBSTITUTION * share**2 * entries
        iterative = (_SETTING_UP + cases * iterations) * iteration + share**2 * direct
        if share > 1 / 2:  # Iterating would factorise most of the matrix too.
            return Costs(direct, iteration, np.inf)
        direct *= _FACTORISED_RUBBER if is_rubber else 1
        return Costs(direct if entries < _MOST_ENTRIES else np.inf, iteration, iterative)

    guess = costs(*_guessed_factor(domain))
    is_close = 1 / _CLOSE < guess.direct / guess.iterative < _CLOSE
    return costs(*_tried_factor(domain)) if is_close and dim == 3 else guess


def _guessed_factor(domain: Domain) -> tuple[float, float]:
    """The factor's blocks and the operations on blocks, after nested dissection.

    The ratio of all facets to those on the boundary measures the body's thickness in cells.
    """
    facets = domain.skeleton.facets.total
    thickness = facets / total(domain.comm, domain.skeleton.exterior)
    if domain.dim == 2:
        return facets * (3 + 3.7 * np.log(thickness)), facets * 11 * thickness
    return facets * 3.3 * thickness, facets * 15 * thickness**2.2


def _tried_factor(domain: Domain) -> tuple[float, float]:
    """The same from factorising a matrix with one unknown on each facet, which is quick."""
    skeleton, cells = domain.skeleton, np.arange(len(domain.maps))
    everything, size = np.ones(skeleton.facets.size, bool), domain.dim + 1
    with workspace(domain.comm) as work:
        trial = Subdomain(work, skeleton.facets, everything, skeleton.cell_facets, 1)
        trial.add(cells, np.broadcast_to(1 + np.eye(size), (len(cells), size, size)))
        trial.factorise("trial_")
        blocks, operations = trial.factor_size()
    return blocks / _PADDING, operations / _PADDING
