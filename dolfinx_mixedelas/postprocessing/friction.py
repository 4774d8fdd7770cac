"""The friction that keeps a joint from sliding as a whole, by limit analysis.

The joint can slide by the rigid motions m that stay on its faces: along a plane and about its
normal, or along a bore and about its axis. Friction μ resists one with the work μ ∫ p |m|. So μ
must be at least the largest ratio of the shear's work on m to ∫ p |m|.
"""

import numpy as np

from ..core.arrays import Array, matvec
from ..core.parallel import diameter, largest, reduce, total
from ..core.tolerances import NOISE, TYPED
from ..elements.polynomials import skew_tensors
from ..statement.contact import ContactFaces
from ..statement.model import Model

# A motion stays on the faces if it leaves them by less than this share of its size.
_ON_FACES = 0.01
_MOST_STEPS = 100


def friction_needed(model: Model, faces: ContactFaces, chosen: Array, scale: float) -> float:
    """That of the chosen sides, one of each facet. ``scale`` is the largest force in the body."""
    comm, facets, rule = model.comm, faces.facets, faces.facets.coarse_rule
    weights = facets.weights(rule) * chosen[:, None]
    motions = _sliding_motions(model, faces, weights)
    work = reduce(comm, np.einsum("sq,sqi,sqim->m", weights, faces.shears_at(rule.points), motions))
    pressures = weights * faces.pressures(rule.points)
    if not (normal := total(comm, pressures)):
        return np.inf if largest(comm, faces.shears) > TYPED * scale else 0.0
    if np.linalg.norm(work) <= NOISE * normal:
        return 0.0

    # Weiszfeld's iteration, for the motion of unit work with the least ∫ p |m|
    speeds, ratio = np.ones(weights.shape), 0.0
    for _ in range(_MOST_STEPS):
        shares = pressures / speeds
        matrix = reduce(comm, np.einsum("sq,sqim,sqin->mn", shares, motions, motions))
        amplitudes = np.linalg.solve(matrix + NOISE * np.trace(matrix) * np.eye(len(work)), work)
        amplitudes /= np.linalg.norm(amplitudes)
        speeds = np.linalg.norm(matvec(motions, amplitudes), axis=2) + NOISE
        before, ratio = ratio, float(work @ amplitudes / total(comm, pressures * speeds))
        if ratio - before < TYPED * ratio:
            break
    return ratio


def _sliding_motions(model: Model, faces: ContactFaces, weights: Array) -> Array:
    """As (side, point, direction, motion), each with a mean square of one."""
    comm, dim, ((positions, normals, _), _) = model.comm, model.dim, faces.facets.on_true_surface
    weights = weights / total(comm, weights)
    arms = positions - reduce(comm, np.tensordot(weights, positions, 2))
    turns = np.tensordot(arms / diameter(comm, positions), skew_tensors(dim).T, 1)
    motions = np.concatenate([np.broadcast_to(np.eye(dim), (*arms.shape, dim)), turns], axis=3)
    gram = reduce(comm, np.einsum("sq,sqim,sqin->mn", weights, motions, motions))
    motions = motions @ np.linalg.inv(np.linalg.cholesky(gram)).T
    leaving = matvec(motions.mT, normals)
    squares, ways = np.linalg.eigh(
        reduce(comm, np.einsum("sq,sqm,sqn->mn", weights, leaving, leaving))
    )
    return motions @ ways[:, squares < _ON_FACES**2]
