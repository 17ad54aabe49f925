"""How noise in the table spreads to the parameters and the residuals, to first order."""

from dataclasses import dataclass

import numpy as np

from mictime.geometry import schur
from mictime.geometry.clock_terms import FIRST_WAVE, FIXED, OFFSET
from mictime.geometry.problem import Problem, Scene
from mictime.numeric import Bools, Floats

# Leaves a direction that the data does not fix with 10⁵ times the noise, where it would be infinite.
RIDGE = 1e-10
GIVEN_RIDGE = 1e-7  # given positions that hold the frame more loosely would cost the leverages their digits


@dataclass(frozen=True)
class Uncertainty:
    """Variances for unit noise. Positions are relative to the known ones, or else to the microphones."""

    mics: Floats  # (M, 3 + K, 3 + K) covariance of each microphone's parameters
    sources: Floats  # (4, N)
    leverage: Floats  # (M, N) variance of each fitted entry, over that of its measurement


def analyse(problem: Problem, scene: Scene, inliers: Bools, noise_m: float) -> Uncertainty:
    """The uncertainty of a least-squares fit to the inliers. The noise says how much the priors weigh."""
    slots = schur.Slots.of(problem)
    by_mic, by_source = (
        part * problem.weights for part in schur.jacobians(problem, scene[None], slots.terms)
    )
    _, terms, mics, sounds = by_mic.shape
    firmness = problem.prior[1]
    mic_ridge, source_ridge = (RIDGE + noise_m**2 * part for part in (firmness.mics, firmness.sources))
    for ridge, firm in ((mic_ridge[:3], firmness.mics[:3]), (source_ridge[:3], firmness.sources[:3])):
        np.maximum(ridge, GIVEN_RIDGE * (firm > 0), out=ridge)
    ridges = mic_ridge[None, slots.terms], source_ridge[None]
    reduced = schur.reduce(slots, by_mic * inliers, by_source * inliers, *ridges)

    motions = np.concatenate([_free_motions(problem, scene), _free_clock(problem, inliers)])
    motions = motions[:, slots.terms] * inliers.any(axis=1)
    frame = slots.gather(motions.reshape(len(motions), terms * mics), 1)
    stiffness = np.abs(reduced.matrix).max(initial=0) * 1e3 / problem.size_m**2
    inverse = np.linalg.inv(reduced.matrix[0] + stiffness * frame.T @ frame)
    covariance = slots.scatter(slots.scatter(inverse).T)

    coupling, whiten = reduced.coupling[0], reduced.whiten[0]
    carried = (covariance @ coupling).reshape(-1, 4, sounds)
    inner = np.einsum("pan,pcn->acn", coupling.reshape(carried.shape), carried) + np.eye(4)[..., None]
    own = np.einsum("smtm->mst", covariance.reshape(terms, mics, terms, mics))
    whitened = np.einsum("acn,cmn->amn", whiten, by_source[0])
    cross = np.einsum("tman,amn->tmn", carried.reshape(terms, mics, 4, sounds), whitened)
    leverage = np.einsum("amn,acn,cmn->mn", whitened, inner, whitened)
    leverage += (by_mic[0] * (np.einsum("mst,smn->tmn", own, by_mic[0]) - 2 * cross)).sum(axis=0)

    blocks = np.zeros((mics, len(problem.slots), len(problem.slots)))
    blocks[:, slots.terms[:, None], slots.terms] = own
    sources = np.einsum("apn,acn,cpn->pn", whiten, inner, whiten) * problem.source_free
    return Uncertainty(blocks, np.abs(sources), np.maximum(leverage, 0))


def _free_motions(problem: Problem, scene: Scene) -> Floats:
    """The rigid motions that move no known coordinate, as (count, 3 + K, M) changes of `Scene.mics`."""
    mics = len(problem.ranged)
    points = np.hstack([scene.mics[:3], scene.sources[:3]])
    shifts = np.eye(3)[:, :, None] * np.full(points.shape[1], problem.size_m)
    turns = np.cross(np.eye(3)[:, :, None], points[None], axis=1)
    motions = np.concatenate([shifts, turns])
    held = np.hstack([~problem.unknown[0][:3] & problem.ranged, ~problem.unknown[1][:3]])
    strain, mixes = np.linalg.eigh(motions[:, held] @ motions[:, held].T)
    free = np.tensordot(mixes.T[strain < 1e-9 * problem.size_m**2], motions[:, :, :mics], 1)
    return np.pad(free, ((0, 0), (0, len(problem.slots) - 3), (0, 0)))


def _free_clock(problem: Problem, inliers: Bools) -> Floats:
    """Like `_free_motions`: the common offset and rate, which are free if the reference has no inliers."""
    changes = np.eye(len(problem.slots))[OFFSET:FIRST_WAVE, :, None] * np.full(len(inliers), problem.size_m)
    return changes[:0] if inliers[problem.clocks.groups[0] == FIXED].any() else changes
