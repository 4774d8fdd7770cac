"""Fluxes for U where the multiplier cannot supply them: it is not unique, or the cells are curved.

The least change of the fluxes through the facets that gives each cell its change of volume
comes from a discrete Poisson problem, with one unknown on each facet.
"""

import numpy as np

from ..core.arrays import Array, matvec
from ..kernels.bases import exact_rule, strains
from ..postprocessing.fields import Fields
from ..solver.linalg.factor import SINGULAR, Factor
from ..solver.linalg.petsc import workspace
from ..solver.structure import Structure
from .lift import lift_space


def match_volumes(fields: Fields, values: Array) -> None:
    """Change U's Lagrange values inside the facets, so that each cell has its right volume."""
    model, lift = fields.model, lift_space(fields.model)
    count, dim, identity = len(values), model.dim, np.eye(model.dim).ravel()
    coefficients = lift.coefficients(values)
    missing = np.zeros(count)
    areas = np.zeros((count, dim + 1, dim))
    for batch in fields.stress.batches():
        rule = exact_rule(model.element, batch, lift.degree - 1)
        basis = strains(batch, lift.table(rule))
        misfit = fields.stress.strains(batch, rule) - basis.values(coefficients[batch.cells])
        missing[batch.cells] = np.vecdot(misfit @ identity, basis.weights)
        fluxes = basis.integrals(identity).reshape(len(batch), -1, dim)[:, : lift.outer]
        areas[batch.cells] = lift.humps[:, : lift.outer] @ fluxes
    values += lift.humps.T @ _flux_changes(fields.discrete.loading.structure, missing, areas)


def _flux_changes(structure: Structure, missing: Array, areas: Array) -> Array:
    """The hump to add on each facet, so that each cell's volume grows by ``missing``.

    ``areas`` (cell, facet, direction) are the fluxes of the humps: on a flat facet, area times
    normal.

    Returns:
        An array (cell, facet, direction) that is equal on both sides of a facet, and zero in
        supported directions.
    """
    model, unknowns, constraints = structure.model, structure.unknowns, structure.constraints
    dim, skeleton = model.dim, model.domain.skeleton
    volume = model.maps.affine.volume
    directions = matvec(constraints.freedom_at(unknowns.space.nodes[..., 0]), areas)
    reach = np.vecdot(directions, areas)
    movable = reach > 1e-2 * np.vecdot(areas, areas)
    # The potential is zero on facets through which the volume can leave the body.
    inner = ~(skeleton.exterior & movable)
    conductance = volume[:, 0] / model.laws.shear_modulus()
    spread = conductance[:, None, None] * (np.eye(dim + 1) - 1 / (dim + 1))
    matrices = spread * (inner[:, :, None] & inner[:, None] | np.eye(dim + 1, dtype=bool))
    sources = missing[:, None] / (dim + 1) * np.ones(dim + 1)

    facets = skeleton.facets
    right = facets.sum(skeleton.cell_facets, sources * inner)
    potential = np.zeros(facets.size)
    with workspace(model.comm) as work:
        factor = Factor(work, facets.owned, facets.numbers[skeleton.cell_facets], 1, by_mumps=True)
        factor.add(np.arange(len(matrices)), matrices)
        factor.factorise("fluxes_", SINGULAR)  # It is so in an enclosed part.
        potential[: facets.owned] = factor.solve(right[: facets.owned, None, None])[:, 0, 0]
    fluxes = sources - matvec(spread, facets.update(potential)[skeleton.cell_facets])
    return directions * (fluxes / np.where(movable, reach, np.inf))[..., None]
