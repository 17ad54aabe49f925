"""The linearised problem, with each source's 4×4 block eliminated: a step costs O(N M² + M³)."""

from dataclasses import dataclass

import numpy as np

from mictime.geometry.clock_terms import FIXED
from mictime.geometry.problem import Problem, Scene
from mictime.numeric import Floats, Ints


@dataclass(frozen=True)
class Slots:
    """Moves values between the flattened `Scene.mics` and the vector of free parameters."""

    terms: Ints  # the rows of `Scene.mics` that hold any free parameter
    numbers: Ints  # (len(terms) * M,) each entry's parameter, or FIXED
    order: Ints  # the free entries, sorted by parameter
    firsts: Ints  # where each parameter begins in `order`

    @classmethod
    def of(cls, problem: Problem) -> "Slots":
        terms = np.flatnonzero((problem.slots != FIXED).any(axis=1))
        numbers = problem.slots[terms].ravel()
        order = np.argsort(numbers, kind="stable")[np.count_nonzero(numbers == FIXED) :]
        return cls(terms, numbers, order, np.flatnonzero(np.diff(numbers[order], prepend=FIXED)))

    def gather(self, values: Floats, axis: int) -> Floats:
        """Sum the entries that share a parameter, and drop the fixed ones."""
        values = values.take(self.order, axis)
        return values if len(self.firsts) == len(self.order) else np.add.reduceat(values, self.firsts, axis)

    def scatter(self, values: Floats) -> Floats:
        """Each entry's parameter along the last axis, with 0 for the fixed ones."""
        return np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)[..., self.numbers]


def jacobians(problem: Problem, scene: Scene, terms: Ints) -> tuple[Floats, Floats]:
    """The residuals' derivatives by the microphones' `terms` (B, T, M, N) and the sources (B, 4, M, N)."""
    vectors, distances = scene.separations()
    directions = vectors * (problem.ranged[:, None] / distances)[:, None]
    basis = np.broadcast_to(basis := problem.clocks.linear[1], (len(vectors), *basis.shape))
    by_mic = np.concatenate([-directions, basis], axis=1)[:, terms]
    by_source = np.concatenate([directions, -basis[:, :1]], axis=1) * problem.source_free[:, None]
    return by_mic, by_source


@dataclass(frozen=True)
class Reduced:
    """Normal equations in the microphones' parameters alone, for a batch of B scenes.

    With each source's block factored as L Lᵀ, `whiten` is L⁻¹ and `coupling` is the cross block times L⁻ᵀ.
    """

    matrix: Floats  # (B, F, F) the Schur complement
    coupling: Floats  # (B, T·M, 4·N)
    whiten: Floats  # (B, 4, 4, N)


def reduce(
    slots: Slots, by_mic: Floats, by_source: Floats, mic_ridge: Floats, source_ridge: Floats
) -> Reduced:
    """Eliminate the sources from weighted Jacobians. Ridges (B, T, M) and (B, 4, N) join the diagonal."""
    batch, terms, mics, sounds = by_mic.shape
    root = np.sqrt(source_ridge)
    # Gram-Schmidt over all sources at once: LAPACK would be called once for each, and
    # forming the blocks would square the poor conditioning of a distant source.
    columns = np.concatenate([by_source, np.eye(4)[:, :, None] * root[:, None]], axis=2)
    for k in range(4):
        column, later = columns[:, k], columns[:, k + 1 :]
        column /= np.sqrt(np.einsum("bmn,bmn->bn", column, column))[:, None]
        later -= np.einsum("bmn,bkmn->bkn", column, later)[:, :, None] * column[:, None]

    orthonormal = columns[:, :, :mics].transpose(0, 2, 1, 3)
    coupling = (by_mic[:, :, :, None] * orthonormal[:, None]).reshape(batch, terms * mics, 4 * sounds)
    matrix = -(coupling @ coupling.transpose(0, 2, 1))
    own = by_mic.transpose(0, 2, 1, 3)
    blocks = np.einsum("bsmtm->bmst", matrix.reshape(batch, terms, mics, terms, mics))  # a writable view
    blocks += own @ own.transpose(0, 1, 3, 2)
    np.einsum("bmtt->btm", blocks)[...] += mic_ridge
    return Reduced(slots.gather(slots.gather(matrix, 1), 2), coupling, columns[:, :, mics:] / root[:, None])


def solve(slots: Slots, reduced: Reduced, mic_slope: Floats, source_slope: Floats) -> tuple[Floats, Floats]:
    """The Newton step for half-gradients of shapes (B, T, M) and (B, 4, N), in the same shapes."""
    batch = len(mic_slope)
    whitened = np.einsum("bacn,bcn->ban", reduced.whiten, source_slope).reshape(batch, -1, 1)
    target = slots.gather(reduced.coupling @ whitened - mic_slope.reshape(batch, -1, 1), 1)
    mic_step = slots.scatter(np.asarray(np.linalg.solve(reduced.matrix, target), float)[..., 0])
    rest = (whitened[..., 0] + (mic_step[:, None] @ reduced.coupling)[:, 0]).reshape(source_slope.shape)
    return mic_step.reshape(mic_slope.shape), -np.einsum("bacn,ban->bcn", reduced.whiten, rest)
