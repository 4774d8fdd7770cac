"""Orders of convergence, on smooth problems and on the L-shape."""

import numpy as np
import pytest
from helpers import COMM, MESHES, box, slope, swirl, swirl_stress

import dolfinx_mixedelas as me
from dolfinx_mixedelas.adaptivity.marking import mark_bulk, mark_maximum
from dolfinx_mixedelas.analytic import lshape_stress


@pytest.mark.parametrize(
    ("dim", "element", "degree", "sizes", "order"),
    [
        (2, "JM", 1, (32, 64), 2),  # With P_h as the L² projection, the strain's order is 1 here.
        (2, "ADG", 2, (12, 24), 3),
        (2, "ADG", 3, (8, 16), 4),
        (2, "GN", 2, (12, 24), 3),
        pytest.param(3, "JM", 1, (6, 9), 2, marks=pytest.mark.serial),
        pytest.param(3, "ADG", 2, (6, 8), 3, marks=pytest.mark.serial),
        pytest.param(3, "AAW", 4, (3, 4), 3, marks=pytest.mark.serial),
    ],
)
def test_smooth_problem(dim, element, degree, sizes, order):
    finest = []
    for nu in (0.3, 0.49999):
        solutions = [swirl(box(dim, n), nu, element=element, degree=degree).solve() for n in sizes]
        errors = [me.error_norms(solution, swirl_stress) for solution in solutions]
        for measure in ("stress_l2", "strain_l2"):
            assert -slope(sizes, [getattr(e, measure) for e in errors]) > order - 0.1 * dim
        finest.append(errors[-1].stress_l2)
    # σ_h is a projection in a norm that depends on ν, so the errors are alike but not equal.
    assert finest[1] == pytest.approx(finest[0], 0.15)


@pytest.fixture(scope="module")
def lshape():
    return me.read_mesh(MESHES / "lshape.geo", COMM)


def notch(domain, nu, element):
    bcs = [me.Traction(name, lshape_stress) for name in ("outer", "notch")]
    return me.Problem(domain, me.Isotropic(E=1, nu=nu), bcs=bcs, element=element)


@pytest.mark.parametrize("element", ["JM", "ADG"])
def test_uniform_refinement_of_the_lshape(lshape, element):
    domains = [lshape.refine(), lshape.refine().refine()]
    errors = [me.error_norms(notch(d, 0.3, element).solve(), lshape_stress) for d in domains]
    assert slope([1, 4], [e.stress_energy for e in errors]) == pytest.approx(-0.272, abs=0.01)
    assert errors[0].energy_norm ** 2 / 2 == pytest.approx(4.1545442274, 1e-7)
    assert all(0.98 < e.effectivity < 1.02 for e in errors)


@pytest.mark.parametrize(
    ("element", "rate", "estimator", "nu", "marking"),
    [
        ("JM", -1, "hypercircle", 0.3, "maximum"),
        ("ADG", -1.5, "hypercircle", 0.3, "maximum"),
        ("JM", -1, "incompressible", 0.5, "maximum"),
        ("JM", -1, "robust", 0.3, "bulk"),
        ("JM", -1, "robust", 0.5, "bulk"),
        ("ADG", -1.5, "robust", 0.3, "bulk"),
        ("ADG", -1.5, "robust", 0.5, "bulk"),
        ("GN", -1.5, "robust", 0.3, "bulk"),
    ],
)
def test_adaptive_refinement_of_the_lshape(lshape, element, rate, estimator, nu, marking):
    sizes, history = [], []
    largest = 9000 if (element, marking) == ("ADG", "maximum") else 4000  # It settles late.
    for step in me.adapt(
        notch(lshape, nu, element), estimator=estimator, max_cells=largest, marking=marking
    ):
        errors = me.error_norms(step.solution, lshape_stress)
        if estimator == "hypercircle":
            assert 0.98 < errors.effectivity < 1.02
        if estimator == "robust":
            assert step.estimate.guaranteed
            assert 1 < step.estimate.total / (errors.stress_energy * errors.energy_norm) < 1.7
            low, high = step.estimate.energy_bounds
            assert nu != 0.3 or low < 4.1545442274 < high
        if step.num_cells > 1000:
            assert max(COMM.allgather(len(step.estimate.cells))) <= 1.3 * step.num_cells / COMM.size
            sizes.append(step.num_cells)
            history.append(errors.stress_energy)
    assert slope(sizes, history) == pytest.approx(rate, abs=0.1)
    if nu == 0.3:
        assert step.solution.strain_energy == pytest.approx(4.1545442, 2e-5)


def test_adapt_stops_at_the_tolerance_or_the_size(lshape):
    problem = notch(lshape, 0.3, "ADG")
    *earlier, last = me.adapt(problem, tol=0.02)
    assert last.estimate.relative <= 0.02 < min(step.estimate.relative for step in earlier)
    *earlier, last = me.adapt(problem, tol=1e-9, max_cells=200)
    assert earlier[-1].num_cells < 200 <= last.num_cells


@pytest.mark.parametrize("seed", range(4))
def test_marking_matches_a_serial_computation(seed):
    rng = np.random.default_rng(seed)
    indicators, theta = rng.lognormal(sigma=3, size=200), rng.uniform(0.05, 0.95)
    owners = rng.integers(max(1, COMM.size - 1), size=200)  # The last rank owns nothing.
    own = indicators[owners == COMM.rank]

    def marked(strategy):
        return np.sort(np.concatenate(COMM.allgather(own[strategy(COMM, own, theta)])))[::-1]

    falling = np.sort(indicators)[::-1]
    fewest = np.searchsorted(np.cumsum(falling**2), theta * np.sum(falling**2)) + 1
    assert np.array_equal(marked(mark_bulk), falling[:fewest])
    assert np.array_equal(marked(mark_maximum), falling[falling >= theta * falling[0]])
