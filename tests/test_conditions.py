"""Supports, loads, materials and free rigid motions."""

import numpy as np
import pytest
from helpers import (
    COMM,
    SIDES,
    STEEL,
    box,
    cantilever,
    everywhere,
    from_arrays,
    integral,
    plane,
    transformed,
)
from scipy.stats import ortho_group

import ufl
from dolfinx import fem, mesh

import dolfinx_mixedelas as me

RUBBER = me.Isotropic(E=3, nu=0.5)


@pytest.mark.parametrize("solver", ["direct", "iterative", "block"])
@pytest.mark.parametrize(("dim", "seed"), [(2, 0), (2, 1), (3, 2)])
def test_rollers_at_any_slope(dim, seed, solver):
    frame = ortho_group.rvs(dim, random_state=seed)
    bcs = [me.Roller("left"), me.Roller("bottom"), me.Pressure("right", 2)]
    solution = me.Problem(transformed(box(dim, 2, seed), frame), STEEL, bcs=bcs).solve(
        solver=solver
    )
    axis, centre = frame[:, 0], frame.sum(axis=1) / 2
    assert np.allclose(solution.stress_at([centre]), -2 * np.outer(axis, axis), 0, 1e-10)
    assert np.allclose(solution.reaction("left"), 2 * axis, 0, 1e-10)
    stretch = -1 * (0.91 if dim == 2 else 1)
    assert solution.displacement_at([centre])[0] @ axis == pytest.approx(stretch)
    assert me.estimate(solution).guaranteed


def test_a_sloping_roller_with_rounded_coordinates():
    domain = transformed(box(2, 4), [[0.8 / 0.7, -0.6 / 0.9], [0.6 / 0.7, 0.8 / 0.9]])
    domain.mesh.geometry.x[:] = domain.mesh.geometry.x.round(6)
    domain = transformed(domain, np.eye(2))
    bcs = [me.Roller("left"), me.Roller("bottom"), me.Pressure("right", 1)]
    estimate = me.estimate(me.Problem(domain, STEEL, bcs=bcs).solve())
    assert estimate.relative < 1e-4
    assert "kinks" in estimate.reason
    with pytest.raises(ValueError, match="do not balance"):
        me.Problem(domain, STEEL, bcs=bcs[1:]).solve()


def test_single_components_match_rollers():
    loads = {"body_force": lambda x: (x[1], -1), "element": "ADG"}
    rollers, components = (
        me.Problem(box(2, 3), STEEL, bcs=bcs, **loads).solve()
        for bcs in (
            [me.Roller(["left", "bottom"])],
            [me.Displacement("left", (0, None)), me.Displacement("bottom", lambda x: (None, 0))],
        )
    )
    assert rollers.strain_energy == pytest.approx(components.strain_energy, 1e-12)
    assert me.estimate(rollers).total == pytest.approx(me.estimate(components).total, 1e-8)


@pytest.mark.parametrize("material", [STEEL, RUBBER])
@pytest.mark.parametrize(("dim", "element"), [(2, "JM"), (2, "ADG"), (2, "GN"), (3, "JM")])
def test_reactions_balance_the_loads(dim, element, material):
    solution = cantilever(
        box(dim, 3, 1), material, body_force=np.arange(dim), element=element
    ).solve()
    assert np.allclose(solution.reaction("left"), np.eye(dim)[1] - np.arange(dim), 0, 1e-12)
    assert np.allclose(solution.reaction("right"), -np.eye(dim)[1], 0, 1e-12)


def test_a_slender_beam_keeps_equilibrium():
    msh = mesh.create_rectangle(COMM, [(0, 0), (1, 1e-3)], (500, 2))
    solution = cantilever(me.Domain(msh, SIDES), me.Isotropic(E=2e11, nu=0), element="ADG").solve()
    assert np.allclose(solution.reaction("left"), (0, 1e-3), 0, 1e-12)
    deflection = 4 * 1e-3 / (2e11 * 1e-9)  # P L³ / 3EI
    assert solution.displacement_at([(1, 0)])[0, 1] == pytest.approx(-deflection, 1e-4)


def test_plane_stress_is_plane_strain_of_another_material():
    thin = cantilever(box(2, 3), me.Isotropic(E=1, nu=0.5, plane="stress")).solve()
    long = cantilever(box(2, 3), me.Isotropic(E=8 / 9, nu=1 / 3)).solve()
    assert thin.strain_energy == pytest.approx(long.strain_energy, 1e-12)


@pytest.mark.parametrize("contrast", [3, 1e6])
def test_stress_jumps_at_an_interface(contrast):
    domain = box(2, 4, low=lambda x: x[1] < 0.51, high=lambda x: x[1] > 0.49).refine()
    materials = {
        name: me.Isotropic(E=E, nu=0.2, plane="stress")
        for name, E in (("low", 1), ("high", contrast))
    }
    bcs = [me.Roller("left"), me.Displacement("right", (1, None))]
    stress = (
        me.Problem(domain, materials, bcs=bcs).solve().stress_at([(0.3, 0.4999), (0.3, 0.5001)])
    )
    assert np.allclose(stress, [np.diag([1, 0]), np.diag([contrast, 0])], 1e-9, 1e-8)


def test_displacement_is_orthogonal_to_free_motions():
    bcs = [
        me.Traction("right", lambda x: (x[1] ** 2, 0)),
        me.Traction("left", lambda x: (-(x[1] ** 2), 0)),
    ]
    u = me.Problem(box(2, 4, 3), STEEL, bcs=bcs).solve().displacement
    x = ufl.SpatialCoordinate(u.function_space.mesh)
    assert np.allclose(
        [integral(m * ufl.dx) for m in (u[0], u[1], x[0] * u[1] - x[1] * u[0])], 0, 0, 1e-13
    )


def two_squares(offset):
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    x, numbers = np.unique(np.vstack([corners, corners + offset]), axis=0, return_inverse=True)
    cells = numbers[[(0, 1, 2), (0, 2, 3), (4, 5, 6), (4, 6, 7)],]
    ends = {name: plane(0, offset[0] + i) for i, name in enumerate(("near", "far"))}
    return me.Domain(from_arrays(x, cells), {**SIDES, **ends}).refine()


@pytest.mark.parametrize("solver", ["direct", "iterative", "block"])
def test_each_part_has_its_own_free_motions(solver):
    bcs = [me.Displacement("left", (0, 0)), me.Traction("right", (0, 1))]
    pulled = [me.Pressure("near", -2), me.Pressure("far", -2)]
    solution = me.Problem(two_squares((2, 0)), STEEL, bcs=bcs + pulled).solve(solver=solver)
    assert np.allclose(solution.stress_at([(2.3, 0.4)]), np.diag([2, 0]), 0, 1e-10)
    assert np.allclose(solution.displacement_at([(2.5, 0.5)]), 0, 0, 1e-10)
    with pytest.raises(ValueError, match="one of 2 separate parts"):
        me.Problem(two_squares((2, 0)), STEEL, bcs=bcs + pulled[:1]).solve(solver=solver)


def test_a_hinge_carries_no_load():
    bcs = [me.Displacement("left", (0, 0)), me.Traction("far", (1, 0))]
    with pytest.raises(ValueError, match="do not balance"):
        me.Problem(two_squares((1, 1)), STEEL, bcs=bcs).solve()


@pytest.mark.parametrize("solver", ["direct", "iterative", "block"])
def test_enclosed_incompressible_body(solver):
    """Its weight is carried by a pressure, whose mean is taken as zero."""
    for walls in (me.Displacement("all", (0, 0)), me.Roller("all")):
        problem = me.Problem(box(2, 4, 2), RUBBER, bcs=[walls], body_force=(0, -1))
        solution = problem.solve(solver=solver)
        assert np.allclose(solution.stress_at([(0.3, 0.9)]), 0.4 * np.eye(2), 0, 1e-8)
        assert me.estimate(solution).relative < 1e-8
    with pytest.raises(ValueError, match=r"change the body's volume by 0\.1"):
        me.Problem(
            box(2, 2), RUBBER, bcs=[me.Displacement("all", lambda x: (0.1 * x[0], 0))]
        ).solve()


@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize("solver", ["direct", "iterative", "block"])
@pytest.mark.parametrize("cells", [[(0, 1, 2)], [(0, 1, 2), (1, 2, 3)]], ids=["one", "two"])
def test_ranks_without_cells(cells, solver, nu, folder):
    x = [(0, 0), (1, 0), (0, 1), (1, 1)][: len(cells) + 2]
    domain = me.Domain(from_arrays(x, cells), SIDES, {"body": everywhere})
    bcs = [me.Traction("all", lambda x: ufl.as_matrix([[x[1], 0], [0, 0]]))]
    problem = me.Problem(domain, {"body": me.Isotropic(E=1, nu=nu)}, bcs=bcs)
    solution = problem.solve(solver=solver)
    assert np.allclose(solution.stress_at([(0.2, 0.3)]), np.diag([0.3, 0]), 0, 1e-9)
    assert integral(solution.stress[0, 0] * solution.dx) == pytest.approx(
        [1 / 6, 1 / 2][len(cells) - 1]
    )
    assert me.error_norms(solution, bcs[0].value).strain_l2 < 1e-8
    assert me.estimate(solution, "incompressible").relative < 1e-8
    solution.write(folder / "few.vtu")
    solution.plot(folder / "few.png")
    held = me.Problem(domain, STEEL, bcs=[me.Displacement("left", (0, 0))], body_force=(0, 1))
    assert len(list(me.adapt(held, max_cells=20, solver=solver))) > 1


def test_constants_are_read_at_each_solve():
    domain = box(2, 2)
    weight = fem.Constant(domain.mesh, 1.0)
    problem = me.Problem(
        domain,
        STEEL,
        bcs=[me.Displacement("left", (0, 0))],
        body_force=lambda x: (0, weight * x[0]),
    )
    light = problem.solve()
    weight.value = 2.0
    heavy = problem.solve()
    assert heavy.strain_energy == pytest.approx(4 * light.strain_energy)
    assert me.estimate(heavy).total == pytest.approx(2 * me.estimate(light).total)


def test_boundaries_from_indices_and_later_names():
    msh = mesh.create_unit_square(COMM, 3, 3, ghost_mode=mesh.GhostMode.none)
    domain = me.Domain(msh, {"left": mesh.locate_entities_boundary(msh, 1, plane(0, 0))})
    named = domain.with_names({"right": plane(0, 1)})
    assert (domain.boundaries, named.boundaries, named.mesh) == (["left"], ["left", "right"], msh)
    assert cantilever(named).solve().strain_energy == pytest.approx(
        cantilever(box(2, 3)).solve().strain_energy
    )
