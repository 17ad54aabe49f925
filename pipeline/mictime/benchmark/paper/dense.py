"""The paper's Gauss-Newton step as it is written: one start, one dense Jacobian, every parameter.

It is the yardstick for the fast step, in the tests and in the speed ratio.
"""

from dataclasses import replace

import numpy as np

from mictime.lowrank.properties import known_part, unknown_part
from mictime.lowrank.step import State, Step, solve_each
from mictime.model import Floats


def parameters(state: State) -> Floats:
    """The paper's p of a single start: the times, then each coefficient matrix column by column."""
    return np.concatenate([state.unknowns[0], *(each[0].ravel("F") for each in state.coefficients.values())])


def with_parameters(state: State, values: Floats) -> State:
    """The inverse of `parameters`."""
    sizes = [state.unknowns.size, *(each.size for each in state.coefficients.values())]
    unknowns, *flat = np.split(values, np.cumsum(sizes)[:-1])
    coefficients = {
        each: new.reshape(old.shape, order="F")
        for (each, old), new in zip(state.coefficients.items(), flat, strict=True)
    }
    return replace(state, unknowns=unknowns[None], coefficients=coefficients)


def linearise(state: State) -> tuple[Floats, Floats]:
    """The paper's q and J of a single start."""
    known, unknown = known_part(state.times_s), unknown_part(state.times_s, state.unknowns)
    slopes = _unknown_jacobian(state.times_s[0], state.unknowns[0])
    residuals, by_times, by_coefficients = [unknown[0]], [slopes], []
    for each, coefficients in state.coefficients.items():
        matrix = each.matrix(known, unknown)[0]
        rank, columns = coefficients.shape[1:]
        combine = state.weights[each] * np.vstack([coefficients[0], -np.eye(columns)])
        residuals.append(matrix @ combine)
        by_times.append(each.matrix(np.zeros_like(slopes), slopes) @ combine)
        by_coefficients.append(np.kron(np.eye(columns), state.weights[each] * matrix[:, :rank]))
    residual = np.concatenate([each.ravel("F") for each in residuals])
    row, column = unknown.size, len(slopes)
    jacobian = np.zeros((residual.size, column + sum(block.shape[1] for block in by_coefficients)))
    jacobian[:, :column] = np.hstack([each.mT.reshape(column, -1) for each in by_times]).T
    for block in by_coefficients:
        jacobian[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return residual, jacobian


def least_squares_step(state: State) -> Step:
    """The step by a dense least-squares solve, which is sound at the paper's weights."""
    residual, jacobian = linearise(state)
    return _take(state, np.asarray(np.linalg.lstsq(jacobian, -residual)[0], float), residual)


def normal_equations_step(state: State) -> Step:
    """The step by the paper's own formula, ``-(JᵀJ)⁻¹Jᵀq``, which is quicker and less accurate."""
    residual, jacobian = linearise(state)
    step = solve_each((jacobian.T @ jacobian)[None], -(residual @ jacobian)[None, :, None])
    return _take(state, step.ravel(), residual)


def _take(state: State, step: Floats, residual: Floats) -> Step:
    moved = with_parameters(state, parameters(state) + step)
    return Step(moved, np.array([np.linalg.norm(step)]), np.array([residual @ residual]))


def _unknown_jacobian(times_s: Floats, unknowns: Floats) -> Floats:
    """The derivative of U by each unknown, (M + N - 1, M - 1, N - 1)."""
    mics, sounds = times_s.shape
    start_s, emission_s = unknowns[:mics], unknowns[mics:]
    rows, columns = np.arange(mics - 1), np.arange(sounds - 1)
    slopes = np.zeros((unknowns.size, mics - 1, sounds - 1))
    slopes[0] = -2 * (times_s[0, 1:] - times_s[0, 0] - emission_s)
    slopes[1 + rows, rows] = 2 * (times_s[1:, 1:] - times_s[1:, :1] - emission_s)
    slopes[mics + columns, :, columns] = 2 * (start_s[0] - start_s[1:] - (times_s[1:, 1:] - times_s[0, 1:]).T)
    return slopes
