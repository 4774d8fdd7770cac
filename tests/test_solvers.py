"""The block solver against the tuned path, load cases, and PETSc's options and failures."""

import gc
import sys

from petsc4py import PETSc

import numpy as np
import pytest
from helpers import COMM, MESHES, STEEL, box, cantilever, run, write
from test_command_line import CASE
from test_read_mesh import SQUARE

import ufl

import dolfinx_mixedelas as me
from dolfinx_mixedelas.core.dense import condense, invert
from dolfinx_mixedelas.solver.linalg import petsc
from dolfinx_mixedelas.solver.multiplier import direct
from dolfinx_mixedelas.solver.multiplier import system as multiplier

POINTS = np.array([(0.31, 0.42, 0.27), (0.83, 0.11, 0.64)])


def assert_same(one, other, points=None, tolerance=1e-8):
    points = POINTS[:, : one.domain.dim] if points is None else points
    for name in ("stress_at", "displacement_at"):
        found, expected = (getattr(solution, name)(points) for solution in (one, other))
        assert np.abs(found - expected).max() < tolerance * np.abs(expected).max()
    assert one.strain_energy == pytest.approx(other.strain_energy, tolerance)


@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize("element", ["JM", "ADG"])
def test_block_on_curved_triangles(element, nu):
    domain = me.read_mesh(MESHES / "plate_with_hole.geo", COMM, size=2.9)
    bcs = [me.Roller("hole"), me.Pressure("outer", lambda x: 1 + ufl.cos(x[0]))]
    problem = me.Problem(domain, me.Isotropic(E=1, nu=nu), bcs=bcs, element=element)
    assert_same(problem.solve(solver="block"), problem.solve(), [(0.1, 1.1), (3, 2)])


def test_block_on_curved_tetrahedra(folder):
    script = """SetFactory("OpenCASCADE"); Cylinder(1) = {0, 0, 0, 0, 0, 1, 1, Pi / 2};
    MeshSize{:} = 1; Mesh 3;"""
    domain = me.read_mesh(write(folder / "wedge.geo", script), COMM)
    bcs = [me.Displacement(3, (0, 0, 0)), me.Pressure(1, 1)]
    problem = me.Problem(domain, me.Isotropic(E=1, nu=0.5), bcs=bcs, body_force=(0, 1, 0))
    assert_same(problem.solve(solver="block"), problem.solve())


@pytest.mark.parametrize(
    ("dim", "element"), [(2, "GN"), pytest.param(3, "AAW", marks=pytest.mark.serial)]
)
def test_block_with_the_other_elements(dim, element):
    bcs = [me.Displacement("left", np.zeros(dim))]
    problem = me.Problem(
        box(dim, 2, seed=1), STEEL, bcs=bcs, element=element, body_force=lambda x: x
    )
    assert_same(problem.solve(solver="block"), problem.solve())


def test_block_takes_a_rough_load_exactly():
    bcs = [
        me.Displacement("left", (0, 0)),
        me.Pressure("top", lambda x: ufl.exp(-400 * (x[0] - 0.6) ** 2)),
    ]
    solution = me.Problem(box(2, 2), STEEL, bcs=bcs).solve(solver="block")
    assert solution.reaction("left") == pytest.approx([0, np.sqrt(np.pi) / 20], abs=1e-11)


def test_block_takes_its_loads_from_ufl(monkeypatch):
    """So a mistake in either statement of a load shows as a difference between the solvers."""
    problem = cantilever(box(2, 2))
    monkeypatch.setattr(me.Traction, "traction", lambda _, value, normal: 2 * value)
    assert problem.solve(solver="block").reaction("left") == pytest.approx([0, 1], abs=1e-12)
    assert problem.solve(solver="direct").reaction("left") == pytest.approx([0, 2], abs=1e-12)


OPTIONS = [
    *[
        (s, {"ksp_type": k})
        for s in ("direct", "iterative", "block")
        for k in ("gmres", "fgmres", "minres")
    ],
    *[(s, {"pc_factor_mat_solver_type": "superlu_dist"}) for s in ("direct", "block")],
    *[
        (s, {"pc_type": "lu", "pc_factor_mat_solver_type": "superlu_dist"})
        for s in ("direct", "block")
    ],
    ("direct", {"pc_type": "lu"}),
    ("block", {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}),
    ("block", {"mat_mumps_icntl_14": 300, "ksp_error_if_not_converged": True}),
    ("block", {"fieldsplit_traces_pc_type": "mg"}),
    ("block", {"ksp_type": "gmres", "pc_fieldsplit_schur_fact_type": "upper"}),
]


@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize(("solver", "options"), OPTIONS, ids=str)
def test_petsc_options(solver, options, nu):
    problem = cantilever(box(2, 5), me.Isotropic(E=2e11, nu=nu))
    before = PETSc.Options().getAll()
    assert_same(problem.solve(solver=solver, petsc_options=options), problem.solve())
    assert PETSc.Options().getAll() == before


@pytest.mark.parametrize(
    "options", [{"pc_type": "gamg"}, {"pc_type": "jacobi", "ksp_rtol": 1e-2}], ids=str
)
def test_options_in_the_database_count_like_those_in_the_dict(options):
    problem, database = cantilever(box(2, 6)), PETSc.Options("mixedelas_")
    given = problem.solve(solver="iterative", petsc_options=options)
    try:
        for key, value in options.items():
            database[key] = value
        found = problem.solve(solver="iterative")
    finally:
        for key in options:
            database.delValue(key)
    assert found.iterations == given.iterations != problem.solve(solver="iterative").iterations


@pytest.mark.serial
def test_options_on_the_command_line_and_in_the_environment(folder):
    write(folder / "square.msh", SQUARE)
    command = [
        sys.executable,
        "-m",
        "dolfinx_mixedelas",
        "solve",
        write(folder / "case.toml", CASE),
    ]
    words = ["-mixedelas_pc_factor_mat_solver_type", "superlu_dist", "-mixedelas_ksp_view"]
    for done in (
        run(*command, *words, cwd=folder),
        run(*command, cwd=folder, env={"PETSC_OPTIONS": " ".join(words)}),
    ):
        assert done.returncode == 0, done.stderr
        assert "package used to perform factorization: superlu_dist" in done.stdout


@pytest.mark.parametrize("solver", ["direct", "block"])
def test_mumps_is_given_more_workspace(solver, monkeypatch):
    problem, retries = cantilever(box(2, 40)), []
    enlarge = petsc.Workspace._enlarge_mumps_workspace
    monkeypatch.setattr(
        petsc.Workspace, "_enlarge_mumps_workspace", lambda *a: retries.append(1) or enlarge(*a)
    )
    assert_same(
        problem.solve(solver=solver, petsc_options={"mat_mumps_icntl_14": -90}), problem.solve()
    )
    assert retries


@pytest.mark.parametrize("solver", ["direct", "block"])
def test_mumpss_own_code_is_reported(solver):
    with pytest.raises(me.SolverError, match=r"MUMPS stopped with INFOG\(1\) = -(19|9), .*: it "):
        cantilever(box(2, 60)).solve(solver=solver, petsc_options={"mat_mumps_icntl_23": 1})


def test_a_matrix_beyond_petscs_integers_is_refused():
    with pytest.raises(me.SolverError, match="Use more ranks"):
        petsc.check_size(COMM, 2.0 ** (8 * PETSc.IntType(0).nbytes - 1) * (COMM.rank == 0) * 1.01)


@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize("solver", ["direct", "iterative", "block"])
def test_load_cases_share_one_operator(solver, nu, monkeypatch):
    domain, material = box(2, 4, seed=1), me.Isotropic(E=1, nu=nu)
    own = [me.Displacement("left", lambda x: (0.1 * x[1], 0)), me.Traction("right", (0, -1))]
    cases = {
        "alone": me.LoadCase(),
        "wind": me.LoadCase(bcs=[me.Pressure("top", lambda x: x[0] ** 3)]),
        3: me.LoadCase(body_force=lambda x: (x[1] ** 2, 1)),
    }
    matrices = []
    for kind in (multiplier.MultiplierSystem, direct.DirectSystem):
        monkeypatch.setattr(kind, "assemble", lambda s, own=kind.assemble: matrices.append(own(s)))
    found = me.Problem(domain, material, bcs=own, body_force=(1, 0)).solve_cases(
        cases, solver=solver
    )
    assert (list(found), len(matrices)) == (list(cases), 1)
    forces = {"alone": (1, 0), "wind": (1, 0), 3: lambda x: (x[1] ** 2 + 1, 1)}
    for name, case in cases.items():
        single = me.Problem(
            domain, material, bcs=[*own, *case.bcs], body_force=forces[name]
        ).solve()
        assert_same(found[name], single)
        assert me.estimate(found[name]).total == pytest.approx(me.estimate(single).total, 1e-6)


def test_mistakes_in_load_cases():
    problem = cantilever(box(2, 2))
    mistakes = {
        "Supports belong to the problem": {"a": me.LoadCase(bcs=[me.Roller("top")])},
        "Unknown boundary": {"a": me.LoadCase(bcs=[me.Pressure("tpo", 1)])},
        "has no effect": {"a": me.LoadCase(bcs=[me.Pressure("left", 1)])},
        "a LoadCase for each name": [me.LoadCase()],
    }
    for message, cases in mistakes.items():
        with pytest.raises(me.InputError, match=message):
            problem.solve_cases(cases)


def test_kept_solutions_take_no_communicators():
    """MPICH has 2,048. This counts how many are left, which is quicker than using them up."""

    def communicators_left():
        spare = []
        try:
            while len(spare) < 5000:
                spare.append(COMM.Dup())
        except Exception:
            pass
        for comm in spare:
            comm.Free()
        return len(spare)

    domain, kept = me.read_mesh(MESHES / "plate_with_hole.geo", COMM, size=2.9), []
    counts = []
    for _ in range(2):
        for solver in ("direct", "iterative", "block"):
            bcs = [me.Displacement("hole", (0, 0))]
            problem = me.Problem(domain, STEEL, bcs=bcs, body_force=(0, 1), element="ADG")
            solution = problem.solve(solver=solver)
            kept.append((solution, solution.stress, solution.displacement, me.estimate(solution)))
            solution.stress_at([(2, 2)])
        gc.collect()
        counts.append(communicators_left())
    assert counts[1] >= counts[0]


@pytest.mark.parametrize("size", [1, 7, 21, 70])
def test_inverses(size):
    matrices = np.random.default_rng(size).normal(size=(9, size, size))
    matrices[:, size // 2 + 1 :, size // 2 + 1 :] = 0  # A saddle point needs pivoting.
    assert np.allclose(invert(matrices.copy()) @ matrices, np.eye(size), 0, 1e-10)
    with pytest.raises(np.linalg.LinAlgError):
        invert(0 * matrices)


@pytest.mark.parametrize(("definite", "constraints", "kept"), [(1, 0, 1), (9, 4, 0), (50, 23, 31)])
def test_condensing_saddle_points(definite, constraints, kept):
    size, m = definite + constraints + kept, definite + constraints
    factors = np.random.default_rng(size).normal(size=(3, size, 2 * size))
    matrices = factors @ factors.mT
    matrices[:, definite:m, definite:m] = 0
    expected = np.linalg.solve(matrices[:, :m, :m], matrices[:, :m, m:])
    responses, schur = condense(np.triu(matrices), m)
    assert np.allclose(responses, expected, 0, 1e-10)
    assert np.allclose(schur, matrices[:, m:, m:] - matrices[:, m:, :m] @ expected, 0, 1e-9)
    assert (schur == schur.mT).all()
