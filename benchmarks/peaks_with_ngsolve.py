"""The finite peak of a random bar, by displacements of high degree: ``peaks_with_ngsolve.py SEED``.

The solids have plane or axisymmetric solutions. It runs in NGSolve's environment.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import ngsolve
import numpy as np
from netgen import occ

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from notches import LENGTH, NU, Bar, random_bar

# Two degrees, whose difference shows how far the value can be trusted.
DEGREES = (6, 8)
# Gmsh and Netgen each bring their own OpenCASCADE, so Gmsh gets a process.
CONVERT = "import gmsh, sys; gmsh.initialize(); gmsh.open(sys.argv[1]); gmsh.write(sys.argv[2])"


def mesh_of(bar: Bar) -> ngsolve.Mesh:
    """A mesh that is graded towards every round and corner."""
    with tempfile.TemporaryDirectory() as folder:
        script, model = Path(folder, "bar.geo"), Path(folder, "bar.brep")
        script.write_text(bar.script)
        command = [sys.executable, "-c", CONVERT, str(script), str(model)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        face = occ.OCCGeometry(str(model)).shape.faces[0]
    for edge in face.edges:
        x, y, _ = edge.center
        edge.name = "left" if x < 1e-9 else "end" if x > LENGTH - 1e-9 else "free"
        edge.name = "bottom" if y < 1e-9 else edge.name
    for vertex in face.vertices:
        if any(np.hypot(vertex.p.x - x, vertex.p.y - y) < 1e-9 for x, y in bar.corners):
            vertex.maxh = 1e-4
        if bar.kind == "ellipse" and vertex.p.x < 1 and vertex.p.y < 1 - 1e-9:
            vertex.maxh = bar.least_radius / 10
    geometry = occ.OCCGeometry(face, dim=2)
    return ngsolve.Mesh(geometry.GenerateMesh(maxh=0.25, curvaturesafety=5, grading=0.35))


def peak(bar: Bar, mesh: ngsolve.Mesh, degree: int) -> float:
    """The largest von Mises stress around the rounds."""
    mesh.Curve(degree)
    weight = ngsolve.y if bar.body == "turned" else 1

    def strain(u: ngsolve.CF) -> ngsolve.CF:
        e = ngsolve.Sym(ngsolve.Grad(u))
        across = {"turned": u[1] / ngsolve.y, "stress": -NU / (1 - NU) * ngsolve.Trace(e)}
        entries = (e[0, 0], e[0, 1], 0, e[1, 0], e[1, 1], 0, 0, 0, across.get(bar.body, 0))
        return ngsolve.CF(entries, dims=(3, 3))

    def hooke(e: ngsolve.CF) -> ngsolve.CF:
        return (e + NU / (1 - 2 * NU) * ngsolve.Trace(e) * ngsolve.Id(3)) / (1 + NU)

    V = ngsolve.VectorH1(mesh, order=degree, dirichletx="left", dirichlety="bottom")
    (u, v), found = V.TnT(), ngsolve.GridFunction(V)
    energy = (ngsolve.InnerProduct(hooke(strain(u)), strain(v)) * weight).Compile()
    A = ngsolve.BilinearForm(energy * ngsolve.dx(bonus_intorder=4), symmetric=True).Assemble().mat
    b = ngsolve.LinearForm(weight * v[0] * ngsolve.ds("end", bonus_intorder=2)).Assemble().vec
    found.vec.data = A.Inverse(V.FreeDofs(), inverse="sparsecholesky") * b

    deviator = ngsolve.Deviator(hooke(strain(found)))
    steps = np.linspace(0, 1, 41)
    rim = [p for t in steps for p in ((t, 0), (0, t), (t, 1 - t))]
    points = mesh.MapToAllElements(ngsolve.IntegrationRule(rim, [0] * len(rim)), ngsolve.VOL)
    values = ngsolve.sqrt(1.5 * ngsolve.InnerProduct(deviator, deviator))(points)[:, 0]
    x, y = ngsolve.x(points)[:, 0], ngsolve.y(points)[:, 0]
    is_near = np.any([np.hypot(x - a, y - b) < reach for a, b, reach in bar.rounds], axis=0)
    return float(values[is_near & (y > 1e-9)].max())


bar = random_bar(int(sys.argv[1]))
ngsolve.SetNumThreads(1)
print(json.dumps({"peaks": [peak(bar, mesh_of(bar), p) for p in DEGREES] if bar.rounds else None}))
