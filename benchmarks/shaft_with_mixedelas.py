"""One step with ADG for the shaft's deflection: ``shaft_with_mixedelas.py SIZE``."""

import json
import sys

from common import HERE, POISSON, YOUNG, peak_gigabytes, processor_seconds

import dolfinx_mixedelas as me

domain = me.read_mesh(
    HERE.parent / "meshes" / "shaft.geo", size=float(sys.argv[1]), facets_per_turn=8
)
start = processor_seconds()
bcs = [me.Displacement("wall", (0, 0, 0)), me.Traction("load", (100, 0, -10))]
problem = me.Problem(domain, me.Isotropic(E=YOUNG, nu=POISSON), bcs=bcs, element="ADG")
(step,) = me.adapt(problem, goals={"sag": me.MeanDisplacement("load", (0, 0, -1))}, tol=0.01)
assert step.results["sag"].guaranteed
sizes = {"cells": step.num_cells, "curved": (step.domain.maps.bend > 0).mean()}
costs = {"seconds": processor_seconds() - start, "gigabytes": peak_gigabytes()}
print(json.dumps({**sizes, **costs, "iterations": step.solution.iterations}))
