"""Meshes, exact solutions and small tools that the tests share. All run on any number of ranks."""

import json
import os
import signal
import subprocess
from pathlib import Path

from mpi4py import MPI

import numpy as np

import basix.ufl
import ufl
from dolfinx import fem, mesh

import dolfinx_mixedelas as me
from dolfinx_mixedelas.core.jit import compiling
from dolfinx_mixedelas.core.parallel import on_root, total
from dolfinx_mixedelas.elements.quadrature import plain_rule

COMM = MPI.COMM_WORLD
ROOT = Path(__file__).parents[1]
MESHES, PARTS = ROOT / "meshes", ROOT / "tests" / "parts"
STEEL = me.Isotropic(E=1.0, nu=0.3)


def data(name):
    return json.loads((ROOT / "tests" / "data" / name).read_text())


def plane(axis, value):
    return lambda x: np.isclose(x[axis], value)


def everywhere(x):
    return np.ones(x.shape[1], bool)


SIDES = {
    "left": plane(0, 0),
    "right": plane(0, 1),
    "bottom": plane(1, 0),
    "top": plane(1, 1),
    "all": everywhere,
}


def from_arrays(x, cells, degree=1):
    x, cells = np.array(x, float), np.array(cells)
    name = "triangle" if x.shape[1] == 2 else "tetrahedron"
    element = basix.ufl.element("Lagrange", name, degree, shape=(x.shape[1],))
    keep = slice(None if COMM.rank == 0 else 0)
    return mesh.create_mesh(COMM, cells[keep], element, x[keep])


def box(dim, n, seed=None, jitter=0.3, **regions):
    """The unit square or cube. With a seed, its vertices are moved and its cells permuted."""
    create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    if seed is None:
        return me.Domain(create(COMM, *[n] * dim), SIDES, regions)
    rng, whole = np.random.default_rng(seed), create(MPI.COMM_SELF, *[n] * dim)
    x = whole.geometry.x[:, :dim].copy()
    x += jitter / n * rng.uniform(-1, 1, x.shape) / (dim - 1) * ((x > 1e-9) & (x < 1 - 1e-9))
    return me.Domain(
        from_arrays(x, rng.permuted(whole.geometry.dofmaps[0], axis=1)), SIDES, regions
    )


def transformed(domain, matrix):
    """The domain under a linear map, with its boundary names. The original is spoilt."""
    facets = {
        name: domain.skeleton.cell_facets[domain.facets_of(name)] for name in domain.boundaries
    }
    x = domain.mesh.geometry.x[:, : domain.dim]
    x[:] = x @ np.transpose(matrix)
    return me.Domain(domain.mesh, facets)


def cantilever(domain, material=STEEL, **options):
    down = -np.eye(domain.dim)[1]
    bcs = [me.Displacement("left", 0 * down), me.Traction("right", down)]
    return me.Problem(domain, material, bcs=bcs, **options)


def hooke(u, nu, E=1.0):
    strain, mu = ufl.sym(ufl.grad(u)), E / (2 + 2 * nu)
    return 2 * mu * (strain + nu / (1 - 2 * nu) * ufl.tr(strain) * ufl.Identity(len(u)))


def swirl_stress(x):
    """The stress, for μ = 1 and any ν, of a divergence-free field that vanishes on the box."""
    potential = np.prod([ufl.sin(np.pi * x[i]) ** 2 for i in range(len(x))])
    u = ufl.as_vector([potential.dx(1), -potential.dx(0), 0][: len(x)])
    return 2 * ufl.sym(ufl.grad(u))


def swirl(domain, nu, **options):
    return me.Problem(
        domain,
        me.Isotropic(E=2 + 2 * nu, nu=nu),
        bcs=[me.Displacement("all", np.zeros(domain.dim))],
        body_force=lambda x: -ufl.div(swirl_stress(x)),
        **options,
    )


def true_error(solution, stress):
    errors = me.error_norms(solution, stress)
    return errors.stress_energy * errors.energy_norm


def integral(form, entity_maps=None):
    with compiling(COMM) as options:
        compiled = fem.form(form, entity_maps=entity_maps, jit_options=options)
    return COMM.allreduce(fem.assemble_scalar(compiled))


def measure(domain):
    """The area or volume."""
    rule = plain_rule(domain.dim, domain.dim * domain.maps.degree)
    volumes = [
        (b.jacobian(rule.points).volume * rule.weights).sum() for b in domain.maps.batches(99)
    ]
    return total(COMM, volumes)


def pressure_volume(domain):
    """The volume of a solid, from its strain energy p² V / 2K under a uniform pressure."""
    whole = domain.with_names({"whole": everywhere})
    energy = me.Problem(whole, STEEL, bcs=[me.Pressure("whole", 1)]).solve().strain_energy
    return 2 * energy / (3 * (1 - 2 * STEEL.nu))


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def write(path, contents):
    on_root(
        COMM,
        lambda: path.write_bytes(contents if isinstance(contents, bytes) else contents.encode()),
    )
    return path


def read_script(folder, text, **options):
    return me.read_mesh(
        write(folder / "part.geo", f'SetFactory("OpenCASCADE"); {text}'), COMM, **options
    )


def ring(folder, size, dim=2):
    """The part of a ring or a hollow sphere of radii 1 and 2 where no coordinate is negative."""
    kind, ball = ("Surface", "Disk") if dim == 2 else ("Volume", "Sphere")
    corner = "Rectangle(3) = {0, 0, 0, 3, 3}" if dim == 2 else "Box(3) = {0, 0, 0, 3, 3, 3}"
    script = f"""{ball}(1) = {{0, 0, 0, 2}}; {ball}(2) = {{0, 0, 0, 1}}; {corner};
    BooleanDifference(4) = {{{kind}{{1}}; Delete;}}{{{kind}{{2}}; Delete;}};
    BooleanIntersection(5) = {{{kind}{{4}}; Delete;}}{{{kind}{{3}}; Delete;}};
    MeshSize{{:}} = {size}; Mesh {dim};"""
    names = {f"cut{axis}": plane(axis, 0) for axis in range(dim)}
    names |= {"inner": lambda x: np.linalg.norm(x, axis=0) < 1.001}
    names |= {"outer": lambda x: np.linalg.norm(x, axis=0) > 1.999}
    domain = read_script(folder, script).with_names(names)
    cuts = domain.skeleton.cell_facets[domain.facets_of(list(names)[:dim])]
    return domain.with_names({"cuts": cuts})


def run(*command, ranks=1, timeout=300, **options):
    """Run a command, under mpirun for several ranks, and end all of it at the time-out."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **options.pop("env", {})}
    with subprocess.Popen(
        [*launcher, *map(str, command)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=environment,
        start_new_session=True,
        **options,
    ) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except BaseException:
            os.killpg(process.pid, signal.SIGTERM)
            raise
    return subprocess.CompletedProcess(command, process.returncode, out, err)
