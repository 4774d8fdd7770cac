"""Lowering U's misfit: exactly where cells are thin, and by sweeps over patches elsewhere."""

from collections.abc import Sequence

import numpy as np

from ..core.parallel import anywhere
from ..geometry.thinness import thin_cells
from .lift import is_thrifty
from .misfits import Candidate, Misfits

# Sweeps end once one gains less than this share of what is left.
_WORTHWHILE = 0.08
# If this many are not enough, they are slow. The whole mesh is then solved exactly, up to these
# numbers of unknowns by dimension. A larger one gets up to the second number of sweeps.
_QUICK, _MOST_SWEEPS, _MOST_UNKNOWNS = 2, 20, {2: 1.5e6, 3: 2e5}


def minimise(misfits: Misfits, candidates: Sequence[Candidate]) -> None:
    """Lower the misfits of some candidates, until that no longer pays."""
    model, start = candidates[0].fields.model, candidates[0].start
    exact = thin_cells(model.domain) | start.constraints.is_tied[start.nodes].any(axis=1)
    is_done = anywhere(model.comm, exact) and misfits.solve_on(exact)
    is_done = is_done and not anywhere(model.comm, ~exact)
    is_small = start.sharing.total * model.dim <= _MOST_UNKNOWNS[model.dim]
    rounding = np.array([each.fields.discrete.algebraic_error**2 for each in candidates])
    for count in range(1, 1 + (0 if is_done else _MOST_SWEEPS)):
        gains = misfits.sweep()
        if (gains <= _WORTHWHILE * misfits.left + rounding).all() or is_thrifty(model):
            break
        if count == _QUICK and is_small and misfits.solve_on(np.ones_like(exact)):
            break
