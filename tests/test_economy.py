"""What saves time must change no result: the choice of solver, sharing, and stopping early."""

import numpy as np
import pytest
from helpers import COMM, MESHES, PARTS, STEEL, box, cantilever, ring, transformed, true_error

import ufl

import dolfinx_mixedelas as me
from dolfinx_mixedelas.estimators import minimiser
from dolfinx_mixedelas.estimators.certificate import certificates
from dolfinx_mixedelas.postprocessing.fields import Fields
from dolfinx_mixedelas.problem import Solution
from dolfinx_mixedelas.results import adjoints, evaluation
from dolfinx_mixedelas.results.intervals import interval
from dolfinx_mixedelas.solver import solve as solving
from dolfinx_mixedelas.solver.condensed import operator as condensed
from dolfinx_mixedelas.solver.linalg import factor
from dolfinx_mixedelas.solver.multiplier import system as multiplier


def test_thin_walls_do_not_stall_iteration():
    bulky = cantilever(box(3, 4)).solve(solver="iterative")
    domain = me.read_mesh(MESHES / "sheet.geo", COMM)
    bcs = [me.Displacement("wall", (0, 0, 0)), me.Traction("load", (0.1, 0, -0.2))]
    sheet = me.Problem(domain, STEEL, bcs=bcs)
    iterated = sheet.solve(solver="iterative")
    assert iterated.iterations < 3 * bulky.iterations
    assert iterated.strain_energy == pytest.approx(sheet.solve(solver="direct").strain_energy, 1e-8)


@pytest.mark.serial
def test_a_thin_plate_is_factorised_at_once(monkeypatch):
    monkeypatch.setattr(multiplier, "Multigrid", None)
    bcs = [me.Displacement(1, (0, 0, 0)), me.Traction(2, (1, 0, 0))]
    problem = me.Problem(me.read_mesh(PARTS / "slow_auto.geo", COMM), STEEL, bcs=bcs, element="ADG")
    assert problem.solve().solver == "direct"


def test_auto_gives_up_iterating_and_factorises(monkeypatch):
    monkeypatch.setattr(solving, "_choose", lambda *_: (True, 3))
    problem = cantilever(transformed(box(3, 4), np.diag([2.0, 1, 1])))
    solution = problem.solve()
    assert solution.solver == "direct"
    assert solution.strain_energy == pytest.approx(problem.solve(solver="block").strain_energy)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("nu", [0.3, 0.5])
def test_steps_agree_with_solves_from_nothing(solver, nu, folder):
    bcs = [me.Displacement("inner", (0, 0)), me.Traction("outer", (1, 0.5))]
    material = me.Isotropic(E=1, nu=nu)
    problem = me.Problem(ring(folder, 0.5), material, bcs=bcs, element="ADG", body_force=(0, -1))
    steps = list(me.adapt(problem, tol=2e-3, solver=solver))
    assert len(steps) > 2 and steps[-1].converged
    for step in steps:
        fresh = problem.with_domain(step.domain).solve(solver="direct")
        allowed = 1e-8 if step.is_last else 0.2 * step.estimate.relative**2
        assert step.solution.strain_energy == pytest.approx(fresh.strain_energy, allowed)
        low, high = step.estimate.energy_bounds
        assert low < steps[-1].solution.strain_energy < high


def curved_problem(folder, dim, **options):
    bcs = [me.Displacement("inner", np.zeros(dim)), me.Traction("outer", np.arange(1.0, dim + 1))]
    return me.Problem(ring(folder, 0.9, dim), STEEL, bcs=bcs, element="ADG", **options)


@pytest.mark.parametrize("dim", [2, 3])
def test_what_curved_cells_keep_changes_nothing(dim, folder, monkeypatch):
    problem = curved_problem(folder, dim, body_force=lambda x: x, eigenstrain=np.eye(dim))
    kept = problem.solve().fields.discrete
    monkeypatch.setattr(condensed, "_ROOM_FOR_X", 0)
    found = problem.solve().fields.discrete
    assert np.allclose(found.stress.coefficients, kept.stress.coefficients, 0, 1e-11)
    assert np.allclose(found.displacement, kept.displacement, 0, 1e-11)


@pytest.mark.parametrize("accepted", [1e-2, 0.3])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("dim", [2, 3])
def test_bounds_hold_however_early_the_iteration_stops(dim, seed, accepted):
    """The stress is uniform, so the solver's error is the only one."""
    rng = np.random.default_rng(seed)
    stretch = np.diag(rng.uniform(0.5, 2, dim))
    axes = [[0, *[None] * (dim - 1)], [None, 0, *[None] * (dim - 2)]]
    bcs = [*map(me.Displacement, ("left", "bottom"), axes), me.Traction("right", np.eye(dim)[0])]
    model = me.Problem(
        transformed(box(dim, 6 - dim, seed), stretch), STEEL, bcs=bcs
    ).model.snapshot()
    structure = solving.Structure(model)
    adjoint = adjoints.adjoint_of(me.MeanStress(None, "xy"), structure)
    found = solving.solve([model, adjoint.model], "iterative", None, accepted, structure)
    estimate = me.estimate(solution := Solution(found[0]))

    error = true_error(solution, lambda _: ufl.as_matrix(np.diag(np.eye(dim)[0]).tolist()))
    modulus = 1 / (1 - STEEL.nu**2) if dim == 2 else 1
    assert 1e-9 < error < estimate.total and estimate.guaranteed
    assert (
        estimate.energy_bounds[0] < np.linalg.det(stretch) / modulus / 2 < estimate.energy_bounds[1]
    )
    result = interval(solution.fields, adjoint, Fields(found[1])).result
    assert result.lower < 0 < result.upper
    assert solution.reaction("left")[0] == pytest.approx(-np.prod(stretch.diagonal()[1:]), 1e-7)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_deflection_under_the_only_load_needs_no_adjoint(dim, folder, monkeypatch):
    solution = curved_problem(folder, dim).solve()
    along = me.MeanDisplacement("outer", -2 * np.arange(1.0, dim + 1))
    with monkeypatch.context() as patch:
        patch.setattr(evaluation, "solve_again", None)
        quick = me.evaluate(solution, along)
        with pytest.raises(TypeError):  # Any other direction does.
            me.evaluate(solution, me.MeanDisplacement("outer", along.direction + 1e-9))
    monkeypatch.setattr(adjoints.Adjoint, "among", lambda adjoint, _: adjoint)
    full = me.evaluate(solution, along)
    assert quick.guaranteed and quick.value < 0
    assert (quick.value, quick.half_width) == pytest.approx((full.value, full.half_width), 1e-6)


@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize("dim", [2, 3])
def test_solutions_that_share_their_matrices_get_their_own_bounds(dim, nu, folder, monkeypatch):
    monkeypatch.setattr(minimiser, "_MOST_SWEEPS", 1)  # Together they stop with the slowest.
    bcs = [me.Displacement("inner", np.zeros(dim)), me.Spring("cut0", 1.0)]
    problem = me.Problem(ring(folder, 0.9, dim), me.Isotropic(E=1, nu=nu), bcs=bcs)
    cases = {
        "pressed": me.LoadCase(bcs=[me.Pressure("outer", 1e6)]),
        "heavy": me.LoadCase(body_force=np.ones(dim)),
        "strained": me.LoadCase(eigenstrain=np.eye(dim)),
        "unloaded": me.LoadCase(),
    }
    found = [each.fields.discrete for each in problem.solve_cases(cases).values()]
    for together, discrete in zip(certificates([*map(Fields, found)]), found, strict=True):
        (alone,) = certificates([Fields(discrete)])
        assert together.eta == pytest.approx(alone.eta, 1e-5)


def test_many_cases_iterate_together():
    problem = cantilever(box(3, 3, seed=1))
    cases = {i: me.LoadCase(body_force=10.0 ** (3 * i) * np.eye(3)[i % 3]) for i in range(6)}
    found, exact = (problem.solve_cases(cases, solver=name) for name in ("iterative", "direct"))
    for i in cases:
        assert found[i].strain_energy == pytest.approx(exact[i].strain_energy, 1e-8)
    assert (
        found[0].iterations
        == found[3].iterations
        < 1.3 * problem.solve(solver="iterative").iterations
    )


@pytest.mark.serial
def test_mumps_takes_over_where_petscs_factorisation_fails(monkeypatch):
    problem, solve = cantilever(box(3, 2)), factor.Factor.solve
    expected = problem.solve(solver="direct").strain_energy
    monkeypatch.setattr(factor.Factor, "solve", lambda *arguments: 3 * solve(*arguments))
    assert problem.solve(solver="direct").strain_energy == pytest.approx(expected, 1e-10)
    assert not factor.needs_mumps(problem.domain)
    assert factor.needs_mumps(transformed(box(3, 2), np.diag([1, 1, 1e-3])))
