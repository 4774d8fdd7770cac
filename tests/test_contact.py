"""Contact: exact solutions, references from elsewhere, and what must hold for any problem."""

import json

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from helpers import COMM, STEEL, box, everywhere, from_arrays, plane, read_script, true_error, write
from test_assemblies import step
from test_constraints import with_planes

import ufl
from dolfinx import fem, mesh

import dolfinx_mixedelas as me
from dolfinx_mixedelas.cli.main import main
from dolfinx_mixedelas.core.parallel import largest
from dolfinx_mixedelas.elements import simplex
from dolfinx_mixedelas.estimators.certificate import certificate
from dolfinx_mixedelas.geometry.interfaces import neighbours
from dolfinx_mixedelas.solver import contact as active_set

STRIP = """Point(1) = {0, 0, 0}; Point(2) = {4, 0, 0}; Point(3) = {4, 1, 0}; Point(4) = {0.5, 1, 0};
Point(5) = {0, 1, 0}; Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 1}; Curve Loop(1) = {1:5}; Plane Surface(1) = {1};"""
LUG = """Rectangle(1) = {0, 0, 0, 40, 20}; Disk(2) = {40, 0, 0, 20}; Disk(3) = {40, 0, 0, 10};
Rectangle(4) = {0, -30, 0, 70, 30}; BooleanUnion(5) = {Surface{1}; Delete;}{Surface{2}; Delete;};
BooleanDifference(6) = {Surface{5}; Delete;}{Surface{3, 4}; Delete;};"""


def blocks(dim, n=2, seed=1):
    """The unit box, in two halves along x."""
    domain = box(dim, n, seed, jitter=0, one=lambda x: x[0] < 0.51, two=lambda x: x[0] > 0.49)
    return with_planes(domain, joint=plane(0, 0.5))


def with_interface(domain):
    regions = neighbours(domain)
    return domain.with_names({"fit": domain.skeleton.cell_facets[regions.own != regions.other]})


def on_circle(radius, centre=0.0):
    return lambda x: np.isclose(np.hypot(x[0] - centre, x[1]), radius)


def strip(folder):
    names = {
        "base": plane(1, 0),
        "axis": plane(0, 0),
        "load": lambda x: (x[1] > 0.99) & (x[0] < 0.51),
    }
    bcs = [me.Roller("axis"), me.Pressure("load", 1), me.Contact("base")]
    return read_script(folder, STRIP).with_names(names), STEEL, bcs


def lug(folder):
    names = {"base": on_circle(10, 40), "axis": plane(1, 0), "load": plane(0, 0)}
    bcs = [me.Roller("axis"), me.Traction("load", (-10, 0)), me.Contact("base")]
    material = me.Isotropic(E=210_000, nu=0.3, plane="stress")
    return read_script(folder, LUG).with_names(names), material, bcs


# The energies are from NGSolve's elements of degree 5, and are good to a unit in the last digit.
@pytest.mark.parametrize("element", ["JM", "ADG"])
@pytest.mark.parametrize(("case", "energy", "length"), [(strip, 0.180857, 1), (lug, 0.5312, 15.5)])
def test_reference_energies(case, energy, length, element, folder):
    domain, material, bcs = case(folder)
    steps = list(me.adapt(me.Problem(domain, material, bcs=bcs, element=element), tol=0.005))
    for each in steps:
        lower, upper = each.estimate.energy_bounds
        assert lower - 1e-6 < energy < upper + 1e-6
    last, joint = steps[-1], steps[-1].solution.contact("base")
    assert last.converged and last.num_cells < 5000
    assert joint.area == pytest.approx(length, 0.06)
    assert joint.passes <= steps[0].solution.contact("base").passes

    # Under loads alone, the excess of the energy is at least the squared error.
    *_, finest = me.adapt(me.Problem(domain, material, bcs=bcs, element="ADG"), tol=5e-4)
    error = (2 * (last.solution.strain_energy - finest.solution.strain_energy)) ** 0.5
    assert error < last.estimate.total < 2.5 * error


@pytest.mark.parametrize("sliding", [True, False])
@pytest.mark.parametrize("solver", ["direct", "iterative", "block"])
@pytest.mark.parametrize(("dim", "element"), [(2, "ADG"), (3, "JM")])
def test_a_uniform_pressure_crosses_an_interface_exactly(dim, element, solver, sliding):
    """The second block is held by contact alone, and may slide and turn on the first."""
    bcs = [
        me.Roller("left"),
        me.Pressure("right", 2),
        me.Contact("joint", gap=0.25, sliding=sliding),
    ]
    materials = {"one": STEEL, "two": me.Isotropic(E=2, nu=0.1) if sliding else STEEL}
    solution = me.Problem(blocks(dim), materials, bcs=bcs, element=element).solve(solver=solver)
    points, expected = np.random.default_rng(0).uniform(size=(9, dim)), -2 * np.diag(np.eye(dim)[0])
    assert np.abs(solution.stress_at(points) - expected).max() < 1e-9
    joint, estimate = solution.contact("joint"), me.estimate(solution)
    assert joint.force == pytest.approx(expected[0], abs=1e-9)
    assert (joint.area, joint.friction, joint.pressure) == pytest.approx((1, 0, 2), abs=1e-8)
    assert estimate.guaranteed and estimate.relative < 1e-7
    before, after = solution.displacement_at([(0.5 + s, 0.3, 0.3)[:dim] for s in (-1e-5, 1e-5)])
    assert before[0] - after[0] == pytest.approx(0.25, abs=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_gap_closes_before_it_carries(dim):
    for push, force in ((0.1, 0), (0.5, 0.3)):
        moved = me.Displacement("right", (-push, *[None] * (dim - 1)))
        bcs = [moved, me.Contact("left", gap=0.2)]
        solution = me.Problem(box(dim, 2, seed=1), me.Isotropic(E=1, nu=0), bcs=bcs).solve()
        assert solution.contact("left").force[0] == pytest.approx(force, abs=1e-12)
        assert solution.contact("left").area == pytest.approx(np.sign(force), abs=1e-12)
        lower, upper = me.estimate(solution).energy_bounds
        assert lower - 1e-12 <= force**2 / 2 <= upper < force**2 / 2 + 1e-9


@pytest.mark.parametrize("dim", [2, 3])
def test_shrink_fit(dim, folder):
    """Lamé's pressure is E δ (b² - a²) / (2 a b²), for a radial interference δ."""
    kind, shape = ("Surface", "Disk({}) = {{0, 0, 0, {}}};")
    if dim == 3:
        kind, shape = ("Volume", "Cylinder({}) = {{0, 0, 0, 0, 0, 20, {}}};")
    script = f"{shape.format(1, 50)} {shape.format(2, 75)}"
    script += f"BooleanFragments{{{kind}{{1, 2}}; Delete;}}{{}}"
    domain = with_interface(read_script(folder, script, facets_per_turn=12))
    material = me.Isotropic(E=210_000, nu=0.3, **({"plane": "stress"} if dim == 2 else {}))
    fit = me.Contact("fit", gap=-0.05)  # Nothing else holds either part.
    solution = me.Problem(domain, material, bcs=[fit], element="ADG").solve()
    joint, estimate = solution.contact(fit.where), me.estimate(solution)
    assert joint.normal_force / joint.area == pytest.approx(58.333, 1e-3)
    assert joint.area == pytest.approx(100 * np.pi * 20 ** (dim - 2), 1e-3)
    lower, upper = estimate.energy_bounds
    assert lower < 58.3333 * joint.area * 0.05 / 2 < upper
    assert estimate.relative < 0.03


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.serial)])
def test_hertz(dim, folder):
    """A cylinder or a sphere of radius 1 on a rigid plane. The zone is 1/20 of the body."""
    size, modulus = 0.05, 1 / (1 - STEEL.nu**2)
    peak = modulus * size / 2 if dim == 2 else 2 * modulus * size / np.pi
    force = np.pi / 2 * size * peak / 2 if dim == 2 else 2 / 3 * np.pi * size**2 * peak / 4
    shape = "Rectangle(1) = {0, 0, 0, 1, 1};" if dim == 2 else "Box(1) = {0, 0, 0, 1, 1, 1};"
    fields = """Field[1] = MathEval; Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
    Field[1].F = "0.02 + 0.7 * Max(Sqrt(x * x + y * y + z * z) - 0.05, 0)";"""
    names = {f"cut{axis}": plane(axis, 0) for axis in range(dim)} | {"far": plane(0, 1)}
    domain = read_script(folder, f"{shape} {fields} Mesh {dim};").with_names(names)
    contact = me.Contact("cut0", gap=lambda x: (ufl.dot(x, x) - x[0] ** 2) / 2)
    bcs = [contact, me.Roller([f"cut{axis}" for axis in range(1, dim)]), me.Pressure("far", force)]
    solution = me.Problem(domain, STEEL, bcs=bcs, element="ADG").solve()
    assert -solution.stress_at([np.zeros(dim)])[0, 0, 0] == pytest.approx(peak, 0.02)
    assert solution.contact("cut0").pressure == pytest.approx(peak, 0.02)
    assert me.estimate(solution).guaranteed


def bolted(where, **options):
    """A bolt and a sleeve of two halves are bars with ν = 0, under a rigid head."""
    whole = mesh.create_unit_square(MPI.COMM_SELF, 4, 4)
    x, cells = whole.geometry.x[:, :2], whole.geometry.dofmaps[0]
    cells = cells[abs(x[cells, 1].mean(axis=1) - 0.375) > 0.125]
    regions = {"bolt": lambda x: x[1] < 0.3, "foot": lambda x: (x[1] > 0.3) & (x[0] < 0.51)}
    names = {
        "head": plane(0, 1),
        "thread": lambda x: plane(0, 0)(x) & (x[1] < 0.3),
        "seat": lambda x: plane(0, 0)(x) & (x[1] > 0.3),
    }
    domain = me.Domain(from_arrays(x, cells), names, regions)
    domain = with_planes(domain, joint=lambda x: plane(0, 0.5)(x) & (x[1] > 0.3))
    bcs = [me.Rigid("head", rotation=0), me.Displacement("thread", (0, 0))]
    bcs += [me.Contact(where, **options), *[me.Roller("seat")] * (where == "joint")]
    return me.Problem(
        domain, {"bolt": me.Isotropic(E=2, nu=0), None: me.Isotropic(E=3, nu=0)}, bcs=bcs
    )


@pytest.mark.parametrize("where", ["seat", "joint"])
def test_a_bolt_and_its_sleeve_follow_the_joint_diagram(where):
    """Their stiffnesses are 0.5 and 1.5, so the joint opens at 4/3 of the preload."""
    loads = (0, 1, 3.9, 4.1, 8)
    cases = {"unit": me.LoadCase(bcs=[me.Force("head", (1, 0))])}
    solutions = bolted(where, preload=3).solve_cases(cases | {f: {"unit": f} for f in loads})
    for load in loads:
        joint = solutions[load].contact(where)
        assert joint.normal_force == pytest.approx(max(3 - 0.75 * load, 0), abs=1e-10)
        assert joint.interference == pytest.approx(3 / 0.5 + 3 / 1.5)
        bolt = -solutions[load].reaction("thread")[0]
        assert bolt == pytest.approx(max(3 + 0.25 * load, load))
        estimate = me.estimate(solutions[load])
        assert estimate.guaranteed and estimate.relative**2 < 1e-14  # It has the term 2 ∫ p s.


def test_mistakes():
    held = me.Displacement("left", (0, 0))
    mistakes = {
        "Nothing resists the preload on 'joint'": [held, me.Contact("joint", preload=1)],
        "can have no other support": [held, me.Contact("left")],
        "a Contact of its own": [me.Contact(["left", "joint"])],
        "must be positive": [me.Contact("left", preload=-1)],
        "True or False": [me.Contact("left", sliding=0.2)],
        "gap of the contact on 'left' must be a number": [me.Contact("left", gap=(1, 0))],
    }
    for message, bcs in mistakes.items():
        with pytest.raises(me.InputError, match=message):
            me.Problem(blocks(2), STEEL, bcs=bcs).solve()
    with pytest.raises(me.InputError, match="not the boundary of a Contact"):
        me.Problem(blocks(2), STEEL, bcs=[held]).solve().contact("left")


def test_an_unsettled_contact_is_never_returned(folder, monkeypatch):
    monkeypatch.setattr(active_set, "_MOST_PASSES", 2)
    domain, material, bcs = strip(folder)
    with pytest.raises(me.SolverError, match="did not settle"):
        me.Problem(domain, material, bcs=bcs).solve()


def test_results(folder):
    """The deflection under the only load is guaranteed. Any other says that it is an estimate."""
    domain, material, bcs = strip(folder)
    problem = me.Problem(domain, material, bcs=bcs, element="ADG")
    goals = {
        "sinks": me.MeanDisplacement("load", (0, -1)),
        "slips": me.MeanDisplacement("load", (1, 0)),
    }
    first, *_, last = me.adapt(problem, goals=goals, tol=1e-5)
    for each in (first, last):
        assert each.results["sinks"].guaranteed
        assert (
            each.results["sinks"].lower - 4e-6 < 4 * 0.180857 < each.results["sinks"].upper + 4e-6
        )
        assert "to stay closed where it is" in each.results["slips"].reason
    assert last.converged
    assert first.results["slips"].lower < last.results["slips"].value < first.results["slips"].upper
    again = me.evaluate(first.solution, goals["sinks"])
    assert again.guaranteed and again.value == pytest.approx(first.results["sinks"].value)
    assert me.evaluate(first.solution, me.Reaction("axis", (1, 0))).value == pytest.approx(
        0, abs=1e-9
    )


def test_the_edge_of_a_punch_is_singular_and_lifting_off_is_not(folder):
    domain, material, bcs = strip(folder)
    bent = me.Problem(domain, material, bcs=bcs, element="ADG").solve()
    assert not any(spot.singular for spot in me.evaluate(bent, me.PeakStress()).spots)
    bcs = [me.Roller("axis"), me.Contact("load"), me.Pressure("base", 1)]
    punched = me.Problem(domain, material, bcs=bcs, element="ADG").solve()
    (edge,) = (spot for spot in me.evaluate(punched, me.PeakStress()).spots if spot.singular)
    assert edge.point == pytest.approx([0.5, 1])


def test_loads_that_lift_a_part_are_refused():
    bcs = [me.Displacement("left", (0, 0)), me.Contact("joint")]
    with pytest.raises(me.InputError, match=r"lift the part 'two' .* along \(1, 0\)\."):
        me.Problem(blocks(2), STEEL, bcs=[*bcs, me.Pressure("right", -1)]).solve()
    tipping = me.Force("right", (-1, 0), at=(1, 1.2))
    with pytest.raises(me.InputError, match=r"lift the part 'two' .* turn it about \(0, 0, 1\)"):
        me.Problem(blocks(2), STEEL, bcs=[*bcs, tipping]).solve()
    with pytest.raises(me.InputError, match=r"Nothing resists a force of \(0, 1\)"):
        me.Problem(blocks(2), STEEL, bcs=[*bcs, me.Traction("right", (-1, 1))]).solve()


def test_a_block_that_nearly_tips_gets_the_cells_that_it_needs():
    bcs = [me.Contact("bottom", sliding=False), me.Force("top", (0.49, -1))]
    problem = me.Problem(box(2, 2), STEEL, bcs=bcs)
    with pytest.raises(me.SolverError, match="near to tipping"):
        problem.solve()
    joint = next(me.adapt(problem)).solution.contact("bottom")
    assert joint.area < 0.1 and joint.friction == pytest.approx(0.49)


def test_a_burr_between_the_nodes_is_found():
    gap = me.Contact("bottom", gap=lambda x: -0.01 * ufl.exp(-(((x[0] - 0.3) / 0.003) ** 2)))
    problem = me.Problem(box(2, 1), STEEL, bcs=[gap, me.Pressure("top", 1e-3)], element="ADG")
    estimate = me.estimate(problem.solve())
    assert "varies too fast" in estimate.reason and estimate.relative > 1


@pytest.mark.serial
def test_a_cone_in_its_seat(folder):
    """It is free to turn, and its coarse cells fold once they follow the model more closely."""

    def build(occ):
        plug = occ.addCone(0, 0, 0, 0, 0, 20, 6, 10)
        occ.cut([(3, occ.addCylinder(0, 0, 0, 0, 0, 20, 20))], [(3, plug)], removeTool=False)

    domain = with_interface(me.read_mesh(step(folder / "a.step", build), COMM, facets_per_turn=8))
    bcs = [me.Displacement(me.near((15, 0, 0)), (0, 0, 0)), me.Contact("fit")]
    bcs.append(me.Force(me.near((0, 0, 20)), (0, 0, -1)))
    solution = me.Problem(domain, STEEL, bcs=bcs, element="ADG").solve()
    (faces,), discrete = solution.fields.model.contacts, solution.fields.discrete
    openings = faces.openings_of(solution.fields.model, discrete.pinned_trace)
    assert np.abs(openings * faces.closed).max(initial=0) < 1e-12
    assert solution.contact("fit").normal_force == pytest.approx(np.hypot(1, 5), 0.01)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    dim, sliding = 2 + (seed % 4 == 3), bool(seed % 3)
    domain = blocks(dim, 6 - 2 * (dim - 1), seed)
    a, b, c = rng.uniform(-0.3, 0.3, 3) * (seed % 2)
    where = rng.choice(["joint", "left"])
    at = (1, *rng.uniform(0.15, 0.85, dim - 1))
    force = np.append(-1, rng.uniform(-0.1, 0.1, dim - 1) * (not sliding))
    k = [fem.Constant(domain.mesh, float(value)) for value in (a, b, c)]
    gap = (lambda x: k[0] + k[1] * x[1] + 9 * k[2] * (x[1] - 0.5) ** 2) if seed % 2 else 0
    bcs = [me.Contact(where, gap=gap, sliding=sliding), me.Force("right", force, at=at)]
    bcs += [me.Displacement("left", np.zeros(dim))] * (where == "joint")
    moduli, nu = 10 ** rng.uniform(-1, 1, 2), rng.choice([0, 0.3, 0.45, 0.5])
    materials = {
        name: me.Isotropic(E=E, nu=nu) for name, E in zip(domain.regions, moduli, strict=True)
    }
    return me.Problem(
        domain, materials, bcs=bcs, element="JM" if dim == 3 else rng.choice(["JM", "ADG"])
    )


def least_distance(solution):
    """That which U leaves between the faces, at many points."""
    model, displacement = solution.fields.model, certificate(solution.fields).displacement
    (faces,), degree = model.contacts, displacement.start.degree
    sides, points = faces.facets.sides, simplex.lattice(model.dim - 1, 17)
    values = displacement.on_boundaries()[sides.cells]
    table = simplex.tabulate(simplex.lagrange(model.dim, degree), simplex.on_facets(points))[0]
    normals = faces.facets.normals.at(points)
    closing = np.vecdot(table[sides.facets][..., : values.shape[1]] @ values, normals)
    if faces.facets.is_interface:  # Both sides must look at the same points.
        order = np.lexsort(np.moveaxis(faces.facets.positions(points).round(9), 2, 0))
        closing = np.take_along_axis(closing, order, axis=1)
        gaps = np.take_along_axis(faces.gaps(model, points), order, axis=1)
        return -largest(COMM, np.minimum(gaps - 2 * faces.facets.agreed(closing), 0))
    return -largest(COMM, np.minimum(faces.gaps(model, points) - closing, 0))


@pytest.mark.parametrize("seed", range(12))
def test_random_problems(seed):
    problem = random_problem(seed)
    brackets = []
    for domain in (problem.domain, problem.domain.refine()):
        solution = problem.with_domain(domain).solve()
        model, estimate = solution.fields.model, me.estimate(solution)
        (faces,) = model.contacts
        assert faces.forces_of(model, solution.fields.discrete.imbalance)[0].min(initial=0) > -1e-8
        assert (
            faces.openings_of(model, solution.fields.discrete.pinned_trace).min(initial=0) > -1e-7
        )
        assert least_distance(solution) > -1e-11
        assert estimate.guaranteed, estimate.reason
        brackets.append(estimate.energy_bounds)
    assert max(lower for lower, _ in brackets) <= min(upper for _, upper in brackets)


@pytest.mark.parametrize(("play", "shift"), [(0.01, 0), (-0.004, 0), (0.01, 0.006)])
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.serial)])
def test_a_pin_gets_its_play_from_the_cad_model(dim, play, shift, folder):
    def build(occ):
        def round_part(x, radius):
            if dim == 2:
                return 2, occ.addDisk(x, 0, 0, radius, radius)
            return 3, occ.addCylinder(x, 0, 0, 0, 0, 4, radius)

        occ.cut([round_part(0, 10)], [round_part(0, 5)])
        round_part(shift, 5 - play)

    path = step(folder / "pin.step", build)
    domain = with_interface(me.read_mesh(path, COMM, bond=0.03, facets_per_turn=12))
    model = me.Problem(domain, STEEL, bcs=[me.Contact("fit", gap=0.001)]).model
    (faces,), points = model.contacts, simplex.lattice(dim - 1, 3)
    expected = 0.001 + play - shift * faces.facets.positions(points)[..., 0] / 5
    assert largest(COMM, faces.gaps(model, points) - expected) < 3e-5
    assert faces.facets.is_fitted


def test_ranks_without_a_cell():
    x, cells = [(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)]
    names, regions = {"right": plane(0, 1), "bottom": plane(1, 0)}, {"low": lambda x: x[1] <= x[0]}
    domain = with_interface(me.Domain(from_arrays(x, cells), names | {"all": everywhere}, regions))
    bcs = [me.Contact("fit"), me.Contact("bottom"), me.Roller("right"), me.Pressure("all", 1)]
    solution = me.Problem(domain, STEEL, bcs=bcs).solve()
    assert solution.contact("fit").force == pytest.approx([1, -1])
    assert solution.contact("bottom").normal_force == pytest.approx(0, abs=1e-12)
    assert me.estimate(solution).relative < 1e-6


def test_a_joint_that_does_not_slip_needs_friction():
    bcs = [me.Contact("bottom", sliding=False), me.Force("top", (0.3, -2))]
    joint = me.Problem(box(2, 4, seed=1), STEEL, bcs=bcs).solve().contact("bottom")
    assert (*joint.force, joint.friction) == pytest.approx((-0.3, 2, 0.15))


def test_a_load_on_the_faces_themselves():
    bcs = [me.Contact("bottom", sliding=False), me.Pressure("top", 3), me.Pressure("bottom", 1)]
    solution = me.Problem(box(2, 2), STEEL, bcs=bcs).solve()
    assert solution.contact("bottom").normal_force == pytest.approx(2)


def test_a_press_fit_carries_a_torque(folder):
    """A hub on a rigid shaft has Lamé's pressure, and a shear that falls as 1 / r²."""
    script = "Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};"
    script += "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"
    domain = read_script(folder, script, facets_per_turn=12)
    domain = domain.with_names({"bore": on_circle(1), "rim": on_circle(2)})
    bcs = [me.Contact("bore", gap=-0.01, sliding=False), me.Force("rim", (0, 0), moment=0.004)]
    problem = me.Problem(domain, me.Isotropic(E=1, nu=0), bcs=bcs, element="ADG")
    pressure, shear = 0.01 * 3 / 5, 0.004 / (2 * np.pi)

    def exact(x):
        radial, square = x / ufl.sqrt(ufl.dot(x, x)), ufl.dot(x, x)
        around = ufl.perp(radial)
        hoop = 4 / square * (ufl.outer(around, around) - ufl.outer(radial, radial))
        twist = 2 * ufl.sym(ufl.outer(radial, around)) / square
        return pressure / 3 * (ufl.Identity(2) + hoop) + shear * twist

    solution = problem.solve()
    estimate, error = me.estimate(solution), true_error(solution, exact)
    assert estimate.guaranteed and error < estimate.total < 2 * error
    assert solution.contact("bore").friction == pytest.approx(shear / pressure, 2e-3)


def test_friction_against_twisting():
    """A uniform pressure on the unit square has the mean distance (√2 + asinh 1) / 6."""
    bcs = [me.Contact("left", sliding=False), me.Force("right", (-1, 0, 0), moment=(1e-3, 0, 0))]
    solution = me.Problem(box(3, 2), me.Isotropic(E=1, nu=0), bcs=bcs, element="ADG").solve()
    lever = (np.sqrt(2) + np.arcsinh(1)) / 6
    assert solution.contact("left").friction == pytest.approx(1e-3 / lever, 0.01)


CASE = """mesh = "part.geo"
unit = "mm"
element = "ADG"
material = { E = "1 MPa", nu = 0.3 }
boundary.axis = { near = [[0, 0.5]], roller = true }
boundary.load = { near = [[0.2, 1]] }
boundary.base = { near = [[2, 0]], contact = CONTACT }
case.once.boundary.load.pressure = 1
combination.twice.once = 2
"""


def solved_case(folder, contact):
    write(folder / "part.geo", STRIP)
    case = write(folder / "case.toml", CASE.replace("CONTACT", contact))
    assert main(["solve", str(case), "--out", str(folder / "out")]) == 0
    return json.loads((folder / "out" / "summary.json").read_text())


def test_an_open_joint_that_carries_shear_is_told(folder):
    bcs = [me.Roller("right"), me.Contact("left", gap=1, sliding=False), me.Force("top", (0, 1e-3))]
    solution = me.Problem(box(2, 2), STEEL, bcs=bcs).solve()
    assert solution.contact("left").friction == np.inf
    solution.report(folder / "a.html", {})
    assert "is open, and still carries shear" in (folder / "a.html").read_text()


def test_the_command_reports_the_contact(folder):
    cases = solved_case(folder, '{ gap = "x**2", sliding = "true" }')["cases"]
    once, twice = (cases[name]["contacts"]["base"] for name in ("once", "twice"))
    assert (once["force"], twice["force"]) == (pytest.approx([0, 0.5]), pytest.approx([0, 1]))
    assert 0.4 < once["area"] < twice["area"] < 1 and once["whole_area"] == pytest.approx(4)

    grid = meshio.read(folder / "out" / cases["twice"]["file"])
    states, pressures = grid.cell_data["contact"][0].ravel(), grid.point_data["contact_pressure"]
    nodes = grid.cells[0].data[states > 0]
    on_base = nodes[np.abs(grid.points[nodes, 1]) < 1e-6]
    assert set(states) == {0, 1, 2} and not pressures[grid.cells[0].data[states < 2]].any()
    assert pressures[on_base, 0] == pytest.approx(-grid.point_data["stress"][on_base, 1], abs=1e-5)
