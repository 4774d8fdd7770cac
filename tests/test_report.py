"""What an engineer reads: safety factors, the answers, forces across interfaces, and the grid."""

import json
import re
from dataclasses import replace
from html import unescape

import numpy as np
import pytest
from helpers import COMM, MESHES, STEEL, box, cantilever, write
from test_command_line import CASE, solve, summary

import dolfinx_mixedelas as me
from dolfinx_mixedelas.report import charts
from dolfinx_mixedelas.report.answers import answers
from dolfinx_mixedelas.report.conditions import Conditions
from dolfinx_mixedelas.report.summary import Outcome, history_row
from dolfinx_mixedelas.report.wording import quantity_words
from dolfinx_mixedelas.units import SYSTEMS
from dolfinx_mixedelas.writing.pictures import new_figure

HALVES = {"near": lambda x: x[0] < 0.5 + 1e-9, "far": lambda x: x[0] > 0.5 - 1e-9}


def two_bars(dim, strengths):
    """Side by side and stretched alike, with the stresses 3 and 1."""
    layers = {"low": lambda x: x[1] < 0.5 + 1e-9, "high": lambda x: x[1] > 0.5 - 1e-9}
    materials = {
        name: me.Isotropic(E=E, nu=0, strength=strength)
        for name, E, strength in zip(layers, (300, 100), strengths, strict=True)
    }
    bcs = [me.Roller("left"), me.Displacement("right", (0.01, *[None] * (dim - 1)))]
    return me.Problem(box(dim, 2, **layers), materials, bcs=bcs).solve()


@pytest.mark.parametrize(("dim", "over"), [(2, None), (3, None), (2, 0.1)])
@pytest.mark.parametrize(
    ("strengths", "stress", "factor"),
    [((12, 6), 3, 4), ((12, 2), 1, 2), ((None, 2), 3, None), ((None, None), 3, None)],
)
def test_the_worst_spot_is_the_least_safe(dim, over, strengths, stress, factor):
    peak = me.evaluate(two_bars(dim, strengths), me.PeakStress(over=over))
    if over and factor:  # A ball around the weaker material's rim is half in the other.
        stress, factor = 2, strengths[1] / 2
    assert peak.value == pytest.approx(stress, 0.02 if over else 1e-6)
    assert peak.safety_factor == peak.spots[0].safety_factor
    if factor is None:
        assert peak.safety_factor is None
    else:
        assert peak.safety_factor[0] <= factor <= peak.safety_factor[1] < 1.3 * factor
        assert peak.safety_factor[0] == peak.strength / peak.upper


def test_safety_factors_of_a_compression_and_of_a_singular_place():
    material, domain = me.Isotropic(E=1, nu=0.3, strength=10), box(2, 3)
    pushed = me.Problem(domain, material, bcs=[me.Roller("left"), me.Pressure("right", 2)]).solve()
    least = me.evaluate(pushed, me.PeakStress(measure="min_principal"))
    assert least.safety_factor == pytest.approx((5, 5))
    clamp = me.evaluate(cantilever(domain, material).solve(), me.PeakStress())
    assert clamp.singular and clamp.safety_factor == (0, 10 / clamp.averaged)
    with pytest.raises(me.InputError, match="strength must be a positive number"):
        me.Orthotropic(E=(1, 1, 1), nu=(0, 0, 0), G=(1, 1, 1), strength=0)


@pytest.mark.parametrize(
    ("strength", "place", "answer"),
    [
        (5, "true", "Yes, by a factor of 2.49"),  # From the unsafe end, and rounded down
        (5, '"right"', "Yes where assessed, by a factor of 2.49"),
        (5, 'true\nmeasure = "max_principal"', "Yes where assessed, by a factor of 2.49"),
        (2, "true", "Undecided"),
        (1.9, "true", "No"),
        (None, "true", "Not assessed"),
    ],
)
def test_does_it_hold(strength, place, answer, folder):
    material = "E = 100\ndensity = 3" + f"\nstrength = {strength}" * bool(strength)
    assert solve(folder, CASE.replace("E = 100", material) + f"[result.a]\npeak = {place}") == 0
    found = summary(folder)
    assert answers(found)[0].answer == answer
    assert (found["volume"], found["mass"]) == pytest.approx((1, 3))
    assert found["max_displacement"] == pytest.approx(np.hypot(0.02, 0.0025))
    factors = strength and pytest.approx([strength / 2] * 2)
    assert found["results"]["a"]["safety_factor"] == factors


@pytest.mark.parametrize(("strength", "answer"), [(6, "Probably, with"), (0.5, "Probably not")])
def test_the_stress_beside_a_clamp_decides_if_there_is_no_finite_peak(strength, answer, folder):
    """A beam's root has M / W = 0.6, which plane strain makes a von Mises stress of 0.53."""
    beam = "Point(1) = {0, 0, 0}; Extrude{10, 0, 0}{Point{1};} Extrude{0, 1, 0}{Line{1};}\n"
    write(folder / "beam.geo", beam)
    case = f"""mesh = "beam.geo"
        element = "ADG"
        material = {{ E = 1e3, nu = 0.3, strength = {strength} }}
        boundary.wall = {{ near = [0, 0.5], displacement = [0, 0] }}
        boundary.tip = {{ near = [10, 0.5], force = [0, 0.01] }}
        result.peak.peak = true
        result.sag = {{ displacement = "tip", direction = [0, 1] }}
        adapt.tol = 1e-3"""
    assert solve(folder, case) == 0
    found = summary(folder)
    assert len(found["history"]) > 1 and 0.5 < found["results"]["peak"]["beside"]["value"] < 0.7
    holds, worst, *_ = answers(found)
    assert holds.answer.startswith(answer) and worst.answer == "At a singular place"


def test_the_mean_normal_displacement_of_a_bore_is_lames(folder):
    ring = """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};
        BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"""
    domain, bore = me.read_mesh(write(folder / "ring.geo", ring + "\n"), COMM), me.near((1, 0))
    material = me.Isotropic(E=1, nu=0.3, plane="stress")
    solution = me.Problem(domain, material, bcs=[me.Pressure(bore, 1)], element="ADG").solve()
    for where, exact in ((bore, -(5 / 3 + 0.3)), (me.near((2, 0)), 4 / 3)):
        found = me.evaluate(solution, me.MeanDisplacement(where, "normal"))
        assert found.guaranteed and found.lower < exact < found.upper < found.lower + 5e-3
    with pytest.raises(me.InputError, match='or "normal"'):
        me.evaluate(solution, me.MeanDisplacement(bore, "radial"))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("numbers", [(1, 2), (10, 2)])
def test_the_force_across_an_interface_is_that_on_the_lower_region(dim, numbers):
    domain = box(dim, 2).with_names(regions=dict(zip(numbers, HALVES.values(), strict=True)))
    cuts = {
        name: domain.skeleton.cell_facets[is_on]
        for name, axis in (("joint", 0), ("across", 1))
        for is_on in [np.isclose(facet_corners(domain)[..., axis], 0.5).all(axis=2)]
    }
    force, weight = np.array([1.0, 2, 3])[:dim], -np.eye(dim)[1]
    bcs = [me.Displacement("left", [0] * dim), me.Force("right", force)]
    solution = me.Problem(domain.with_names(cuts), STEEL, bcs=bcs, body_force=weight).solve()
    sign = 1 if numbers[0] < numbers[1] else -1  # The far half hangs on the near one.
    assert solution.reaction("joint") == pytest.approx(sign * (force + weight / 2))
    about_z = np.ravel(solution.moment("joint", [0.5] * dim))[-1]
    assert about_z == pytest.approx(sign * (0.5 * 2 - 0.25 * 0.5))
    with pytest.raises(me.InputError, match="not between two regions"):
        solution.reaction("across")
    with pytest.raises(me.InputError, match="has no interval"):
        me.evaluate(solution, me.Reaction("joint", force))


def facet_corners(domain):
    others = [np.delete(np.arange(domain.dim + 1), facet) for facet in range(domain.dim + 1)]
    return domain.maps.vertices[:, others]


@pytest.mark.parametrize("dim", [2, 3])
def test_loads_and_reactions_are_told_in_words_and_balance(dim):
    rng, material = np.random.default_rng(dim), me.Isotropic(E=1, nu=0.3, density=2)
    force, gravity, at = rng.normal(size=(3, dim))
    bcs = [
        me.Displacement("left", (0, *[None] * (dim - 1))),
        me.Spring("bottom", 3, 1),
        me.Pressure("bottom", 0.5),  # On a support, so it is no part of the reaction
    ]
    problem = me.Problem(box(dim, 2, seed=3), material, bcs=bcs, gravity=gravity)
    cases = {"pull": me.LoadCase(bcs=[me.Force("right", force, at=at)]), "sum": {"pull": 1.5}}
    found = Conditions(problem.solve_cases(cases)["sum"].fields, SYSTEMS["mm"])
    pressure, weight, pull, loads, held, foundation, reactions = found.rows
    assert pressure.words == "A pressure of 0.5 MPa" and pull.words.endswith(", times 1.5")
    assert held.words.startswith("Held still, but free along y") and "3 MPa/mm" in foundation.words
    force, gravity, at, centre = (
        np.pad(v, (0, 3 - dim)) for v in (force, gravity, at, [0.5] * dim)
    )
    assert pull.force == pytest.approx(1.5 * force)
    assert pull.moment == pytest.approx(1.5 * np.cross(at, force))
    assert weight.moment == pytest.approx(np.cross(centre, 2 * gravity))
    assert loads.force == pytest.approx(1.5 * force + 2 * gravity + [0, 0.5, 0])
    assert reactions.force == pytest.approx(-loads.force)
    assert reactions.moment == pytest.approx(-loads.moment)
    arrows = np.array(found.marks[0]["arrows"])
    assert np.allclose(arrows, np.eye(dim)[1]) and all(found.marks[0]["pushes"])


def visible_text(path):
    return unescape(
        re.sub(r"<[^>]*>", " ", path.read_text().split("<body>")[1].split("<script")[0])
    )


def test_a_solution_writes_the_report(folder):
    domain = me.read_mesh(MESHES / "cook.geo", COMM, unit="m")
    material = me.Isotropic(E=250e6, nu=0.3, density=1000, strength=1e6)
    bcs = [me.Displacement("wall", (0, 0)), me.Traction("tip", lambda x: (0, x[1]))]
    goals = {"lift": me.MeanDisplacement("tip", (0, 1))}
    steps = list(me.adapt(me.Problem(domain, material, bcs=bcs), goals=goals, max_cells=1))
    steps += me.adapt(me.Problem(domain.refine(), material, bcs=bcs), goals=goals, max_cells=1)
    steps[-1].solution.report(folder / "steps.html", steps=steps)
    text = visible_text(folder / "steps.html")
    assert "The units are m, N, Pa" in text and "1.44e+06 kg per m" in text
    assert "mean displacement of 'tip'" in text and "over the meshes" in text
    steps[0].solution.report(folder / "alone.html")
    assert "the edge of the support 'wall'" in visible_text(folder / "alone.html")
    with pytest.raises(me.InputError, match="end with the one that has this solution"):
        steps[0].solution.report(folder / "wrong.html", steps=steps)
    with pytest.raises(me.InputError, match=r"must end in \.html"):
        steps[0].solution.report(folder / "part.step")


def test_a_solutions_report_has_the_commands_warnings(folder):
    domain = me.read_mesh(MESHES / "cook.geo", COMM, unit="mm")
    material, bcs = me.Isotropic(E=2e11, nu=0.3, density=8e-9), [me.Displacement("wall", (0, 0))]
    problem = me.Problem(domain, material, bcs=bcs, gravity=(0, -9.81))
    for tol, is_missed in ((1e-6, True), (0.9, False)):
        steps = list(me.adapt(problem, tol=tol, max_cells=1))
        steps[-1].solution.report(folder / "page.html", {}, steps=steps)
        text = visible_text(folder / "page.html")
        assert ("No tolerance was reached" in text) == is_missed
    assert "E = 2e+11 MPa is implausible" in text and "For the Earth's" in text


@pytest.mark.parametrize("joins", [False, True])
def test_separate_parts_are_told_unless_rigid_faces_join_them(joins, folder):
    squares = "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {0, 2, 0, 1, 1};"
    write(folder / "two.geo", f'SetFactory("OpenCASCADE"); {squares}\n')
    ends = [[1, 0.5], [1, 2.5]] if joins else [1, 0.5]
    case = f"""mesh = "two.geo"
        material = {{ E = 1e3, nu = 0.3 }}
        boundary.wall = {{ near = [[0, 0.5], [0, 2.5]], displacement = [0, 0] }}
        boundary.end = {{ near = {ends}, rigid = true, force = [1, 0] }}"""
    assert solve(folder, case) == 0
    assert any("2 separate parts" in text for text in summary(folder)["warnings"]) != joins


def test_a_plane_rotation_is_told_with_its_sign():
    assert quantity_words(me.RigidMotion("a", about=-1), SYSTEMS["mm"]).endswith("(0, 0, -1)")


@pytest.mark.parametrize("table", ['[case.""]', '[case.a]\n[combination.""]\na = 2'])
def test_a_load_case_may_have_an_empty_name(table, folder):
    assert solve(folder, CASE + table) == 0
    assert "" in json.loads((folder / "out" / "summary.json").read_text())["cases"]


@pytest.mark.parametrize(("finite", "drawn"), [((1, None, 3), (1, np.nan, 3)), ((1, None), (9, 9))])
def test_a_peaks_chart_keeps_to_one_kind_of_spot(finite, drawn):
    solution = cantilever(box(2, 4)).solve()
    clamp = me.evaluate(solution, me.PeakStress())
    plain = me.evaluate(solution, me.PeakStress("right"))

    def row(value):
        spots = (clamp, *[replace(plain, value=value)] * bool(value))
        peak = replace(clamp, spots=spots, beside=replace(clamp.beside, value=9))
        outcome = Outcome(solution.fields, me.estimate(solution), {"a": peak})
        return history_row(outcome, SYSTEMS["mm"])["results"]["a"]

    (axes,) = new_figure(1)[1]
    charts._draw_result(axes, range(len(finite)), [*map(row, finite)], SYSTEMS["mm"])
    assert np.array_equal(axes.lines[0].get_ydata(), drawn, equal_nan=True)


def test_a_report_with_ranks_that_own_no_cell(folder):
    cantilever(box(2, 1)).solve().report(folder / "tiny.html")
    assert "All reactions" in visible_text(folder / "tiny.html")


@pytest.mark.parametrize("dim", [2, 3])
def test_the_pyvista_grid_is_the_file(dim, folder):
    pyvista = pytest.importorskip("pyvista")
    solution = cantilever(box(dim, 2, seed=1), element="ADG").solve()
    solution.write(folder / "fields.vtu", estimator=None)
    grid, read = solution.to_pyvista(), pyvista.read(folder / "fields.vtu")
    assert np.array_equal(grid.points, read.points) and np.array_equal(grid.cells, read.cells)
    assert all(np.array_equal(grid[name], read[name]) for name in read.point_data)
    assert grid.warp_by_vector().n_cells == (dim + 1) * solution.domain.num_cells
