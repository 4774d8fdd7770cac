"""The cantilever in this library: ``with_mixedelas.py DIM N ELEMENT SOLVER NU [estimate]``."""

import sys

from mpi4py import MPI

import numpy as np
from common import Record, peak_gigabytes

from dolfinx import common, mesh

import dolfinx_mixedelas as me

dim, n, element, solver, nu = int(sys.argv[1]), int(sys.argv[2]), *sys.argv[3:6]
comm, record = MPI.COMM_WORLD, Record()
msh = (mesh.create_unit_square if dim == 2 else mesh.create_unit_cube)(comm, *[n] * dim)

comm.Barrier()
with record.phase("total"):
    with record.phase("domain"):
        ends = {"wall": lambda x: np.isclose(x[0], 0), "tip": lambda x: np.isclose(x[0], 1)}
        domain = me.Domain(msh, ends)
    bcs = [me.Displacement("wall", np.zeros(dim)), me.Traction("tip", -np.eye(dim)[1])]
    problem = me.Problem(domain, me.Isotropic(E=1, nu=float(nu)), bcs=bcs, element=element)
    solution = problem.solve(solver=solver)
for name in ("loads and supports", "assembly", "first solve"):
    record.phases[name] = common.timing(f"mixedelas: {name}")[1].total_seconds()
record.phases["corrections"] = 2 * record.phases["total"] - sum(record.phases.values())
record.phases["total"] = record.phases.pop("total")  # Listed after its parts
gigabytes, relative = comm.allreduce(peak_gigabytes()), None
if "estimate" in sys.argv:
    with record.phase("estimate"):
        relative = me.estimate(solution).relative
if comm.rank == 0:
    record.show(
        cells=domain.num_cells,
        energy=solution.strain_energy,
        gigabytes=gigabytes,
        iterations=solution.iterations if solution.solver == "iterative" else None,
        relative=relative,
    )
