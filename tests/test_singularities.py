"""Where the stress is infinite, and how fast it grows there, from the first mesh alone."""

import numpy as np
import pytest
from helpers import COMM, MESHES, STEEL, box, cantilever, plane, read_script, transformed
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

import ufl

import dolfinx_mixedelas as me
from dolfinx_mixedelas import analytic
from dolfinx_mixedelas.materials import law_of
from dolfinx_mixedelas.results.wedges import Wedge, cone_rate, wedge_growth


def stiffness(dim, nu=0.3, E=1.0):
    root = law_of(me.Isotropic(E=E, nu=nu), dim).stiffness_root(1e6)
    return root.T @ root


def peak(problem, where=None):
    return me.evaluate(problem.solve(), me.PeakStress(where))


def singular_spots(result):
    return [spot for spot in result.spots if spot.singular]


@pytest.mark.parametrize("seed", range(6))
def test_wedges_have_williams_exponents(seed):
    rng, dim = np.random.default_rng(seed), 2 + seed % 2
    angle, nu = rng.uniform(1.02, 2) * np.pi, rng.uniform(0.1, 0.45)
    free, laws = np.zeros((2, dim, dim)), stiffness(dim, nu)[None]
    order = brentq(lambda x: np.sin(x * angle) + x * np.sin(angle), 0.49, np.pi / angle)
    assert wedge_growth(Wedge(np.array([angle]), laws, free)).rate == pytest.approx(1 - order, 1e-5)

    kappa, clamped = 3 - 4 * nu, np.array([np.eye(dim), 0 * np.eye(dim)])
    order = brentq(
        lambda x: kappa * np.sin(x * np.pi / 2) ** 2 - (kappa + 1) ** 2 / 4 + x**2, 0.5, 0.99
    )
    found = wedge_growth(Wedge(np.array([np.pi / 2]), laws, clamped))
    assert found.rate == pytest.approx(1 - order, 1e-5)


def test_a_wedge_does_not_depend_on_how_it_is_cut_into_sectors():
    laws, free = np.array([stiffness(3)] * 3), np.zeros((2, 3, 3))
    found = wedge_growth(Wedge(np.array([0.3, 2.0, 1.5 * np.pi]), laws, free))
    assert found.rate == pytest.approx(1 - 0.544483737, 1e-6)
    assert not wedge_growth(Wedge(np.array([0.3, 2.0, 2 * np.pi]), laws, None)).rate


def test_a_jump_in_shear_gives_flamants_logarithm():
    found = wedge_growth(Wedge(np.array([np.pi]), stiffness(2)[None], np.zeros((2, 2, 2))))
    shear, pressure = np.abs(found.logarithm[..., :2]).max(axis=(0, 1))
    assert not found.rate and shear == pytest.approx(2 / np.pi) and pressure < 1e-8
    # Under the end of a pressure, the normal stress goes from -1 to 0.
    assert np.abs(found.turning[..., 1]).max() == pytest.approx(0.5, 1e-3)


def test_only_a_cone_that_points_into_the_body_is_singular():
    rates = [cone_rate(np.radians(angle), stiffness(3)) for angle in (45, 90, 120, 175)]
    assert rates[:2] == [0, 0] and 0.1 < rates[2] < 0.3 and rates[3] < 0.02


@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize("element", ["JM", "ADG"])
def test_the_corner_of_the_l_shape_is_singular(element, nu):
    domain = me.read_mesh(MESHES / "lshape.geo", COMM)
    bcs = [me.Traction("outer", analytic.lshape_stress)]
    result = peak(me.Problem(domain, me.Isotropic(E=1, nu=nu), bcs=bcs, element=element))
    assert result.singular and result.upper == np.inf and result.point.tolist() == [0, 0]
    assert result.rate == pytest.approx(1 - 0.544483737, 1e-4)
    assert result.place == "an inside corner" and "Model the fillet" in result.reason


@pytest.mark.parametrize("dim", [2, 3])
def test_a_clamps_edge_counts_once_in_any_position_and_unit(dim):
    turn = Rotation.random(rng=1).as_matrix() if dim == 3 else [[0.6, -0.8], [0.8, 0.6]]
    domain = transformed(box(dim, 2, seed=3), 1e-4 * np.array(turn))
    bcs = [me.Displacement("left", np.zeros(dim)), me.Pressure("right", 1)]
    (spot,) = singular_spots(peak(me.Problem(domain, STEEL, bcs=bcs)))
    assert spot.place == "the edge of the support 'left'"
    assert spot.rate == pytest.approx(0.2888, abs=1e-4) and spot.averaged > 0


def test_only_the_places_on_the_boundary_count():
    problem = cantilever(box(2, 4))
    assert peak(problem, "top").singular and not peak(problem, "right").singular
    assert not peak(cantilever(box(2, 4), me.Isotropic(E=1, nu=0))).singular


def test_ranks_without_cells_find_the_same():
    result = peak(cantilever(box(2, 1), element="ADG"))
    assert result.singular and result.point[0] == 0


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("is_shear", [False, True])
def test_a_load_that_ends_on_a_flat_face(dim, is_shear):
    domain = box(dim, 2).with_names({"half": lambda x: plane(1, 1)(x) & (x[0] < 0.51)})
    load = me.Traction("half", np.eye(dim)[0]) if is_shear else me.Pressure("half", 1)
    bcs = [me.Spring("bottom", 1, 1), load]
    result = peak(me.Problem(domain, STEEL, bcs=bcs), "half")
    assert result.singular == is_shear
    assert not is_shear or (result.rate, result.place) == (0, "the end of a load")


@pytest.mark.parametrize("measure", ["von_mises", "max_principal"])
@pytest.mark.parametrize("element", ["JM", "ADG"])
def test_a_peak_at_the_end_of_a_load_ends_the_run_with_a_warning(element, measure):
    problem = cantilever(box(2, 4), element=element)
    goals = {"end": me.PeakStress("right", measure)}
    with pytest.warns(UserWarning, match="where a load ends"):
        steps = list(me.adapt(problem, goals=goals, tol=0.01))
    assert steps[-1].num_cells < 300 and not steps[-1].converged
    assert not steps[-1].results["end"].singular


def test_supports_that_disagree():
    bcs = [me.Displacement("left", (0, 0)), me.Displacement("top", (1, 0))]
    result = peak(me.Problem(box(2, 2), STEEL, bcs=bcs))
    assert result.rate == 1 and result.point.tolist() == [0, 1]


@pytest.mark.parametrize("nu, is_singular", [(0.45, True), (0.003, False)])
def test_where_materials_meet_the_surface(nu, is_singular):
    domain = box(2, 4, near=lambda x: x[0] < 0.51, far=lambda x: x[0] > 0.49)
    # With equal ν / E, both narrow alike.
    materials = {
        "near": me.Isotropic(E=1, nu=nu, plane="stress"),
        "far": me.Isotropic(E=100, nu=0.3, plane="stress"),
    }
    result = peak(me.Problem(domain, materials, bcs=[me.Pressure(["left", "right"], -1)]))
    assert result.singular == is_singular
    assert result.point[0] == 0.5 if is_singular else result.value == pytest.approx(1)


def test_a_corner_that_carries_no_stress_is_not_singular():
    domain = me.read_mesh(MESHES / "lshape.geo", COMM).with_names({"all": lambda x: x[0] < 9})
    material = me.Isotropic(E=1, nu=0.3, plane="stress")
    result = peak(me.Problem(domain, material, bcs=[me.Pressure("all", 2)]))
    assert not result.singular and result.value == pytest.approx(2)


def test_a_narrow_load_is_not_taken_for_a_singularity():
    narrow = me.Pressure("top", lambda x: ufl.exp(-(((x[0] - 0.47) / 0.004) ** 2)))
    problem = me.Problem(box(2, 2), STEEL, bcs=[me.Roller("bottom"), narrow], element="ADG")
    *_, last = me.adapt(problem, goals={"top": me.PeakStress("top")}, tol=0.02)
    assert not last.results["top"].singular
    # On a half-plane, σ_xx = σ_yy = -1 and σ_zz = -0.6 under the load.
    assert last.results["top"].value == pytest.approx(0.4, 0.03)


@pytest.mark.parametrize("tool, is_singular", [("Cone", True), ("Sphere", False)])
def test_the_tip_of_a_drilled_pit(tool, is_singular, folder):
    shape = {"Cone": "{0.5, 0.5, 1.1, 0, 0, -0.3, 0.4, 0}", "Sphere": "{0.5, 0.5, 1.1, 0.3}"}
    script = f"""Box(1) = {{0, 0, 0, 1, 1, 1}}; {tool}(2) = {shape[tool]};
    BooleanDifference(3) = {{Volume{{1}}; Delete;}}{{Volume{{2}}; Delete;}};"""
    domain = read_script(folder, script, facets_per_turn=8)
    ends = me.near((0, 0.5, 0.5), (1, 0.5, 0.5))
    result = peak(me.Problem(domain, STEEL, bcs=[me.Pressure(ends, -1)]))
    assert result.singular == is_singular
    if is_singular:
        assert result.place == "the tip of a pit" and 0.15 < result.rate < 0.3
        assert result.point == pytest.approx([0.5, 0.5, 0.8])


def test_a_mesh_files_kinks_are_not_the_parts(folder):
    script = """Rectangle(1) = {0, 0, 0, 9, 9}; Disk(2) = {0, 0, 0, 1};
    BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"""
    straight = read_script(folder, script, facets_per_turn=24).curved_to(1)
    names = {"left": plane(0, 0), "bottom": plane(1, 0), "right": plane(0, 9)}
    bcs = [me.Roller(["left", "bottom"]), me.Pressure("right", -1)]
    material = me.Isotropic(E=1, nu=0.3, plane="stress")
    problem = me.Problem(me.Domain(straight.mesh, names), material, bcs=bcs, element="ADG")
    with pytest.warns(UserWarning, match="facets meet at an angle"):
        steps = list(me.adapt(problem, goals={"peak": me.PeakStress()}, tol=0.01))
    result = steps[-1].results["peak"]
    assert len(steps) < 4 and not steps[-1].converged
    assert not result.singular and result.lower < 3.1 < result.upper
