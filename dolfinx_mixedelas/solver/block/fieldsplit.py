"""Solving a hybrid system through PETSc's PCFIELDSPLIT.

The split named "cells" has the cells' own unknowns, and is solved by their inverses. The split
named "traces" has the multiplier, whose Schur complement goes to the multiplier's solvers.
"""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

import numpy as np

from ...core.arrays import Array
from ..corrections import tolerance_for
from ..linalg.petsc import MUMPS, Workspace
from ..multiplier.system import MultiplierSystem
from ..multiplier.unknowns import TraceUnknowns
from ..null_space.rigid_motions import RigidMotions
from ..rubber import INNER_TOLERANCE, OUTER
from .hybrid_system import CellBlocks, HybridSystem
from .softening import Softening

_TRACES = "fieldsplit_traces_"
# The Krylov methods that need a definite preconditioner, which only the Schur complement has.
_DEFINITE_METHODS = ("cg", "minres")
# MUMPS on the whole indefinite matrix: room for delayed pivots, and scaling of rows and columns.
_WHOLE = {**MUMPS, "mat_mumps_icntl_14": 400, "mat_mumps_icntl_8": 8}


def wants_multigrid(options: Mapping[str, Any]) -> bool:
    """Whether the user's options ask for it on the Schur complement."""
    return options.get(f"{_TRACES}pc_type") == "mg"


class FieldSplit:
    """Solves a hybrid system for any number of right-hand sides.

    Args:
        work: Owns the PETSc objects.
        blocks: The system.
        unknowns: The multiplier's unknowns.
        rigid: The rigid motions.
        softening: What makes A safe to invert, or ``None`` if it is. The preconditioner is
            then not exact, and a Krylov method goes around it.
        shifted: Whether the multiplier is not unique, so that its matrix needs a shift.
        iterative: Whether the Schur complement is solved by multigrid, by default.
        chosen: The user's options.

    Attributes:
        ksp: The solver of the whole system.
        matrix: The system.
        multiplier: The Schur complement, unless the user has chosen another preconditioner.
    """

    def __init__(
        self,
        work: Workspace,
        blocks: CellBlocks,
        unknowns: TraceUnknowns,
        rigid: RigidMotions,
        softening: Softening | None,
        shifted: bool,
        iterative: bool,
        chosen: Mapping[str, Any],
    ) -> None:
        self._work, self._unknowns = work, unknowns
        self._softening, self._is_exact = softening, softening is None
        self._own_tolerance = "ksp_rtol" not in chosen
        self.multiplier: MultiplierSystem | None = None
        outer, inner = _share_out(chosen)
        is_split = outer.get("pc_type", "fieldsplit") == "fieldsplit"
        if is_split:
            kind = (blocks.symmetric, blocks.definite)
            self.multiplier = MultiplierSystem(work, unknowns, rigid, iterative, inner, *kind)
        self.matrix = HybridSystem(work, blocks, unknowns, softening, shifted, self.multiplier)
        defaults = {"ksp_type": "preonly"} if self._is_exact else OUTER
        if self.multiplier:
            self.ksp = self._split(self.multiplier, {**defaults, **outer})
        else:
            self.ksp = work.solver(
                self.matrix.nest(), {**_WHOLE, **defaults, **chosen}, self.matrix.whole()
            )

    @property
    def iterations(self) -> int:
        """The Krylov iterations on the Schur complement so far, if it is iterated on."""
        system = self.multiplier
        return system.iterations if system and not system.is_factorised else 0

    def solve(self, residual: tuple[Array, Array], passes: int) -> tuple[Array, Array]:
        """The changes of x and of the multiplier for a residual, after so many passes."""
        if self._own_tolerance:
            self.ksp.setTolerances(rtol=tolerance_for(passes))
        if self.multiplier:
            is_inner = self.ksp.getType() == "fgmres" and not self._is_exact
            self.multiplier.aim_at(INNER_TOLERANCE if is_inner else tolerance_for(0))
        in_cells = self._softening.consistent(residual[0])[0] if self._softening else residual[0]
        parts = ((self.matrix.scales * in_cells).ravel(), self._unknowns.restrict(residual[1]))
        inner = self.multiplier and self.multiplier.ksp
        x, free = np.split(
            self._work.solve(self.ksp, -np.concatenate(parts), inner), [parts[0].size]
        )
        return self.matrix.scales * x.reshape(self.matrix.scales.shape), self._unknowns.extend(free)

    def _split(self, multiplier: MultiplierSystem, outer: dict[str, Any]) -> Any:
        """The KSP whose preconditioner is the full Schur factorisation."""
        multiplier.assemble()
        options = {
            "pc_type": "fieldsplit",
            "pc_fieldsplit_type": "schur",
            "pc_fieldsplit_schur_fact_type": "full",
            "fieldsplit_cells_ksp_type": "preonly",
            "fieldsplit_cells_pc_type": "none",  # Until the inverses take its place below
            **outer,
            **{_TRACES + key: value for key, value in multiplier.options.items()},
        }
        matrix = self.matrix.nest()
        ksp = self._work.solver(matrix, options)
        pc, sets = ksp.getPC(), matrix.getNestISs()[0]
        pc.setFieldSplitIS(("cells", sets[0]), ("traces", sets[1]))
        pc.setFieldSplitSchurPreType(PETSc.PC.FieldSplitSchurPreType.USER, multiplier.matrix)
        pc.setUp()
        cells, traces = map(self._work.own, pc.getFieldSplitSchurGetSubKSP())
        cells.getPC().setType("python")
        cells.getPC().setPythonContext(self.matrix.cell_solver())
        multiplier.attach(traces)
        self._work.set_up(traces)
        return ksp


def _share_out(chosen: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The user's options for the whole system's KSP, and those for the Schur complement's.

    Options for a factorisation or for multigrid need no prefix, as only the latter can use them.
    """
    outer: dict[str, Any] = {}
    inner: dict[str, Any] = {}
    for key, value in chosen.items():
        is_definite = key == "ksp_type" and value in _DEFINITE_METHODS
        if is_definite or key.startswith(("pc_factor_", "mat_", "mg_")):
            inner.setdefault(key, value)
        elif key.startswith(_TRACES):
            inner[key.removeprefix(_TRACES)] = value
        else:
            outer[key] = value
    return outer, inner
