"""The whole hybrid system, assembled from its UFL forms and factorised as one matrix."""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

import numpy as np
from scipy import sparse

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix

from ..core.arrays import Array
from ..core.jit import compiling
from ..core.parallel import largest
from ..forms.hybrid import StressSpace
from ..forms.stress import Stress
from .petsc import MUMPS, Workspace, solve_with
from .setup import Setup


class BlockSystem:
    """The blocks, in order: stress, multiplier, displacement and, on curved meshes, rotation.

    The matrix that is factorised is made regular where the true one is singular, and defect
    correction removes the difference. The interface is that of ``CondensedSystem``.
    """

    iterations = 0

    def __init__(self, work: Workspace, setup: Setup, options: Mapping[str, Any]) -> None:
        self._work, self._setup = work, setup
        model, unknowns = setup.model, setup.unknowns
        self._space = space = StressSpace(model.domain, model.element)
        self.stress, self.trace = Stress(model), unknowns.prescribed.copy()
        # Displacements are solved for times this, which gives all blocks the same unit.
        length = largest(model.comm, model.maps.sizes)
        self._unit = largest(model.comm, model.shear_modulus()) * length ** (model.dim - 3)

        sigma = space.tensor(ufl.TrialFunction(space.stresses))
        tractions = self._assemble(space.divergence(sigma, None, ufl.TestFunction(space.traces)))
        turn = self._turn()
        constraints = [
            work.own(turn.transposeMatMult(tractions)),
            self._assemble(space.divergence(sigma, ufl.TestFunction(space.displacements), None)),
        ]
        if space.rotations is not None:
            skew = space.asymmetry(sigma, ufl.TestFunction(space.rotations))
            constraints.append(self._assemble(skew))

        compliance = self._compliance(0.0)
        fixed = sparse.diags_array(-unknowns.fixed[: unknowns.owned].ravel().astype(float))
        self._matrix = regular = self._join(compliance, constraints, fixed)
        if setup.enclosed.any() or not model.element.unique_trace:
            if not model.element.unique_trace:
                fixed = fixed - self._shift()
            regular = self._join(self._compliance(1e-6), constraints, fixed)
        defaults = {**MUMPS, "pc_type": "lu", "mat_mumps_icntl_14": 400, "mat_mumps_icntl_8": 8}
        self._ksp = work.solver(regular, defaults, options)

        self._x, self._product = map(work.own, self._matrix.createVecs())
        self._ends = np.cumsum([block.getLocalSize()[0] for block in (compliance, *constraints)])
        self._right = np.zeros(self._ends[-1])
        lifted, prescribed = map(work.own, tractions.createVecs())
        prescribed.array.reshape(-1, model.dim)[space._facet_dofs()] = self.trace[: unknowns.owned]
        tractions.multTranspose(prescribed, lifted)
        self._right[: self._ends[0]] = -self._unit * lifted.array
        forces = self._right[self._ends[1] : self._ends[2]].reshape(-1, model.dim)
        forces[space.displacements.dofmap.list[: len(model.maps)]] = -setup.loads.cells

    def correct(self, passes: int) -> Stress:
        """Solve for the residual left after so many passes, and return the change of stress."""
        setup, (stresses, traces) = self._setup, self._ends[:2]
        self._matrix.mult(self._x, self._product)
        residual = self._right - self._product.array
        imbalance = setup.attainable(setup.imbalance(self.stress), passes)
        residual[stresses:traces] = -setup.unknowns.restrict(imbalance)
        step = solve_with(self._ksp, residual)
        self._x.array += step
        change = Stress(setup.model)
        change.read(self._space, step[:stresses])
        self.stress.coefficients += change.coefficients
        self.trace += setup.unknowns.extend(step[stresses:traces]) / self._unit
        return change

    def _assemble(self, form: Any) -> Any:
        with compiling(self._work.comm) as options:
            compiled = fem.form(form, entity_maps=self._space.entity_maps, jit_options=options)
        matrix = self._work.own(assemble_matrix(compiled))
        matrix.assemble()
        return matrix

    def _compliance(self, softening: float) -> Any:
        """(Cσ, τ), with incompressible materials given a compressibility of ``softening`` / μ."""
        model, space = self._setup.model, self._space
        volumetric = softening * np.outer(*[np.eye(model.dim).ravel()] * 2)
        laws = (w.compliance + w.incompressible * volumetric / w.shear_modulus for w in model.laws)
        law = fem.Function(fem.functionspace(space.mesh, ("DG", 0, volumetric.shape)))
        law.x.array[: len(model.maps) * volumetric.size] = self._unit * model.per_cell(laws).ravel()
        sigma, tau = (
            ufl.as_vector([space.tensor(f)[ij] for ij in np.ndindex(model.dim, model.dim)])
            for f in (ufl.TrialFunction(space.stresses), ufl.TestFunction(space.stresses))
        )
        return self._assemble(ufl.inner(law * sigma, tau) * space.dx)

    def _turn(self) -> Any:
        """From the multiplier's free unknowns to the coefficients of ``StressSpace.traces``."""
        unknowns, dim = self._setup.unknowns, self._setup.model.dim
        frames = unknowns.frames(slice(unknowns.owned)) * ~unknowns.fixed[: unknowns.owned, :, None]
        nodes = np.argsort(self._space._facet_dofs().ravel())
        blocks = (frames.reshape(-1, dim, dim)[nodes], nodes, np.arange(len(nodes) + 1))
        return self._work.sparse(sparse.bsr_array(blocks, shape=(dim * len(nodes),) * 2).tocsr())

    def _shift(self) -> Any:
        """The facet shift on the free unknowns, at the scale of the eliminated matrix."""
        model, unknowns = self._setup.model, self._setup.unknowns
        stiffness = model.shear_modulus() / self._unit * model.maps.sizes ** (model.dim - 2)
        sides = stiffness[:, None, None] * np.ones(model.traces.nodes.shape)
        scales = sparse.diags_array(model.traces.assemble(sides)[: unknowns.owned, 0])
        free = sparse.diags_array(1.0 * ~unknowns.fixed[: unknowns.owned].ravel())
        return free @ sparse.kron(scales, self._setup.facet_shift()) @ free

    def _join(self, compliance: Any, constraints: list[Any], corner: Array) -> Any:
        work = self._work
        rows = [[compliance, *(work.own(c.transpose(PETSc.Mat())) for c in constraints)]]
        rows += [[constraint] + [None] * len(constraints) for constraint in constraints]
        rows[1][1] = work.sparse(sparse.csr_array(corner))
        nested = work.own(PETSc.Mat().createNest(rows, comm=work.comm))
        return work.own(nested.convert("aij", PETSc.Mat()))
