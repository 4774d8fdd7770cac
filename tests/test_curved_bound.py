"""The guarantee on curved parts, and the tightness of the bound on thin and mixed ones."""

import numpy as np
import pytest
from helpers import (
    COMM,
    MESHES,
    STEEL,
    box,
    read_script,
    ring,
    swirl,
    swirl_stress,
    transformed,
    true_error,
)

import ufl
from dolfinx import fem

import dolfinx_mixedelas as me
from dolfinx_mixedelas.core.parallel import largest
from dolfinx_mixedelas.elements import simplex
from dolfinx_mixedelas.elements.polynomials import Polynomials
from dolfinx_mixedelas.elements.quadrature import split_rule
from dolfinx_mixedelas.estimators import certificate, minimiser
from dolfinx_mixedelas.estimators.oscillation import Correction
from dolfinx_mixedelas.kernels.bases import gradients
from dolfinx_mixedelas.kernels.tables import RowTable

serial = pytest.mark.serial


def lame(dim, nu):
    """The stress of a cylinder or sphere of radii 1 and 2 under a unit pressure, and its energy."""
    c = 1 / (2**dim - 1)

    def stress(x):
        r, along = ufl.sqrt(ufl.dot(x, x)), ufl.outer(x, x) / ufl.dot(x, x)
        return c * (
            ufl.Identity(dim) + (2 / r) ** dim * (ufl.Identity(dim) - dim * along) / (dim - 1)
        )

    moved = c * ((1 + nu) * (1 - 2 * nu + 4) if dim == 2 else 1 - 2 * nu + 4 * (1 + nu))
    return stress, moved * np.pi / 4


@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize(
    ("dim", "element", "tol"),
    [
        (2, "JM", 3e-3),
        (2, "ADG", 2e-4),
        (3, "JM", 0.06),
        pytest.param(3, "ADG", 0.02, marks=serial),
    ],
)
def test_brackets_hold_the_energy_of_the_true_body(dim, element, tol, nu, folder):
    stress, energy = lame(dim, nu)
    bcs = [me.Roller("cuts"), me.Pressure("inner", 1)]
    problem = me.Problem(ring(folder, 0.9, dim), me.Isotropic(E=1, nu=nu), bcs=bcs, element=element)
    for step in me.adapt(problem, tol=tol):
        if step.estimate.guaranteed:
            assert step.estimate.energy_bounds[0] < energy < step.estimate.energy_bounds[1]
    estimate, error = step.estimate, true_error(step.solution, stress)
    assert estimate.guaranteed, estimate.reason
    assert error < estimate.total < 1.8 * error
    assert estimate.geometry_effect < tol * np.sqrt(2 * energy) * 1.01


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_geometrys_error_is_measured(degree, dim, folder):
    bcs = [me.Roller("cuts"), me.Pressure("inner", 1)]
    solution = me.Problem(ring(folder, 0.9, dim), STEEL, bcs=bcs, geometry_degree=degree).solve()
    domain, estimate, misses = solution.domain, me.estimate(solution), []
    for name, radius in (("inner", 1), ("outer", 2)):
        points = domain.maps.on_sides(domain.sides_of(name), simplex.lattice(dim - 1, 20))[0]
        misses.append(largest(COMM, np.linalg.norm(points, axis=2) - radius))
    assert estimate.geometry_error == pytest.approx(max(misses), 0.1)
    assert estimate.guaranteed == (degree > 1)
    assert degree > 1 or "follows the curved surface too poorly" in estimate.reason


@pytest.mark.parametrize("element", ["JM", "ADG"])
def test_a_hot_body_that_cannot_move(element, folder):
    material = me.Isotropic(E=1, nu=0.3, plane="stress", alpha=1)
    bcs = [me.Displacement(["cuts", "inner", "outer"], (0, 0))]
    problem = me.Problem(ring(folder, 0.9), material, bcs=bcs, temperature=1, element=element)
    low, high = me.estimate(problem.solve()).energy_bounds
    assert low < 3 * np.pi / 4 / 0.7 < high < 1.02 * low


def test_ranks_without_a_curved_facet(folder):
    script = """Rectangle(1) = {0, 0, 0, 10, 1}; Disk(2) = {0.5, 0.5, 0, 0.2};
    BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"""
    bcs = [me.Pressure([me.near((0, 0.5)), me.near((10, 0.5))], 1)]
    problem = me.Problem(read_script(folder, script, size=0.25), STEEL, bcs=bcs, element="ADG")
    *_, last = me.adapt(problem, goals={"hole": me.PeakStress(me.near((0.5, 0.68)))}, tol=0.02)
    assert last.estimate.guaranteed and last.converged


def test_a_fine_polygon_is_guaranteed_with_a_wide_bracket(folder):
    bcs = [me.Roller("cuts"), me.Pressure("inner", 1)]
    problem = me.Problem(ring(folder, 0.1), STEEL, bcs=bcs, element="ADG", geometry_degree=1)
    low, high = me.estimate(problem.solve()).energy_bounds
    assert low < lame(2, 0.3)[1] < high < 1.1 * low
    sliding = me.Problem(problem.domain, STEEL, bcs=[*bcs, me.Roller("outer")], geometry_degree=1)
    assert "its cells are straight" in me.estimate(sliding.solve()).reason


@pytest.mark.parametrize("element", ["JM", "ADG"])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_corrected_stress_is_symmetric_and_in_equilibrium(dim, element, folder):
    """Its work on any polynomial of a cell is that of the same tractions and of the true loads."""
    bcs = [me.Roller("cuts"), me.Pressure("inner", 1)]
    problem = me.Problem(
        ring(folder, 0.9, dim), STEEL, bcs=bcs, element=element, body_force=np.ones(dim)
    )
    proof = certificate.certificate(problem.solve().fields)
    model, residual = proof.model, proof.oscillation.residual
    # The integrands are rational, so the test's own rule must be very fine.
    correction, rule = Correction(proof.discrete, residual, True), split_rule(dim, 26)
    tests = Polynomials(dim, residual.equilibration.body.degree)
    table = RowTable(rule, tests.tabulate(rule.points)[1:].swapaxes(0, 1))
    work = residual.equilibration.unsplit @ residual.moments()
    curved = np.flatnonzero(model.maps.bend)
    most_loaded = curved[np.argsort(np.abs(work[curved]).max(axis=(1, 2)))[-4:]]
    assert largest(COMM, work[most_loaded]) > 1e-6
    for batch in model.maps.batches(len(rule) * 9, np.sort(most_loaded)):
        own, added = proof.fields.stress.values(batch, rule), correction.values(batch, rule)
        before, after = (s.reshape(len(batch), -1, dim, dim) for s in (own, own + added))
        assert np.abs(before - before.mT).max() > 1e-5
        assert np.abs(after - after.mT).max() < 1e-11
        found = gradients(batch, table).moments(added).reshape(len(batch), -1, dim)
        assert np.abs(found - work[batch.cells]).max() < 1e-11


@pytest.mark.parametrize("element", ["JM", "ADG"])
@pytest.mark.parametrize("dim", [2, 3])
def test_rubbers_displacement_keeps_its_volume_on_curved_cells(dim, element, folder):
    bcs = [me.Roller("cuts"), me.Pressure("inner", 1)]
    solution = me.Problem(
        ring(folder, 0.9, dim), me.Isotropic(E=1, nu=0.5), bcs=bcs, element=element
    ).solve()
    displacement, rule = certificate.certificate(solution.fields).displacement, split_rule(dim, 5)
    for batch in solution.fields.stress.batches():
        slopes = displacement.gradients(batch, rule)[1]
        divergence = slopes @ np.eye(dim).ravel()
        # What is left is what the penalty of 1e8 leaves. On a curved cell, that is its mean alone.
        assert np.abs(divergence).max() < 1e-7 * np.abs(slopes).max()
        if batch.curved:
            scaled = divergence * batch.jacobian(rule.points).volume
            assert np.ptp(scaled, axis=1).max() < 1e-12


def with_global_minimiser(solution, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(minimiser, "thin_cells", lambda domain: np.ones(len(domain.maps), bool))
        solution.fields.derived.clear()
        return me.estimate(solution)


@pytest.mark.parametrize("seed", range(24))
def test_random_bodies_with_an_exact_stress(seed, folder, monkeypatch):
    """Curved or stretched cells, two materials, eigenstrains and springs.

    Any stress and any displacement are a solution, for the eigenstrain that lies between them.
    """
    rng = np.random.default_rng(seed)
    dim, curved = 3 if seed % 4 == 3 else 2, seed % 3 == 0
    if curved:
        domain, held, foundation = ring(folder, 0.5, dim), "cut0", "outer"
        materials = {
            name: me.Isotropic(E=1, nu=rng.uniform(0, 0.49)) for name in domain.regions[:1]
        }
    else:
        domain = box(
            dim,
            2 * int(rng.integers(1, 6 - dim)),
            near=lambda x: x[0] < 0.51,
            far=lambda x: x[0] > 0.49,
        )
        domain = transformed(domain, np.diag([1, *20 ** -rng.random(dim - 1)]))
        held = "left"
        foundation = "right"
        domain = domain.with_names(
            regions={"near": lambda x: x[0] < 0.51, "far": lambda x: x[0] > 0.49}
        )
        moduli = rng.permutation([1, 10 ** rng.choice([0, 3, 6])])
        materials = {
            name: me.Isotropic(E=float(E), nu=rng.uniform(0, 0.49))
            for name, E in zip(("near", "far"), moduli, strict=True)
        }
    numbers = fem.Constant(domain.mesh, rng.normal(size=(4, dim)))
    stiffness = fem.Constant(domain.mesh, 10 ** rng.uniform(-1, 1))

    def u(x):
        return x[0] * numbers[0, :] * ufl.cos(ufl.dot(numbers[1, :], x))

    def stress(x):
        return ufl.sym(
            ufl.outer(
                numbers[2, :],
                ufl.as_vector(
                    [ufl.sin(2 * x[i] + numbers[3, i]) * x[(i + 1) % dim] for i in range(dim)]
                ),
            )
        )

    def eigenstrain(material):
        law = fem.Constant(
            domain.mesh,
            np.array([1 + material.nu, material.nu / (1 + material.nu * (dim == 3))])
            / [material.E, 1],
        )
        return lambda x: (
            ufl.sym(ufl.grad(u(x)))
            - law[0] * (stress(x) - law[1] * ufl.tr(stress(x)) * ufl.Identity(dim))
        )

    bcs = [
        me.Displacement(held, np.zeros(dim)),
        me.Traction(["cuts", "inner", "outer"] if curved else "all", stress),
    ]
    if seed % 2:
        k = float(stiffness.value)
        bcs += [me.Spring(foundation, k, k), me.Traction(foundation, lambda x: stiffness * u(x))]
    solution = me.Problem(
        domain,
        materials,
        bcs=bcs,
        body_force=lambda x: -ufl.div(stress(x)),
        eigenstrain={name: eigenstrain(material) for name, material in materials.items()},
        element=str(rng.choice(["JM", "ADG"])),
    ).solve()
    estimate = me.estimate(solution)
    assert estimate.guaranteed, estimate.reason
    errors = me.error_norms(solution, stress)
    assert errors.stress_energy * errors.energy_norm < estimate.total
    assert estimate.energy_bounds[0] <= errors.energy_norm**2 / 2 <= estimate.energy_bounds[1]
    assert estimate.total < 1.15 * with_global_minimiser(solution, monkeypatch).total


@pytest.mark.parametrize("seed", range(24))
def test_the_bound_is_near_the_global_minimisers(seed, monkeypatch):
    """Loads that the element represents, so that nothing but U decides."""
    rng = np.random.default_rng(seed)
    dim = 3 if seed % 3 == 2 else 2
    domain = box(dim, 12 if dim == 2 else 4, seed if seed % 2 else None)
    domain = transformed(domain, np.diag([1, *20 ** -(rng.random(dim - 1) ** 2)]))
    stiff = np.flatnonzero(np.sin(9 * domain.maps.vertices[..., 0].mean(axis=1)) > 0)
    domain = domain.with_names(
        regions={"stiff": stiff, "soft": np.setdiff1d(np.arange(len(domain.maps)), stiff)}
    )
    nu = float(rng.choice([0.3, 0.3, 0.45, 0.5]))
    materials = {
        "soft": me.Isotropic(E=1, nu=nu),
        "stiff": me.Isotropic(E=float(rng.choice([1, 1, 8, 1e6])), nu=nu),
    }
    bcs = [me.Displacement("left", np.zeros(dim)), me.Traction("right", rng.normal(size=dim))]
    solution = me.Problem(
        domain, materials, bcs=bcs, element=str(rng.choice(["JM", "ADG"]))
    ).solve()
    estimate = me.estimate(solution)
    assert estimate.guaranteed, estimate.reason
    assert estimate.total < 1.15 * with_global_minimiser(solution, monkeypatch).total


@pytest.mark.parametrize("element", ["JM", "ADG"])
def test_the_sheets_first_mesh(element):
    bcs = [me.Displacement("wall", (0, 0, 0)), me.Traction("load", (0.1, 0, -0.2))]
    steel = me.Isotropic(E=210e3, nu=0.3)
    solution = me.Problem(
        me.read_mesh(MESHES / "sheet.geo", COMM), steel, bcs=bcs, element=element
    ).solve()
    error = np.sqrt(2 * (solution.strain_energy - 16.580))
    assert error < me.estimate(solution).total < 1.5 * error


@pytest.mark.parametrize(
    ("dim", "n", "nu", "limit"),
    [(2, 8, 0.3, 1.6), (2, 8, 0.5, 1.6), (3, 4, 0.3, 2), (3, 4, 0.5, 2)],
)
def test_a_load_that_the_element_does_not_represent(dim, n, nu, limit):
    solution = swirl(box(dim, n), nu, element="ADG").solve()
    error = true_error(solution, swirl_stress)
    assert error < me.estimate(solution).total < limit * error


def test_quadrature_on_curved_cells_is_within_its_margin(folder, monkeypatch):
    solution = me.Problem(
        ring(folder, 0.9, 3), STEEL, bcs=[me.Roller("cuts"), me.Pressure("inner", 1)]
    ).solve()
    proof = certificate.certificate(solution.fields)
    usual = proof.pair(proof)
    monkeypatch.setattr(certificate, "_FINER", 12)
    finer = proof.pair(proof)
    assert np.allclose(usual.misfits, finer.misfits, 1e-3, 0)
    assert abs(usual.value - finer.value) < 1e-3 * COMM.allreduce(usual.misfits.sum())
