"""One Gauss-Newton step on the paper's objective, with the coefficient matrices eliminated.

A property's residual is ``basis @ coefficients - rest``, where ``[basis, rest]`` is its matrix. A change
of the coefficients can cancel exactly the part of the residual that lies in the span of `basis`, so the
times need only fit the part outside it. That leaves M + N - 1 unknowns, and gives the same step as the
paper's full system.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mictime.lowrank.properties import Property, known_part, unknown_part, unknown_slopes
from mictime.model import Bools, Floats, Ints

Weights = Mapping[Property, float]

# Added to each diagonal, relative to it. It is the size of the rounding already there, and keeps the
# system regular where the table is too small for the properties to fix every time.
ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class State:
    """The paper's parameter vector for a batch of starts, each with its own table, and the weights."""

    times_s: Floats  # (starts, M, N)
    unknowns: Floats  # (starts, M + N - 1)
    coefficients: Mapping[Property, Floats]  # the paper's X, Z, W and Y
    weights: Weights

    def take(self, starts: Bools | Ints) -> "State":
        """Only these starts."""
        coefficients = {each: values[starts] for each, values in self.coefficients.items()}
        return State(self.times_s[starts], self.unknowns[starts], coefficients, self.weights)


@dataclass(frozen=True)
class Step:
    """Where a step leads, how long it is, and the objective where it began."""

    state: State
    length: Floats
    objective: Floats


@dataclass(frozen=True)
class _Linearised:
    """One property's residual and Jacobian, split by the span of its basis.

    The derivative by unknown k sums, over U's blocks, the outer product of column k of a left factor
    (`inside` the span, in its coordinates, and `outside` it) and of a `right` factor.
    """

    triangle: Floats
    residual_inside: Floats
    residual_outside: Floats
    inside: list[Floats]
    outside: list[Floats]
    right: list[Floats]

    def coefficient_step(self, step: Floats) -> Floats:
        """The change of coefficients that goes with this step of the times."""
        left_over = self.residual_inside + sum(
            (left * step[:, None]) @ right.mT for left, right in zip(self.inside, self.right, strict=True)
        )
        return -solve_each(self.triangle, left_over)


def property_matrices(times_s: Floats, unknowns: Floats, weights: Weights) -> dict[Property, Floats]:
    """Each property's matrix at these times."""
    known, unknown = known_part(times_s), unknown_part(times_s, unknowns)
    return {each: each.matrix(known, unknown) for each in weights}


def fitted_state(times_s: Floats, unknowns: Floats, weights: Weights) -> State:
    """These times, with the coefficients that fit them best."""
    coefficients = {}
    for each, matrix in property_matrices(times_s, unknowns, weights).items():
        rank = each.rank(*times_s.shape[1:])
        span, triangle = np.linalg.qr(matrix[:, :, :rank])
        coefficients[each] = solve_each(triangle, span.mT @ matrix[:, :, rank:])
    return State(times_s, unknowns, coefficients, weights)


def gauss_newton_step(state: State, damping: float = 0.0) -> Step:
    """The paper's update of every start. One whose system is singular comes out as NaN.

    `damping` penalises the change in flight times, relative to the objective's mean curvature.
    """
    known, unknown = known_part(state.times_s), unknown_part(state.times_s, state.unknowns)
    left, right = unknown_slopes(state.times_s, state.unknowns)
    normal, gradient = _normal_equations([left], [right], unknown)
    objective = _squared(unknown)
    parts = {}
    for each, weight in state.weights.items():
        slopes = (right, left) if each.transposed else (left, right)
        part = parts[each] = _linearise(each, each.matrix(known, unknown), state.coefficients[each], *slopes)
        own_normal, own_gradient = _normal_equations(part.outside, part.right, part.residual_outside)
        normal += weight**2 * own_normal
        gradient += weight**2 * own_gradient
        objective += weight**2 * (_squared(part.residual_inside) + _squared(part.residual_outside))
    if damping:
        normal += (
            damping * np.einsum("skk->s", normal)[:, None, None] * _flight_metric(*state.times_s.shape[1:])
        )
    np.einsum("skk->sk", normal)[:] *= 1 + ROUNDING
    step = -solve_each(normal, gradient[:, :, None])[:, :, 0]
    changes = {each: part.coefficient_step(step) for each, part in parts.items()}
    length = np.sqrt(np.vecdot(step, step) + sum(_squared(change) for change in changes.values()))
    coefficients = {each: state.coefficients[each] + change for each, change in changes.items()}
    return Step(replace(state, unknowns=state.unknowns + step, coefficients=coefficients), length, objective)


def solve_each(matrices: Floats, targets: Floats) -> Floats:
    """Solve a batch of systems, giving NaN for the singular ones where numpy would refuse them all."""
    try:
        return np.linalg.solve(matrices, targets)
    except np.linalg.LinAlgError:
        regular = np.isfinite(np.linalg.slogdet(matrices).logabsdet)
        solutions = np.full(targets.shape, np.nan)
        solutions[regular] = np.linalg.solve(matrices[regular], targets[regular])
        return solutions


def _linearise(
    each: Property, matrix: Floats, coefficients: Floats, left: Floats, right: Floats
) -> _Linearised:
    rank, height, width = coefficients.shape[1], left.shape[1], right.shape[1]
    residual = matrix[:, :, :rank] @ coefficients - matrix[:, :, rank:]
    span, triangle = np.linalg.qr(matrix[:, :, :rank])
    inside, outside, rights = [], [], []
    for row, column in each.unknown_at:
        rows = slice(row * height, (row + 1) * height)
        inside.append(span[:, rows].mT @ left)
        outside.append(span @ inside[-1])
        outside[-1] *= -1
        outside[-1][:, rows] += left
        rights.append(_through_coefficients(right, column * width, coefficients))
    residual_inside = span.mT @ residual
    return _Linearised(triangle, residual_inside, residual - span @ residual_inside, inside, outside, rights)


def _through_coefficients(right: Floats, first: int, coefficients: Floats) -> Floats:
    """Carry a right factor, whose block begins at column `first`, from the matrix to the residual."""
    rank, width = coefficients.shape[1], right.shape[1]
    in_basis = min(max(rank - first, 0), width)
    carried = coefficients[:, first : first + in_basis].mT @ right[:, :in_basis]
    begin = max(first - rank, 0)
    carried[:, begin : begin + width - in_basis] -= right[:, in_basis:]
    return carried


def _normal_equations(lefts: list[Floats], rights: list[Floats], residual: Floats) -> tuple[Floats, Floats]:
    """JᵀJ and Jᵀr without forming J: the product of two outer products is that of their factors."""
    starts, _, size = lefts[0].shape
    normal, gradient = np.zeros((starts, size, size)), np.zeros((starts, size))
    for block, (left, right) in enumerate(zip(lefts, rights, strict=True)):
        gradient += np.einsum("srk,srk->sk", left, residual @ right)
        left_rows, right_rows = left.mT.copy(), right.mT.copy()  # batched products are faster untransposed
        normal += (left_rows @ left) * (right_rows @ right)
        for other in range(block):
            cross = (left_rows @ lefts[other]) * (right_rows @ rights[other])
            normal += cross + cross.mT
    return normal, gradient


def _flight_metric(mics: int, sounds: int) -> Floats:
    """The quadratic form, of trace 1, that sums the squared changes of flight time that a step makes."""
    metric = np.diag(np.repeat([float(sounds), float(mics)], [mics, sounds - 1]))
    metric[:mics, mics:] = metric[mics:, :mics] = -1
    return metric / np.trace(metric)


def _squared(matrices: Floats) -> Floats:
    return np.einsum("sij,sij->s", matrices, matrices)
