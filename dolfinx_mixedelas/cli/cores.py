"""How many ranks a case is worth."""

from mpi4py import MPI

from ..core.errors import InputError
from ..core.machine import free_bytes, free_cores
from ..elements import create_element
from ..reading.conversion.tables import Tables
from .case import Case
from .ranks import is_launched

# Each rank should have this much work, counted in cells times the square of the element's size.
# It is about 2,000 tetrahedra of ADG, whose step takes twice as long as starting the ranks.
_WORK_PER_RANK = 2e7
# The free memory that each rank needs: four times what it takes with no cell.
_BYTES_PER_RANK = 1e9
# A first mesh's usual error in energy, and the power of its excess by which the cells then grow.
_FIRST_ERROR, _GROWTH = 0.15, 1.5


def check_cores(cores: int | None, comm: MPI.Intracomm) -> None:
    """Refuse a ``--cores`` that cannot be followed."""
    if cores is not None and cores < 1:
        raise InputError(f"--cores must be 1 or more, not {cores}.")
    if cores not in (None, comm.size) and is_launched(comm):
        raise InputError(
            f"--cores is {cores}, but mpirun has started {comm.size}. Give only one of them."
        )


def ranks_for(case: Case, tables: Tables) -> int:
    """The number that should pay, for the last mesh that the case is likely to need."""
    own, cells = case.tables, float(len(tables.cells))
    if own.adapt:
        growth = float("inf")
        if own.adapt.tol:  # An interval's width is of the order of the error squared.
            is_linear = own.result and not any(table.peak for table in own.result.values())
            growth = (_FIRST_ERROR / own.adapt.tol ** (0.5 if is_linear else 1)) ** _GROWTH
        cells = max(cells, min(cells * growth, own.adapt.max_cells))
    work = cells * create_element(own.element, tables.vertices.shape[1], own.degree).size ** 2
    affordable = free_bytes(MPI.COMM_SELF) / _BYTES_PER_RANK
    return max(int(min(work / _WORK_PER_RANK, free_cores(), affordable)), 1)
