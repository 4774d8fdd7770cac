"""What holds to rounding: patch tests, equilibrium, and Prager and Synge's identity."""

import numpy as np
import pytest
from helpers import COMM, STEEL, box, cantilever, hooke, integral, transformed
from scipy.stats import ortho_group

import ufl
from dolfinx import fem

import dolfinx_mixedelas as me

ELEMENTS = [
    (2, "JM", 1),
    (2, "ADG", 2),
    (2, "ADG", 3),
    (2, "ADG", 5),
    (2, "GN", 2),
    (3, "JM", 1),
    (3, "ADG", 2),
    (3, "AAW", 4),
]


def polynomial(degree):
    def u(x):
        dim = len(x)
        return ufl.as_vector(
            [(0.3 + x[i] - 0.7 * x[(i + 1) % dim]) ** degree + x[0] * x[1] for i in range(dim)]
        )

    return u


@pytest.mark.parametrize("seed", [None, 1], ids=["structured", "distorted"])
@pytest.mark.parametrize(("dim", "element", "degree"), ELEMENTS)
def test_patch(dim, element, degree, seed):
    u = polynomial(3 if element == "AAW" else degree + 1)

    def stress(x):
        return hooke(u(x), 0.3)

    bcs = [me.Displacement("left", u), me.Traction("all", stress)]
    options = {"body_force": lambda x: -ufl.div(stress(x)), "element": element, "degree": degree}
    solution = me.Problem(box(dim, 5 - dim, seed), STEEL, bcs=bcs, **options).solve()
    errors = me.error_norms(solution, stress)
    assert max(errors.stress_l2, errors.strain_l2) < (1e-9 if element in ("GN", "AAW") else 1e-11)
    assert me.estimate(solution).relative < 1e-8


@pytest.mark.parametrize("seed", range(12))
def test_constant_stress_in_any_frame_unit_and_material(seed):
    rng = np.random.default_rng(seed)
    dim, (length, modulus) = 2 + seed % 2, 10 ** rng.uniform([-5, -6], [5, 12])
    frame = ortho_group.rvs(dim, random_state=rng) * rng.uniform(0.2, 1, dim) * length
    domain = transformed(box(dim, 2, seed), frame)
    root = rng.normal(size=(3 * dim - 3,) * 2)
    compliance = (root @ root.T + 0.1 * np.eye(len(root))) / modulus
    voigt = rng.normal(size=len(root))
    index = [[0, 2], [2, 1]] if dim == 2 else [[0, 5, 4], [5, 1, 3], [4, 3, 2]]
    stress, strain = voigt[index], (compliance @ voigt)[index] * (1 + np.eye(dim)) / 2
    problem = me.Problem(
        domain,
        me.Anisotropic(compliance=compliance),
        bcs=[me.Traction("all", stress)],
        element=["JM", "ADG"][seed // 2 % 2],
    )
    solution = problem.solve(solver=["direct", "direct", "iterative"][seed % 3])
    points = rng.uniform(size=(5, dim))
    assert np.allclose(solution.stress_at(points @ frame.T), stress, 0, 1e-9)
    assert solution.strain_energy == pytest.approx(
        np.sum(stress * strain) * abs(np.linalg.det(frame)) / 2, 1e-10
    )
    # Orthogonal to the translations, and with the right strain between any two points.
    moved = solution.displacement_at(np.vstack([points, np.full(dim, 0.5)]) @ frame.T)
    arms = (points - 0.5) @ frame.T
    assert np.allclose(moved[-1], 0, 0, 1e-9 * np.abs(moved).max())
    assert np.allclose(np.vecdot(moved[:-1], arms), np.vecdot(arms @ strain, arms), 1e-7, 0)


@pytest.mark.parametrize("element", ["JM", "ADG", "GN"])
def test_equilibrium_in_ufl(element):
    """Symmetry, continuous tractions and div σ_h = -P_h f, from the UFL tensor alone."""

    def force(x):
        return ufl.as_vector([x[0] * x[1], x[0] ** 2 - 1])

    solution = cantilever(box(2, 3, seed=2).refine(), body_force=force, element=element).solve()
    sigma, dx, msh = solution.stress, solution.dx, solution.domain.mesh
    x, n = ufl.SpatialCoordinate(msh), ufl.FacetNormal(msh)
    assert integral(ufl.inner(ufl.skew(sigma), ufl.skew(sigma)) * dx) < 1e-26
    jump = sigma("+") * n("+") + sigma("-") * n("-")
    assert integral(ufl.inner(jump, jump) * ufl.dS(degree=5)) < 1e-20
    v = fem.Function(fem.functionspace(msh, ("DG", 1, (2,))))
    v.x.array[:] = np.random.default_rng(COMM.rank).normal(size=v.x.array.size)
    assert abs(integral(ufl.inner(ufl.div(sigma) + force(x), v) * dx)) < 1e-11
    energy = 1.3 * (ufl.inner(sigma, sigma) - 0.3 * ufl.tr(sigma) ** 2) / 2
    assert integral(energy * dx) == pytest.approx(solution.strain_energy, 1e-11)


@pytest.mark.parametrize(
    ("dim", "element", "seed"),
    [
        (2, "JM", 3),
        (2, "ADG", 3),
        (2, "GN", 3),
        (3, "JM", 3),
        (3, "ADG", 3),
        (3, "AAW", 3),
        (3, "AAW", None),
    ],
)
def test_tractions_are_continuous_across_cells(dim, element, seed):
    domain = box(dim, 2, seed)
    bcs = [me.Displacement("left", np.zeros(dim))]
    solution = me.Problem(domain, STEEL, bcs=bcs, body_force=np.ones(dim), element=element).solve()
    corners = np.vstack(COMM.allgather(domain.maps.vertices[~domain.skeleton.exterior[:, 0]]))[
        :, 1:
    ]
    points = np.random.default_rng(0).dirichlet(np.ones(dim)) @ corners
    normals = np.linalg.svd(corners[:, 1:] - corners[:, :1])[2][:, -1]
    jumps = solution.stress_at(points + 1e-12 * normals) - solution.stress_at(
        points - 1e-12 * normals
    )
    assert np.abs(jumps @ normals[..., None]).max() < 1e-9
    assert np.abs(jumps).max() > 1e-4  # The rest of the stress does jump.
    assert np.allclose(solution.reaction("left"), -1, 0, 1e-12)


@pytest.mark.parametrize("element", ["JM", "ADG", "GN"])
def test_prager_synge(element):
    """Differences of equilibrated stresses are orthogonal to admissible strains."""
    domain = box(2, 3, seed=4)
    coarse = cantilever(domain, body_force=(0, -1), element=element).solve()
    fine = cantilever(domain, body_force=(0, -1), element="ADG", degree=3).solve()
    msh, dx = domain.mesh, (coarse if element == "GN" else fine).dx
    strain = ufl.sym(ufl.grad(coarse.displacement))
    assert abs(integral(ufl.inner(fine.stress - coarse.stress, strain) * dx)) < 1e-10
    gap = coarse.stress - hooke(coarse.displacement, 0.3)
    squared = integral(1.3 * (ufl.inner(gap, gap) - 0.3 * ufl.tr(gap) ** 2) * dx(domain=msh))
    estimate = me.estimate(coarse, "hypercircle")
    assert estimate.guaranteed
    assert estimate.oscillation == 0
    assert estimate.total == pytest.approx(np.sqrt(squared) / 2, 1e-9)


@pytest.mark.parametrize("seed", [None, 5])
def test_hypercircle_equals_the_error_of_the_mean_stress(seed):
    """A cantilever's quadratic stress, which JM does not contain, from data that it represents."""

    def u(x):
        return ufl.as_vector(
            [-3 * x[0] ** 2 * x[1] + 2 * x[1] ** 3 - 6 * x[1] * (x[1] - 0.5), x[0] ** 3]
        )

    def stress(x):
        return hooke(u(x), 0.0)

    # With ν = 0 the body force is constant. The shear is quadratic in y, so on the ends it is
    # imposed through u_y, which is constant there, and σ_xx, which is linear, as a traction.
    bcs = [me.Traction("all", stress)]
    bcs += [me.Displacement(end, (None, value)) for end, value in (("left", 0), ("right", 1))]
    force = lambda x: -ufl.div(stress(x))  # noqa: E731
    solution = me.Problem(
        box(2, 3, seed), me.Isotropic(E=1, nu=0), bcs=bcs, body_force=force
    ).solve()
    errors = me.error_norms(solution, stress)
    assert errors.stress_energy > 1e-3
    assert errors.effectivity == pytest.approx(1, abs=1e-11)
    squares = errors.stress_energy**2 + errors.displacement_energy**2
    assert squares == pytest.approx(4 * errors.mean_energy**2, 1e-11)
