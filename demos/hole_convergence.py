# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
#       format_version: '1.5'
#       jupytext_version: 1.13.6
# ---

# # Curved cells: the plate with a hole
#
# This demo repeats the first example of Lederer and Stenberg. It shows
#
# - that uniform refinement follows the CAD geometry,
# - that curved cells keep the optimal orders, and
# - that the stress $\sigma_h$ does not feel $\nu \to 1/2$, while the
#   stress computed from the displacement does.
#
# ```{admonition} Download sources
# :class: download
# * {download}`Python script <./hole_convergence.py>`
# * {download}`Jupyter notebook <./hole_convergence.ipynb>`
# ```
#
# ## The problem
#
# The plate is the square $[-4, 4]^2$ less the unit disc. Its outer
# edges carry the tractions of Kirsch's solution for unit tension along
# $x$, and the hole is free. The material is in plane strain, with
# $E = 1$.
#
# ## Implementation
#
# With `MIXEDELAS_QUICK` set in the environment, only two values of
# $\nu$ are tabulated.

# +
import csv
import os
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import dolfinx_mixedelas as me
from dolfinx_mixedelas.analytic import hole_stress

comm = MPI.COMM_WORLD
out = Path("out_hole")
ratios = [0.3, 0.49999] if os.environ.get("MIXEDELAS_QUICK") else [0.3, 0.4, 0.49, 0.49999]

domains = [me.read_mesh(Path(__file__).parents[1] / "meshes" / "plate_with_hole.geo", comm)]
for _ in range(3):
    domains.append(domains[-1].refine())


def solve(domain, element, nu):
    bcs = [me.Traction("outer", hole_stress)]
    return me.Problem(domain, me.Isotropic(E=1, nu=nu), bcs=bcs, element=element).solve()


# -

# Each problem curves the cells to the degree that its element needs.
# The columns are those of the paper's tables, with each error's order
# in $h$ beside it.

# +
columns = {
    "stress_l2": "e_0^sigma",
    "strain_l2": "e_0^u",
    "stress_energy": "e_C^sigma",
    "displacement_energy": "e_C^Aeps(u)",
    "mean_energy": "e_C^mean",
    "effectivity": "c_eff",
}
tables, orders = {}, {}
for element in ("JM", "ADG"):
    for nu in ratios:
        norms = [me.error_norms(solve(domain, element, nu), hole_stress) for domain in domains]
        table = np.array([[getattr(errors, name) for name in columns] for errors in norms])
        tables[element, nu] = table
        orders[element, nu] = np.vstack(
            [np.full(5, np.nan), np.log2(table[:-1] / table[1:])[:, :5]]
        )
        if comm.rank == 0:
            print(
                f"\n{element}, nu = {nu}\n     N  " + "".join(f"{c:18}" for c in columns.values())
            )
            for domain, row, rates in zip(domains, table, orders[element, nu], strict=True):
                cells = (f"{e:.3e} ({r:4.2f})  " for e, r in zip(row, rates, strict=False))
                line = f"{domain.num_cells:6d}  {''.join(cells)}{row[-1]:.4f}"
                print(line.replace("( nan)", " " * 6), flush=True)
# -

# ## Results
#
# The displacement and the stress of ADG on the second mesh:

solve(domains[1], "ADG", 0.3).plot(out / "fields.png", ["mesh", "ux", "uy", "xx", "xy", "yy"])

# ![Displacement and stress](out_hole/fields.png)
#
# On a fixed mesh, the error of $\mathcal{A}\varepsilon(u_h^a)$ grows as
# $(1 - 2\nu)^{-1/2}$, and that of $\sigma_h$ stays put.

# +
gaps = np.geomspace(0.2, 1e-5, 9)
sweeps = {
    element: [me.error_norms(solve(domains[1], element, 0.5 - gap), hole_stress) for gap in gaps]
    for element in ("JM", "ADG")
}
if comm.rank == 0:
    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes = figure.subplots()
    for color, (element, norms) in zip(("C0", "C1"), sweeps.items(), strict=True):
        kinematic, static = np.transpose([(e.displacement_energy, e.stress_energy) for e in norms])
        axes.loglog(gaps, kinematic, "o-", color=color, label=rf"{element}, $A\varepsilon(u_h^a)$")
        axes.loglog(gaps, static, "s--", color=color, label=rf"{element}, $\sigma_h$")
    axes.set(xlabel=r"$1/2 - \nu$", ylabel="relative error in energy")
    axes.set_title(f"{domains[1].num_cells} cells")
    axes.invert_xaxis()
    axes.legend()
    figure.savefig(out / "blow_up.png")

    with (out / "tables.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["element", "nu", "cells", *columns])
        for key, table in tables.items():
            writer.writerows(
                [*key, d.num_cells, *row] for d, row in zip(domains, table, strict=True)
            )
# -

# ![Blow-up](out_hole/blow_up.png)
#
# Last, the demo checks its orders, and its finest stress errors against
# those of the paper's tables, which are for 12,928 cells.

for element, order, published in (("JM", 2, 1.084e-3), ("ADG", 3, 4.014e-5)):
    for nu in ratios:
        table = tables[element, nu]
        assert orders[element, nu][-1].min() > order - 0.2
        assert np.allclose(table[:, 0], tables[element, 0.3][:, 0], rtol=5e-4, atol=0)
        assert abs(table[-1, -1] - 1) < 0.01
        assert table[-1, 0] < 1.25 * published * (12928 / domains[-1].num_cells) ** (order / 2)
