"""Narrow pits and bumps in splines, which a mesh may step over."""

import gmsh
import numpy as np
import pytest
from helpers import COMM, STEEL, everywhere, measure, plane, read_script, write

import dolfinx_mixedelas as me
from dolfinx_mixedelas.core.parallel import on_root

STRIP = """Point(1) = {{0, 0, 0}}; Point(2) = {{100, 0, 0}};
For i In {{0:400}}
  Point(i + 3) = {{100 - i / 4, 40 - {depth} * Exp(-((100 - i / 4 - {at}) / {width})^2), 0}};
EndFor
Line(1) = {{1, 2}}; Line(2) = {{2, 3}}; {kind}(3) = {{3:403}}; Line(4) = {{403, 1}};
Curve Loop(1) = {{1:4}}; Plane Surface(1) = {{1}}; Physical Curve("top") = {{3}};
"""


def strip(depth, at, width, kind="BSpline"):
    """A script, and the area that the pit takes from the strip's 4,000."""
    lost = depth * np.exp(-(((np.arange(401) / 4 - at) / width) ** 2)).sum() / 4
    return STRIP.format(depth=depth, at=at, width=width, kind=kind), lost


def check_found(domain, whole, lost):
    """The mesh has the feature, or its bracket allows for it, or it claims no guarantee.

    Under a uniform pressure the strain energy is in proportion to the volume.
    """
    domain = domain.with_names({"whole": everywhere})
    estimate = me.estimate(me.Problem(domain, STEEL, bcs=[me.Pressure("whole", 1)]).solve())
    if estimate.guaranteed:
        density = 3 * 0.4 / 2 if domain.dim == 3 else 1.3 * 0.4
        assert estimate.energy_bounds[0] < density * (whole - lost) < estimate.energy_bounds[1]
    else:
        assert "follows the curved surface too poorly" in estimate.reason
    return abs(measure(domain) - whole + lost) < 0.1 * abs(lost)


@pytest.mark.parametrize(
    ("script", "stretch", "peak"),
    [
        (strip(1, 47.7, 0.45)[0], 0.0500438, 650),
        (strip(1, 47.3, 0.6, "Spline")[0] + "MeshSize{1:403} = 20;", 0.0500533, 584),
    ],
    ids=["between the samples", "between large cells"],
)
def test_a_pit_in_a_strip(script, stretch, peak, folder):
    names = {"left": plane(0, 0), "right": plane(0, 100), "bottom": plane(1, 0)}
    problem = me.Problem(
        read_script(folder, script, facets_per_turn=8).with_names(names),
        me.Isotropic(E=2e5, nu=0.3, plane="stress"),
        bcs=[me.Roller(["left", "bottom"]), me.Traction("right", (100, 0))],
        element="ADG",
    )
    goals = {"stretch": me.MeanDisplacement("right", (1, 0)), "peak": me.PeakStress("top")}
    for step in me.adapt(problem, goals=goals, tol=0.02):
        found = step.results["stretch"]
        assert found.guaranteed and found.lower - 5e-8 < stretch < found.upper + 5e-8
    assert found.upper - found.lower < 2e-6
    assert step.converged and step.results["peak"].value == pytest.approx(peak, 0.02)


@pytest.mark.parametrize("seed", range(12))
def test_random_features_of_curves(seed, folder):
    rng = np.random.default_rng(seed)
    width, slope = rng.uniform(0.25, 0.7), 10 ** rng.uniform(-2, -1) if seed % 4 == 3 else 1.5
    script, lost = strip(rng.choice([-1, 1]) * slope * width, rng.uniform(5, 95), width)
    script = 'SetFactory("OpenCASCADE");' * bool(seed % 3) + script
    options = {"facets_per_turn": 8} if seed % 2 else {}
    is_found = check_found(
        me.read_mesh(write(folder / "strip.geo", script), COMM, **options), 4000, lost
    )
    assert is_found or slope < 1


def block(path, rng, slope, kind):
    """Write a block of 40 by 40 by 10 with a feature on top, and return the volume that it lacks.

    One control point of a uniform cubic spline is moved. The surface is larger than the face.
    """
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    occ, count = gmsh.model.occ, 97
    places, heights = np.linspace(-4, 44, count), np.full((count, count), 10.0)
    step, (i, j) = places[1] - places[0], rng.integers(20, count - 20, 2)
    depth = rng.choice([-1, 1]) * slope * step
    if kind == "groove":
        heights[i] -= depth
        curve = occ.addBSpline(
            [occ.addPoint(x, -4, z) for x, z in zip(places, heights[:, 0], strict=True)]
        )
        top = occ.extrude([(1, curve)], 0, 48, 0)[1]
    else:
        heights[i, j] -= depth
        points = [
            occ.addPoint(places[a], places[b], heights[a, b]) for b, a in np.ndindex(count, count)
        ]
        top = (2, occ.addBSplineSurface(points, count))
    above = [entity for entity in occ.extrude([top], 0, 0, 10) if entity[0] == 3]
    occ.cut([(3, occ.addBox(0, 0, 0, 40, 40, 15))], above)
    occ.remove(occ.getEntities(0))
    occ.synchronize()
    gmsh.write(str(path))
    gmsh.finalize()
    return depth * step * (40 if kind == "groove" else step)


@pytest.mark.parametrize(
    ("seed", "slope", "kind"),
    [(0, 2, "pit"), (1, 2, "pit"), (2, 0.2, "pit"), (3, 0.1, "groove"), (4, 0.02, "pit")],
)
def test_random_features_of_surfaces(seed, slope, kind, folder):
    path, rng = folder / "block.brep", np.random.default_rng(seed)
    lost = on_root(COMM, lambda: block(path, rng, slope, kind))
    is_found = check_found(me.read_mesh(path, COMM, facets_per_turn=8), 16_000, lost)
    assert is_found or slope < 1


@pytest.mark.serial
def test_a_mesh_that_cannot_be_changed_says_what_it_misses(folder):
    script, lost = strip(1, 47.7, 0.45)
    with pytest.warns(UserWarning, match=r"misses a feature of the model.* at \(4[78]"):
        domain = read_script(folder, script + "Transfinite Curve{1:4} = 6; Mesh 2;")
    assert not check_found(domain, 4000, lost)
    estimate = me.estimate(me.Problem(domain, STEEL, bcs=[me.Displacement("top", (0, 0))]).solve())
    assert not estimate.guaranteed and estimate.geometry_error == pytest.approx(0.9, 0.1)


def test_what_is_trimmed_away_is_no_feature(folder):
    """The spline's surface goes on to pass over the face again."""
    script = """Point(1) = {0, 0, 0}; Point(2) = {10, 0, 0}; Point(3) = {12, 2, 0};
    Point(4) = {10, 4, 0}; Point(5) = {0, 4, 0}; BSpline(1) = {1:5}; Line(2) = {5, 1};
    Curve Loop(1) = {1, 2}; Plane Surface(1) = {1}; Extrude {0, 0, 10} { Surface{1}; }
    Box(2) = {-1, 2, 5, 20, 5, 10}; BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}"""
    domain = read_script(folder, script, facets_per_turn=8).with_names({"whole": everywhere})
    problem = me.Problem(domain, STEEL, bcs=[me.Pressure("whole", 1)], element="ADG")
    assert len(domain.shape.landmarks.points) > 10 and domain.num_cells < 1000
    assert me.estimate(problem.solve()).geometry_error < 0.02
