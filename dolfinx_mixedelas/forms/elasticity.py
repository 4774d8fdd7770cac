"""A problem's hybrid system as UFL forms, and as their tensors on each cell."""

from functools import partial
from typing import Any

import numpy as np

import ufl
from dolfinx import fem

from ..core.arrays import Array
from ..core.blocks import ALL, CellMatrix
from ..elements.quadrature import plain_rule
from ..geometry.maps import Sides
from ..statement.conditions import Loads, Symbols
from ..statement.model import Model
from .space import StressSpace, with_rule
from .tensors import cell_tensors

# The degrees of quadrature for a load, beyond those of its test function.
_DEGREES_FOR_LOADS = 4


def operator_tensors(model: Model, space: StressSpace) -> tuple[CellMatrix, CellMatrix]:
    """The symmetric system's matrices on each cell.

    A cell's own unknowns are its stress, its displacement and, on a curved mesh, its rotation.

    Returns:
        The matrices (cell, own, own) and (cell, multiplier, own).
    """
    sigma, tau = (space.tensor(f(space.stresses)) for f in (ufl.TrialFunction, ufl.TestFunction))
    v = ufl.TestFunction(space.displacements)
    if model.has_curved_cells:  # By parts, which needs no derivative of the map.
        omega = ufl.TestFunction(space.rotations)
        constraints = [space.divergence(sigma, v, None), space.asymmetry(sigma, omega)]
    else:
        constraints = [ufl.inner(ufl.div(sigma), v) * space.dx]
    energy = ufl.inner(_strain(model, space, sigma), tau) * space.dx
    tractions = space.divergence(sigma, None, ufl.TestFunction(space.traces))
    compliance, *rows, border = (
        cell_tensors(space, _with_least_rules(model, form))
        for form in (energy, *constraints, tractions)
    )

    count, stresses = len(compliance), slice(compliance.shape[1])
    size = stresses.stop + sum(block.shape[1] for block in rows)
    own, coupling = CellMatrix(count, size, size), CellMatrix(count, border.shape[1], size)
    own.add(stresses, stresses, compliance)
    coupling.add(ALL, stresses, border)
    start = stresses.stop
    for block in rows:
        multipliers = slice(start, start + block.shape[1])
        own.add(multipliers, stresses, block)
        own.add(stresses, multipliers, block.mT)
        start = multipliers.stop
    return own, coupling


def load_tensors(model: Model, space: StressSpace) -> Loads:
    """The loads, from the conditions' UFL forms.

    A compiled form has one rule, which a rough load defeats. What that rule misses is found by
    adaptive quadrature and added, and so is the slight moment that a curved cell lacks. So every
    solver has the same loads to rounding.
    """
    degree = model.element.degree + _DEGREES_FOR_LOADS
    subdomains: list[tuple[int, Array]] = []

    def ds(sides: Sides) -> Any:
        subdomains.append((len(subdomains), np.column_stack(sides).ravel()))
        metadata = with_rule(plain_rule(model.dim - 1, degree))
        return ufl.Measure("ds", space.mesh, len(subdomains) - 1, metadata, subdomains)

    dx = ufl.Measure("dx", space.mesh, metadata=with_rule(plain_rule(model.dim, degree)))
    v, mu = ufl.TestFunction(space.displacements), ufl.TestFunction(space.traces)
    symbols = Symbols(space.mesh, v, mu, dx, ds, partial(_by_cell, space))
    forms = [form for condition in model.conditions for form in condition.work(model, symbols)]

    loads, coarse = model.loads(), model.loads(degree)
    loads.cells[:] -= coarse.cells
    loads.sides[:] -= coarse.sides
    for form in forms:
        if form.arguments() == (v,):
            loads.cells[:] += cell_tensors(space, form).reshape(loads.cells.shape)
        elif not form.empty():
            by_facet = cell_tensors(space, form).reshape(loads.sides.shape)
            by_cell = np.argsort(model.traces.order)[..., None]
            loads.sides[:] += np.take_along_axis(by_facet, by_cell, axis=2)
    return loads


def _by_cell(space: StressSpace, values: Array) -> Any:
    """The function that has these values (cell, ...) on the owned cells."""
    function = fem.Function(fem.functionspace(space.mesh, ("DG", 0, values.shape[1:])))
    cells = function.function_space.dofmap.list[: len(values), 0]
    function.x.array.reshape(-1, *values.shape[1:])[cells] = values
    return function


def _strain(model: Model, space: StressSpace, stress: Any) -> Any:
    """Cσ. The compliance is a function, so that a new material needs no new kernel."""
    dim, compliance = model.dim, model.laws.compliance()
    law = _by_cell(space, compliance.reshape(len(compliance), *[dim] * 4))
    i, j, k, l = ufl.indices(4)
    return ufl.as_tensor(law[i, j, k, l] * stress[k, l], (i, j))


def _with_least_rules(model: Model, form: Any) -> Any:
    """The form without the degrees of quadrature that the space's measures have to spare."""
    if model.has_curved_cells:
        return form
    degree = 2 * model.element.degree
    rules = {
        "cell": with_rule(model.element.rule(degree)),
        "exterior_facet": {"quadrature_degree": degree},
    }
    return ufl.Form(
        [part.reconstruct(metadata=rules[part.integral_type()]) for part in form.integrals()]
    )
