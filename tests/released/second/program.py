"""Loads, load cases, intervals and peaks, as the second release has them."""

from pathlib import Path

import dolfinx_mixedelas as me

domain = me.read_mesh(Path(__file__).parent / "plate.geo", size=6)
assert domain.num_cells == 172
steel = me.Isotropic(E=210e3, nu=0.3, plane="stress", density=7.85e-9, alpha=12e-6)
bcs = [me.Displacement(2, (0, 0)), me.Spring(me.near((60, 10)), 50, 5), me.Force(5, (400, -20))]
problem = me.Problem(domain, steel, bcs=bcs, gravity=(0, -9810), element="ADG")

goals = {"stretch": me.MeanDisplacement(5, (1, 0)), "peak": me.PeakStress(5)}
*_, last = me.adapt(problem, goals=goals, tol=0.01)
stretch, peak = last.results.values()
print(stretch.lower, stretch.upper, peak.value)
assert last.converged and stretch.guaranteed and not peak.singular
assert stretch.lower < 0.0045117 < stretch.upper and abs(peak.value / 47.627 - 1) < 0.01

cases = problem.solve_cases({"hot": me.LoadCase(temperature=20), "twice": {"hot": 2}})
held = me.evaluate(cases["twice"], me.Reaction(2, (1, 0)))
assert held.lower < cases["twice"].reaction(2)[0] + 0.1 and held.half_width < 1
assert cases["hot"].linearise((20, 0), (20, 20)).membrane_von_mises > 0
