"""The guarantee for ordinary models: pins, sleeves, kinked loads, thin skins and slender bodies."""

import numpy as np
import pytest
from helpers import (
    COMM,
    MESHES,
    STEEL,
    box,
    data,
    plane,
    read_script,
    ring,
    transformed,
    true_error,
)
from mixtures import checks, random_mixture

import ufl
from dolfinx import fem

import dolfinx_mixedelas as me

serial = pytest.mark.serial
LUG = """Rectangle(1) = {0, -20, 0, 40, 40}; Disk(2) = {40, 0, 0, 20}; Disk(3) = {40, 0, 0, 10};
BooleanUnion(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
BooleanDifference(5) = {Surface{4}; Delete;}{Surface{3}; Delete;};"""


def holds(result, value, slack=0.0):
    assert result.guaranteed, result.reason
    return result.lower - slack <= value <= result.upper + slack


def sleeve(dim, stiffness):
    """Lamé's body of radii 1 and 2 with a unit pressure in it: its stress, and u at the radii."""
    mu = 1 / 2.6
    bulk = dim * 0.3 / (1.3 * 0.4) + 2 * mu
    radii = np.array([[1.0], [2.0]])
    moved = np.hstack([radii, radii ** (1 - dim)])
    radial = np.hstack([bulk + 0 * radii, -2 * mu * (dim - 1) / radii**dim])
    a, b = np.linalg.solve([radial[0], radial[1] / stiffness + moved[1]], [-1, 0])

    def stress(x):
        square, identity = ufl.dot(x, x), ufl.Identity(dim)
        falling = (identity - dim * ufl.outer(x, x) / square) / square ** (dim / 2)
        return bulk * a * identity + 2 * mu * b * falling

    return stress, moved @ [a, b]


@pytest.mark.parametrize(
    ("dim", "element", "tol", "stiffness"),
    [
        *[(2, "JM", 5e-3, k) for k in (np.inf, 1e3)],
        *[(2, "ADG", 3e-4, k) for k in (np.inf, 1, 1e12)],
        (3, "JM", 0.06, 1e12),
        pytest.param(3, "ADG", 0.02, np.inf, marks=serial),
    ],
)
def test_lame_in_a_frictionless_sleeve(dim, element, tol, stiffness, folder):
    stress, (inner, outer) = sleeve(dim, stiffness)
    is_rigid = stiffness == np.inf
    energy = np.pi / 4 * (inner - (0 if is_rigid else stiffness * outer**2 * 2 ** (dim - 1)))
    support = me.Roller("outer") if is_rigid else me.Spring("outer", stiffness)
    bcs = [me.Roller("cuts"), me.Pressure("inner", 1), support]
    problem = me.Problem(ring(folder, 0.9, dim), STEEL, bcs=bcs, element=element)
    for step in me.adapt(problem, tol=tol):
        assert step.estimate.guaranteed, step.estimate.reason
        assert step.estimate.energy_bounds[0] < energy < step.estimate.energy_bounds[1]
    error = true_error(step.solution, stress)
    assert step.converged and error < step.estimate.total < 2 * error
    shift = me.evaluate(step.solution, me.MeanDisplacement("inner", np.eye(dim)[0]))
    assert holds(shift, inner * (2 / np.pi if dim == 2 else 1 / 2))
    assert shift.upper - shift.lower < tol * shift.value


@pytest.mark.parametrize("support", [me.Roller("outer"), me.Spring("outer", 1e9)])
def test_a_whole_cylinder_in_a_sleeve_is_free_to_turn(support, folder):
    script = """Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};
    BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"""
    names = {"inner": me.near((1, 0)), "outer": me.near((2, 0))}
    domain = read_script(folder, script, facets_per_turn=8).with_names(names)
    stress, (inner, _) = sleeve(2, np.inf)
    problem = me.Problem(domain, STEEL, bcs=[support, me.Pressure("inner", 1)], element="ADG")
    for step in me.adapt(problem, tol=1e-3):
        assert step.estimate.energy_bounds[0] < np.pi * inner < step.estimate.energy_bounds[1]
    assert 1 < step.estimate.total / true_error(step.solution, stress) < 2


def plane_lug(folder):
    names = {"wall": plane(0, 0), "hole": me.near((49, 0))}
    return read_script(folder, LUG, facets_per_turn=8).with_names(names)


@pytest.mark.parametrize(
    ("dim", "element", "tol"),
    [(2, "JM", 0.02), (2, "ADG", 0.01), pytest.param(3, "ADG", 0.04, marks=serial)],
)
def test_the_lug_with_a_bearing(dim, element, tol, folder):
    energy = data("guarantee.json")["lug"][str(dim)]
    solid = dim == 3
    domain = (
        me.read_mesh(MESHES / "lug.geo", COMM, facets_per_turn=8) if solid else plane_lug(folder)
    )
    bcs = [me.Displacement("wall", np.zeros(dim)), me.Bearing("hole", (3, -4, 0)[:dim])]
    for step in me.adapt(me.Problem(domain, STEEL, bcs=bcs, element=element), tol=tol):
        assert step.estimate.guaranteed, step.estimate.reason
        assert step.estimate.energy_bounds[0] < energy < step.estimate.energy_bounds[1]
    error = np.sqrt(2 * (step.solution.strain_energy - energy))
    assert error < step.estimate.total < 2 * error


def test_a_reversed_bearing_pushes_on_the_other_half(folder):
    material = me.Isotropic(E=2e5, nu=0.3, plane="stress")
    bcs = [me.Displacement("wall", (0, 0))]
    cases = {"push": me.LoadCase(bcs=[me.Bearing("hole", (-1000, 0))]), "pull": {"push": -1}}
    problem = me.Problem(plane_lug(folder), material, bcs=bcs, element="ADG")
    *_, last = me.adapt(problem, goals={"peak": me.PeakStress("hole")}, cases=cases, tol=0.01)
    peak = last.cases["pull"].results["peak"]
    assert peak.lower < 159.4 < peak.upper and last.cases["pull"].estimate.guaranteed


@pytest.mark.parametrize("dim", [2, 3])
def test_a_bearing_on_a_bore_that_is_cut_in_half(dim, folder):
    script = (
        LUG
        + """Rectangle(6) = {-1, 0, 0, 70, 30};
    BooleanIntersection(7) = {Surface{5}; Delete;}{Surface{6}; Delete;};"""
    )
    script += "Extrude {0, 0, 4} {Surface{7};}" * (dim == 3)
    names = {"wall": plane(0, 0), "cut": plane(1, 0), "hole": me.near((40, 9, 2)[:dim])}
    domain = read_script(folder, script).with_names(names)
    bcs = [me.Roller("wall"), me.Bearing("hole", (2500, 0, 0)[:dim])]
    solution = me.Problem(domain, STEEL, bcs=[*bcs, me.Roller("cut")], element="ADG").solve()
    assert solution.reaction("hole")[:2] == pytest.approx([2500, 5000 / np.pi], 1e-4)
    assert me.estimate(solution).guaranteed
    normal, highest = np.array([0.8, 0.6, 0])[:dim], 2500 / (2.5 * np.pi) / 4 ** (dim - 2)
    stress = solution.stress_at([10 * normal + (40, 0, 2)[:dim]])[0]
    assert stress @ normal == pytest.approx(-0.8 * highest * normal, abs=0.01 * highest)
    with pytest.raises(me.InputError, match="needs the whole half of the bore"):
        me.Problem(domain, STEEL, bcs=[me.Displacement("wall", np.zeros(dim)), bcs[1]]).solve()


@pytest.mark.parametrize("element", ["JM", "ADG"])
def test_a_heated_slab_has_the_energy_of_its_stress_across_the_plane(element):
    domain = transformed(box(2, 3), 100 * np.eye(2))
    material = me.Isotropic(E=2e5, nu=0.3, alpha=1e-5, plane="strain")
    solution = me.Problem(domain, material, temperature=100, element=element).solve()
    low, high = me.estimate(solution).energy_bounds
    assert low <= 1000 <= high < low + 1e-6 and solution.strain_energy == pytest.approx(1000)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_thin_skin_on_large_cells_is_seen(dim):
    domain = transformed(box(dim, 10 if dim == 2 else 2), 100 * np.eye(dim))
    material = me.Isotropic(
        E=2e5, nu=0.3, alpha=1.2e-5, **({"plane": "stress"} if dim == 2 else {})
    )
    problem = me.Problem(
        domain,
        material,
        bcs=[me.Roller(["left", "right"])],
        temperature=lambda x: 20 + 800 * (1 - ufl.erf(x[1] / 0.01)),
    )
    mean, exact = me.evaluate(problem.solve(), me.MeanStress(None, "xx")), -48 - 0.192 / np.pi**0.5
    assert holds(mean, exact) and mean.value == pytest.approx(exact, abs=0.01)


def test_a_thin_skin_of_load_is_seen():
    bcs = [me.Displacement("bottom", (0, 0))]
    problem = me.Problem(
        box(2, 2), STEEL, bcs=bcs, body_force=lambda x: (0, 1e5 * ufl.exp(1e5 * (x[1] - 1)))
    )
    assert holds(me.evaluate(problem.solve(), me.Reaction("bottom", (0, 1))), -1)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=serial)])
def test_loads_with_switches_have_their_exact_totals(dim):
    def ball(x):
        return ufl.conditional(sum((x[i] - 0.45) ** 2 for i in range(dim)) < 0.09, 1, 0)

    loads = [
        (lambda x: abs(x[0] - 0.3), 0.29),
        (lambda x: ufl.max_value(x[0] + x[1] - 1.2, 0), 0.8**3 / 6),
        (lambda x: ufl.min_value(ufl.sign(x[0] - 0.4), 0), -0.4),
        (ball, np.pi * (0.09 if dim == 2 else 0.036)),
    ]
    for load, total in loads:
        problem = me.Problem(
            box(dim, 2, seed=1),
            STEEL,
            bcs=[me.Displacement("left", np.zeros(dim))],
            body_force=lambda x, load=load: ufl.as_vector([load(x), 0, 0][:dim]),
        )
        solution = problem.solve()
        accuracy = 1e-4 if (load, dim) == (ball, 3) else 1e-7
        assert solution.reaction("left")[0] == pytest.approx(-total, accuracy)
        assert holds(me.evaluate(solution, me.Reaction("left", np.eye(dim)[0])), -total)


@pytest.mark.parametrize("slenderness", [100, 1000])
@pytest.mark.parametrize("element", ["JM", "ADG"])
def test_rounding_is_inside_the_interval(element, slenderness):
    """A moment bends a beam into a parabola, which both elements hold exactly."""
    domain = transformed(box(2, 8), np.diag([slenderness, 1]))
    bcs = [me.Displacement("left", (0, 0)), me.Force("right", (0, 0), moment=1)]
    solution = me.Problem(domain, me.Isotropic(E=1, nu=0), bcs=bcs, element=element).solve()
    result, exact = me.evaluate(solution, me.MeanDisplacement("right", (0, 1))), 6 * slenderness**2
    assert holds(result, exact)
    assert element == "JM" or result.upper - result.lower < 1e-4 * exact
    low, high = me.estimate(solution).energy_bounds
    assert low <= 6 * slenderness <= high


@pytest.mark.parametrize("element", ["JM", "ADG"])
def test_the_mean_displacement_of_a_free_body(element):
    """Its adjoint's load is balanced by inertia, which is a residual too."""
    material = me.Isotropic(E=1, nu=0.3, alpha=1, plane="stress")
    problem = me.Problem(
        box(2, 2, seed=2), material, temperature=lambda x: x[0] - 0.5, element=element
    )
    # u = (x² - y², 2 x y) / 2 about the centre, which has no mean and no mean rotation.
    result = me.evaluate(problem.solve(), me.MeanDisplacement("right", (1, 0)))
    assert holds(result, (1 / 4 - 1 / 12) / 2)


def test_a_temperature_with_kinks_inside_the_cells():
    domain, goal = box(2, 3), me.MeanDisplacement("right", (0, 1))
    temperature = fem.Function(fem.functionspace(domain.mesh, ("P", 1)))
    temperature.interpolate(lambda x: 30 * np.sin(3 * x[0]) * x[1])
    material, results = me.Isotropic(E=2, nu=0.3, alpha=0.1), []
    for cells in (domain.refine().refine().refine(), box(2, 2), box(2, 40)):
        bcs = [me.Displacement("left", (0, 0))]
        problem = me.Problem(cells, material, bcs=bcs, temperature=temperature, element="ADG")
        results.append(me.evaluate(problem.solve(), goal))
    known, *others = results
    assert known.guaranteed and all(holds(own, known.value) for own in others)
    assert others[1].upper - others[1].lower < 0.05 * abs(known.value)


@pytest.mark.parametrize(("seed", "known"), data("guarantee.json")["mixtures"].items())
def test_random_mixtures(seed, known, folder):
    mixture, element = random_mixture(int(seed)), ("JM", "ADG")[int(seed) % 3 > 0]
    found = checks(mixture, folder / "plate.geo", COMM, element, known, 4 - mixture.dim)
    assert [own for own in found if own[3] or not own[2]] == []


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("support", [me.Roller("hole"), me.Spring("hole", 1e9, 1)])
def test_ranks_without_a_facet_that_slides(support, dim, folder):
    script = """Rectangle(1) = {0, 0, 0, 12, 1}; Disk(2) = {0.5, 0.5, 0, 0.2};
    BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"""
    script += "Extrude {0, 0, 0.5} {Surface{3};}" * (dim == 3)
    names = {"hole": me.near((0.5, 0.68, 0.2)[:dim]), "end": plane(0, 12)}
    domain = read_script(folder, script, facets_per_turn=8).with_names(names)
    solution = me.Problem(domain, STEEL, bcs=[support, me.Force("end", np.eye(dim)[0])]).solve()
    assert holds(me.evaluate(solution, me.Reaction("hole", np.eye(dim)[0])), -1)


def test_kinks_on_ranks_without_a_cell():
    temperature = fem.Function(fem.functionspace(box(2, 3).mesh, ("P", 1)))
    temperature.interpolate(lambda x: np.abs(x[0] - 1 / 3))
    bcs = [me.Displacement("bottom", (0, 0)), me.Pressure("top", lambda x: abs(x[0] - 0.3))]
    material = me.Isotropic(E=1, nu=0.3, alpha=1)
    solution = me.Problem(box(2, 1), material, bcs=bcs, temperature=temperature).solve()
    assert holds(me.evaluate(solution, me.Reaction("bottom", (0, 1))), 0.29)
