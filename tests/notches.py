"""Seeded bars with notches, fillets, holes and corners. ``benchmarks/peaks.py`` uses them too.

A profile is 4 long and 1 high. It has rollers at x = 0 and y = 0, and is pulled at x = 4. It is
plane, or turned about the x axis, or drawn out along z between rollers.
"""

from dataclasses import dataclass, field

import numpy as np

LENGTH, NU = 4.0, 0.3
KINDS = ("notch", "two notches", "fillet", "holes", "ellipse", "corner", "corner and notch")
SOLID_KINDS = ("notch", "two notches", "fillet", "corner and notch", "cavity")
TURN, DEPTH = np.radians(20), 0.3


@dataclass
class Bar:
    """``body`` is "stress", "strain", "turned" or "drawn". ``rounds`` are (x, y, reach)."""

    kind: str
    body: str
    script: str = ""
    least_radius: float = np.inf
    rounds: list = field(default_factory=list)
    corners: list = field(default_factory=list)


def random_bar(seed):
    """One in four is a solid."""
    rng, is_solid = np.random.default_rng(seed), seed % 4 == 3
    kind = SOLID_KINDS[seed // 4 % 5] if is_solid else KINDS[seed % 7]
    bar = Bar(kind, str(rng.choice(["turned", "drawn"] if is_solid else ["stress", "strain"])))

    def radius(most, least=0.01 if is_solid else 1e-4 * LENGTH):
        return float(np.exp(rng.uniform(np.log(least), np.log(most))))

    top, holes, start, height = [], [], [(0, 0)], 1.0
    if kind in ("notch", "two notches", "corner and notch"):
        depth, root, flank = rng.uniform(0.15, 0.4), radius(0.1), rng.uniform(0, 1)
        top += _notch(bar, 2.7, depth, root, flank)
    if kind == "two notches":  # Of nearly the same shape, so that the peaks compete
        scale = rng.uniform(0.3, 0.7) if is_solid else radius(0.7, 0.05)
        top += _notch(bar, 1.0, scale * depth, scale * root * rng.uniform(0.4, 1.0), flank)
    if kind.startswith("corner"):
        flank = np.radians(rng.uniform(10, 88))
        top += _notch(bar, 1.0, radius(0.1, 0.01) * np.cos(flank), 0, flank)
    if kind == "fillet":
        height, r = rng.uniform(0.4, 0.7), radius(0.25)
        top += [(2 + r, height), (2, height + r, 2 + r, height + r), (2, 1)]
        bar.rounds, bar.least_radius = [(2 + r, height + r, 2 * r)], r
    if kind == "holes":
        holes = [(x, rng.uniform(0.35, 0.65), radius(0.15)) for x in (1.3, 2.6)]
        bar.rounds = [(x, y, 1.5 * r) for x, y, r in holes]
        bar.least_radius = min(r for *_, r in holes)
    if kind in ("ellipse", "cavity"):
        b = radius(0.4, 0.02 if kind == "ellipse" else 1e-4 * LENGTH)
        a = b / radius(min(20, (b / 4e-4) ** 0.5), 1.2) if kind == "ellipse" else b
        bar.body = "turned" if is_solid else bar.body
        start, bar.rounds, bar.least_radius = [(0, b), (a, 0, 0, 0)], [(0, 0, 1.5 * b)], a * a / b
    bar.script = _script([*start, (LENGTH, 0), (LENGTH, height), *top, (0, 1)], holes)
    return bar


def _notch(bar, x, depth, root, flank):
    """From right to left. The flanks are at an angle to the vertical."""
    y, (c, s) = 1 - depth + root, (np.cos(flank), np.sin(flank))
    wide = root * c + (1 - y + root * s) * s / c
    if not root:
        bar.corners.append((x, y))
        return [(x + wide, 1), (x, y), (x - wide, 1)]
    bar.rounds.append((x, y, 2 * root))
    bar.least_radius = min(bar.least_radius, root)
    arcs = [(x, y - root, x, y), (x - root * c, y - root * s, x, y)]
    return [(x + wide, 1), (x + root * c, y - root * s), *arcs, (x - wide, 1)]


def _script(points, holes):
    """A point with two more numbers is reached by an arc about them."""
    lines, count = ['SetFactory("OpenCASCADE");'], len(points)
    lines += [f"Point({i}) = {{{p[0]:.17g}, {p[1]:.17g}, 0}};" for i, p in enumerate(points, 1)]
    for i, (here, there) in enumerate(zip(points, points[1:] + points[:1], strict=True), 1):
        after = i % count + 1
        if len(there) == 2:
            lines.append(f"Line({i}) = {{{i}, {after}}};")
            continue
        lines.append(f"Point({100 + i}) = {{{there[2]:.17g}, {there[3]:.17g}, 0}};")
        radii = [np.hypot(p[0] - there[2], p[1] - there[3]) for p in (here, there)]
        kind, axis = ("Circle", "") if np.isclose(*radii, 1e-9, 0) else ("Ellipse", f"{i}, ")
        lines.append(f"{kind}({i}) = {{{i}, {100 + i}, {axis}{after}}};")
    lines.append(f"Curve Loop(1) = {{1:{count}}};")
    for i, (x, y, r) in enumerate(holes, 2):
        lines.append(f"Circle({50 + i}) = {{{x:.17g}, {y:.17g}, 0, {r:.17g}}};")
        lines.append(f"Curve Loop({i}) = {{{50 + i}}};")
    return "\n".join([*lines, f"Plane Surface(1) = {{1:{1 + len(holes)}}};", ""])


def problem_of(bar, path, comm, element):
    """The bar on a coarse mesh. ``path`` is for its script."""
    import dolfinx_mixedelas as me  # NGSolve's environment does without.

    angle = np.pi / 2 if bar.kind == "cavity" else TURN
    extrusions = {
        "turned": f"Extrude {{{{1, 0, 0}}, {{0, 0, 0}}, {angle:.17g}}} {{Surface{{1}};}}\n",
        "drawn": f"Extrude {{0, 0, {DEPTH}}} {{Surface{{1}};}}\n",
    }
    if comm.rank == 0:
        path.write_text(bar.script + extrusions.get(bar.body, ""))
    planes = [((1, 0, 0), 0), ((0, 1, 0), 0)]
    if bar.body == "turned":
        planes[1:] = [((0, 0, 1), 0), ((0, np.sin(angle), -np.cos(angle)), 0)]
    if bar.body == "drawn":
        planes += [((0, 0, 1), 0), ((0, 0, 1), DEPTH)]
    markers = {
        f"plane {i}": lambda x, n=normal, d=offset: np.abs(np.dot(n, x) - d) < 1e-9
        for i, (normal, offset) in enumerate(planes)
    }
    domain = me.read_mesh(path, comm, facets_per_turn=8)
    domain = domain.with_names({**markers, "end": lambda x: x[0] > LENGTH - 1e-9})
    plane = {"plane": bar.body} if domain.dim == 2 else {}
    bcs = [me.Roller(list(markers)), me.Pressure("end", -1)]
    return me.Problem(domain, me.Isotropic(E=1, nu=NU, **plane), bcs=bcs, element=element)
