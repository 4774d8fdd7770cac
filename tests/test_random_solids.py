"""Random solids from boxes, cylinders, cones, spheres, fillets and thin walls.

``MIXEDELAS_SEEDS=100`` runs that many, instead of one for each kind of body.
"""

import os

import gmsh
import numpy as np
import pytest
from helpers import COMM, measure, pressure_volume

import dolfinx_mixedelas as me
from dolfinx_mixedelas.core.parallel import on_root, total


def block(occ, rng):
    return occ.addBox(-1, -1, -1, *rng.uniform(1.5, 2.5, 3))


def cylinder(occ, rng):
    return occ.addCylinder(0, 0, -1, 0, 0, rng.uniform(1.5, 3), rng.uniform(0.7, 1.2))


def cone(occ, rng):
    return occ.addCone(0, 0, -1, 0, 0, rng.uniform(1.5, 3), 1.2, rng.choice([0, 0, 0.4]))


def sphere(occ, rng):
    return occ.addSphere(0, 0, 0, rng.uniform(0.9, 1.3))


def filleted(occ, rng):
    tag = block(occ, rng)
    edges = rng.choice([edge for _, edge in occ.getEntities(1)], 2, replace=False)
    return occ.fillet([tag], edges.tolist(), [rng.uniform(0.1, 0.4)])[0][1]


def tube(occ, rng):
    outer = occ.addCylinder(0, 0, -0.6, 0, 0, 1.2, 1)
    inner = occ.addCylinder(0, 0, -1, 0, 0, 2, 1 - rng.uniform(0.03, 0.1))
    occ.rotate([(3, inner)], 0, 0, 0, 0, 0, 1, rng.uniform(0, 6))
    return occ.cut([(3, outer)], [(3, inner)])[0][0][1]


def tray(occ, rng):
    wall = rng.uniform(0.02, 0.08)
    outer = occ.addBox(-1, -1, -0.5, 2, 2, 1)
    inner = occ.addBox(wall - 1, wall - 1, wall - 0.5, 2 - 2 * wall, 2 - 2 * wall, 1)
    return occ.cut([(3, outer)], [(3, inner)])[0][0][1]


BODIES = [block, cylinder, cone, sphere, filleted, tube, tray]


def save_solid(path, seed):
    """A body with a round tool added or cut away, at any size and place. Returns its volume."""
    rng = np.random.default_rng(seed)
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        body = [(3, BODIES[seed % len(BODIES)](occ, rng))]
        tool = [(3, [cylinder, cone, sphere][rng.integers(3)](occ, rng))]
        occ.dilate(tool, 0, 0, 0, *[rng.uniform(0.35, 0.6)] * 3)
        occ.rotate(tool, 0, 0, 0, *rng.normal(size=3), rng.uniform(0, 3))
        angle = rng.uniform(0, 2 * np.pi)
        occ.translate(tool, np.cos(angle), np.sin(angle), rng.uniform(-0.5, 0))
        solids = (occ.cut if rng.random() < 0.5 else occ.fuse)(body, tool)[0]
        occ.rotate(solids, 0, 0, 0, *rng.normal(size=3), rng.uniform(0, 3))
        occ.translate(solids, *rng.uniform(-20, 20, 3))
        occ.synchronize()
        scale = 10 ** rng.uniform(-3, 3)
        gmsh.write(str(path.with_suffix(".brep")))
        path.write_text(f'Merge "{path.stem}.brep"; Mesh.ScalingFactor = {scale!r};')
        return scale**3 * sum(occ.getMass(*solid) for solid in solids)
    finally:
        gmsh.finalize()


SEEDS = range(int(os.environ.get("MIXEDELAS_SEEDS", len(BODIES))))


@pytest.mark.filterwarnings("ignore:.*curved less")
@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.serial] * (seed != 2)) for seed in SEEDS]
)
def test_meshes_has_its_volume_and_refines(folder, seed):
    volume = on_root(COMM, lambda: save_solid(folder / "solid.geo", seed))
    domain = me.read_mesh(folder / "solid.geo", COMM)
    assert pressure_volume(domain) == pytest.approx(volume, 5e-3)
    rng = np.random.default_rng(seed)
    for _ in range(2):
        coarse, domain = domain, domain.refine(rng.permutation(len(domain.maps))[:20])
        assert domain.num_cells > coarse.num_cells
        assert np.array_equal(domain.facets_of(domain.boundaries), domain.skeleton.exterior)
        assert domain.maps.evenness().min(initial=1) > 0.2
        assert total(COMM, domain.maps.evenness() < 0.5) < 0.01 * domain.num_cells
    assert measure(domain) == pytest.approx(volume, 5e-3)
