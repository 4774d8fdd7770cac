"""Finite peaks and their bands, and stresses that are averaged over a length."""

import json

import numpy as np
import pytest
from helpers import COMM, MESHES, PARTS, STEEL, box, cantilever, data, read_script, ring, write
from notches import problem_of, random_bar

import ufl

import dolfinx_mixedelas as me
from dolfinx_mixedelas import analytic
from dolfinx_mixedelas.cli.main import main

PLANE = me.Isotropic(E=1, nu=0.3, plane="stress")
# The highest finite von Mises stress on "p", from NGSolve's elements of degree 8, and whether
# there is a singular corner too
KNOWN = {
    "hole": (3.02129, False),
    "ellipse": (41.9314, False),
    "u_notch": (11.0387, False),
    "v_notch": (29.7709, False),
    "fillet": (6.17854, False),
    "two_notches": (5.99873, False),
    "hidden_corner": (6.664, True),
    "blunt_corner": (None, True),
    "two_metals": (None, True),
}


def holds(result, value):
    return result.lower <= value <= result.upper


def highest_finite(result):
    return next(spot for spot in result.spots if not spot.singular)


def pulled(name, element, **options):
    domain = me.read_mesh(PARTS / "peaks" / f"{name}.geo", COMM, **options)
    softer = me.Isotropic(E=0.55, nu=0.33, plane="stress")
    material = {"A": PLANE, "B": softer} if name == "two_metals" else PLANE
    bcs = [me.Roller(["l", "b"]), me.Traction("r", (1, 0))]
    return me.Problem(domain, material, bcs=bcs, element=element)


def settled(problem, quantity, tol, **options):
    *_, last = me.adapt(problem, goals={"peak": quantity}, tol=tol, max_cells=5000, **options)
    assert last.converged and last.num_cells <= 5000
    return last.results["peak"]


@pytest.mark.parametrize("element, tol", [("ADG", 0.05), ("ADG", 0.01), ("JM", 0.05), ("JM", 0.01)])
@pytest.mark.parametrize("name", KNOWN)
def test_plane_notches(name, element, tol):
    coarse = {"facets_per_turn": 8} if (element == "JM") == (tol == 0.01) else {}
    quantity = me.PeakStress(None if name == "two_metals" else "p")
    result = settled(pulled(name, element, **coarse), quantity, tol)
    value, is_singular = KNOWN[name]
    assert result.singular == is_singular and not result.guaranteed
    if value:
        spot = highest_finite(result)
        assert holds(spot, value) and spot.half_width <= tol * spot.value


@pytest.mark.parametrize("seed, known", data("notches.json")["peaks"].items())
def test_random_notches(seed, known, folder):
    bar = random_bar(int(seed))
    problem = problem_of(bar, folder / "bar.geo", COMM, "ADG")
    result = settled(problem, me.PeakStress(), 0.02 if problem.domain.dim == 2 else 0.1)
    assert result.singular == bool(bar.corners)
    assert known is None or holds(highest_finite(result), known)


def test_spots_say_what_and_where_they_are():
    sharp, blunt = settled(pulled("two_notches", "ADG"), me.PeakStress(), 0.02).spots[:2]
    assert sharp.place == "the boundary 'p', a fillet of radius 0.004"
    assert sharp.point == pytest.approx([1, 0.95], abs=1e-3)
    assert blunt.place.endswith("radius 0.1") and blunt.point == pytest.approx([3, 0.8], abs=0.02)
    # Over a length, the deep notch is the worse.
    assert sharp.value > blunt.value > blunt.averaged > sharp.averaged and sharp.over == 0.08


def test_a_singular_place_alone_asks_for_no_cells():
    steps = list(me.adapt(pulled("two_metals", "ADG"), goals={"p": me.PeakStress()}, tol=0.05))
    assert len(steps) == 1 and steps[0].converged


@pytest.mark.parametrize("options", [{}, {"tol": 0.01, "marking": "maximum"}])
def test_a_peak_improves_without_aiming(options):
    problem, goals = pulled("u_notch", "ADG", facets_per_turn=8), {"p": me.PeakStress("p")}
    first, *_, last = (
        s.results["p"] for s in me.adapt(problem, goals=goals, max_cells=400, **options)
    )
    assert holds(first, 11.0387) and holds(last, 11.0387) and last.half_width < first.half_width / 3


@pytest.mark.parametrize("element", ["JM", "ADG"])
def test_the_peak_of_le1(element):
    bcs = [me.Roller(["AB", "CD"]), me.Pressure("outer", -10)]
    material = me.Isotropic(E=210e3, nu=0.3, plane="stress")
    problem = me.Problem(me.read_mesh(MESHES / "le1.geo", COMM), material, bcs=bcs, element=element)
    goals = {"inner": me.PeakStress("inner"), "anywhere": me.PeakStress(measure="max_principal")}
    *_, last = me.adapt(problem, goals=goals, tol=0.01)
    for result in last.results.values():
        assert holds(result, 92.658) and result.half_width <= 0.01 * result.value
        assert not result.singular and not result.guaranteed
        assert result.point == pytest.approx([2000, 0], abs=20)


@pytest.mark.serial
def test_the_lug_has_a_peak_in_its_hole_and_a_singular_wall():
    bcs = [me.Displacement("wall", (0, 0, 0)), me.Traction("hole", (0, -10, 0))]
    domain = me.read_mesh(MESHES / "lug.geo", COMM, facets_per_turn=8)
    goals = {"hole": me.PeakStress("hole"), "all": me.PeakStress()}
    *_, last = me.adapt(me.Problem(domain, STEEL, bcs=bcs, element="ADG"), goals=goals, tol=0.03)
    hole, anywhere = last.results.values()
    assert last.converged and holds(hole, 108.4) and not hole.singular
    assert hole.place.endswith("a hole of radius 10")
    assert anywhere.singular and anywhere.place == "the edge of the support 'wall'"
    assert holds(highest_finite(anywhere), 108.4)


@pytest.mark.parametrize("nu", [0.3, 0.5])
def test_the_measures_in_lames_cylinder(nu, folder):
    bcs = [me.Roller("cuts"), me.Pressure("inner", 3)]  # σ_r, σ_θ = 1 ∓ 4 / r², and σ_zz = 2ν
    material = me.Isotropic(E=1, nu=nu)
    solution = me.Problem(ring(folder, 0.15), material, bcs=bcs, element="ADG").solve()
    von_mises = (48 + (1 - 2 * nu) ** 2) ** 0.5
    known = {"von_mises": von_mises, "tresca": 8, "max_principal": 5, "min_principal": -3}
    for measure, value in known.items():
        result = me.evaluate(solution, me.PeakStress(measure=measure))
        assert holds(result, value) and result.half_width < 0.03 * abs(value)


@pytest.mark.serial
def test_the_bore_of_a_pipe(folder):
    script = """Cylinder(1) = {0, 0, 0, 0, 0, 20, 100, Pi / 2};
    Cylinder(2) = {0, 0, 0, 0, 0, 20, 50};
    BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};"""
    cuts = me.near((75, 0, 10), (0, 75, 10), (53, 53, 0), (53, 53, 20))
    bore = me.near((35.355, 35.355, 10))
    domain, bcs = read_script(folder, script, facets_per_turn=8), [me.Roller(cuts)]
    problem = me.Problem(domain, STEEL, bcs=[*bcs, me.Pressure(bore, 100)], element="ADG")
    assert holds(settled(problem, me.PeakStress(bore), 0.02), 100 / 3 * 48.16**0.5)


def test_a_stress_of_zero_ends_the_run_at_once():
    material = me.Isotropic(E=2e5, nu=0.3, alpha=1e-5)
    problem = me.Problem(box(3, 2), material, bcs=[me.Roller("left")], temperature=100)
    (step,) = me.adapt(problem, goals={"peak": me.PeakStress()}, tol=0.02)
    assert step.converged and holds(step.results["peak"], 0) and step.results["peak"].upper < 1e-5


@pytest.mark.parametrize("element", ["JM", "ADG"])
def test_a_thin_skin_of_temperature(element, folder):
    script = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 100, 100};
    Physical Curve("sides") = {2, 4}; Physical Surface("block") = {1};"""
    problem = me.Problem(
        me.read_mesh(write(folder / "block.geo", script), COMM, facets_per_turn=8),
        me.Isotropic(E=2e5, nu=0.3, alpha=1.2e-5, plane="stress"),
        bcs=[me.Roller("sides")],
        temperature=lambda x: 20 + 800 * ufl.exp(-((x[1] / 0.01) ** 2)),
        element=element,
    )
    goals = {"mean": me.MeanStress(None, "xx"), "peak": me.PeakStress()}
    *_, last = me.adapt(problem, goals=goals, tol=0.01, max_cells=5000)
    mean, peak = last.results.values()  # σ_xx = -E α T
    assert last.converged and not peak.singular and holds(peak, 2.4 * 820)
    assert mean.guaranteed and holds(mean, -2.4 * (20 + 0.04 * np.pi**0.5))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("measure", ["von_mises", "tresca", "max_principal", "min_principal"])
def test_the_average_in_bending_is_the_stress_at_the_centroid(dim, measure):
    sign, length = -1 if measure == "min_principal" else 1, 0.3
    load = me.Pressure(["left", "right"], lambda x: -sign * x[1])
    material = PLANE if dim == 2 else STEEL
    solution = me.Problem(box(dim, 2, seed=1), material, bcs=[load], element="ADG").solve()
    result = me.evaluate(solution, me.PeakStress(measure=measure, over=length))
    depth = length * (4 / (3 * np.pi) if dim == 2 else 3 / 8)
    assert result.point[1] == pytest.approx(1) and result.guaranteed and not result.singular
    assert holds(result, sign * (1 - depth)) and result.half_width < 2e-3


def test_the_average_at_a_sharp_corner_is_finite_and_guaranteed():
    angles, weights = (0.75 * np.pi * own for own in np.polynomial.legendre.leggauss(60))
    rays, power = np.column_stack([np.cos(angles), np.sin(angles)]), 1.544483737
    on_circle = [analytic.lshape_stress(ufl.as_vector(ray.tolist())) for ray in rays]
    on_circle = np.array(
        [[[float(s[i, j]) for i in range(2)] for j in range(2)] for s in on_circle]
    )

    def exact(centre):  # By rays from the corner, which is inside the disc
        reach = rays @ centre + np.sqrt((rays @ centre) ** 2 + 0.1**2 - centre @ centre)
        integral = np.tensordot(weights * reach**power / power, on_circle, 1)
        return np.linalg.eigvalsh(integral)[-1] / (weights @ reach**2 / 2)

    domain = me.read_mesh(MESHES / "lshape.geo", COMM)
    bcs = [me.Traction("outer", analytic.lshape_stress)]
    goals = {"corner": me.PeakStress(measure="max_principal", over=0.1)}
    steps = list(me.adapt(me.Problem(domain, PLANE, bcs=bcs, element="ADG"), goals=goals, tol=0.01))
    for result in (step.results["corner"] for step in steps):
        assert result.guaranteed and not result.singular and holds(result, exact(result.point))
    assert steps[-1].converged and steps[-1].num_cells < 2000
    assert result.upper > exact(np.zeros(2))


def test_the_command_leads_with_the_highest_finite_peak(folder, capsys):
    case = f"""mesh = "{PARTS}/peaks/hidden_corner.geo"
    element = "ADG"
    material = {{ E = 1, nu = 0.3, plane = "stress" }}
    boundary = {{ l.roller = true, b.roller = true, r.traction = [1, 0] }}
    result.peak.peak = true
    result.least = {{ peak = true, measure = "min principal" }}
    result.mean = {{ peak = "p", over = 0.05, measure = "tresca" }}
    adapt.tol = 0.05"""
    assert main(["solve", str(write(folder / "c.toml", case)), "--out", str(folder / "out")]) == 0
    peak, least, mean = json.loads((folder / "out" / "summary.json").read_text())[
        "results"
    ].values()
    notch, corner = peak["spots"][:2]
    assert peak["singular"] and peak["upper"] is None and least["lower"] is None
    assert notch["lower"] < 6.664 < notch["upper"] and corner["place"] == "an inside corner"
    assert (
        mean["guaranteed"] and mean["over"] == 0.05 and mean["point"][0] == pytest.approx(3, 0.01)
    )
    if COMM.rank == 0:
        lines = capsys.readouterr().out.split("\npeak = ")[1].splitlines()
        assert lines[0].startswith("6.6") and "a fillet of radius 0.05" in lines[0]
        assert lines[1].startswith("  also singular") and "Model the fillet" in lines[1]


def test_an_average_in_rubber_is_guaranteed_unless_it_sees_the_pressure():
    solution = cantilever(box(2, 4), me.Isotropic(E=1, nu=0.5), element="ADG").solve()
    shear, principal = (
        me.evaluate(solution, me.PeakStress(measure=measure, over=0.2))
        for measure in ("von_mises", "max_principal")
    )
    assert shear.guaranteed and "incompressible" in principal.reason
