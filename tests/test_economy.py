"""What saves time must change no result: the choice of solver, and reuse between meshes."""

import numpy as np
import pytest
from helpers import COMM, MESHES, PARTS, STEEL, box, cantilever, ring, transformed

import dolfinx_mixedelas as me
from dolfinx_mixedelas.solver import solve as solving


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
    attempts, operator = [], solving._operator

    def spy(work, kind, loadings, iterative, *rest):
        attempts.append(iterative)
        return operator(work, kind, loadings, iterative, *rest)

    monkeypatch.setattr(solving, "_operator", spy)
    bcs = [me.Displacement(1, (0, 0, 0)), me.Traction(2, (1, 0, 0))]
    me.Problem(me.read_mesh(PARTS / "slow_auto.geo", COMM), STEEL, bcs=bcs, element="ADG").solve()
    assert attempts == [False]


def test_auto_gives_up_iterating_and_factorises(monkeypatch):
    monkeypatch.setattr(solving, "_iterations_that_pay", lambda *_: 3)
    problem = cantilever(transformed(box(3, 4), np.diag([4.0, 1, 1])))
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
