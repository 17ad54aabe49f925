"""One Gauss-Newton step on the paper's objective, with the coefficient matrices eliminated.

A property's residual is ``basis @ coefficients - rest``, where ``[basis, rest]`` is its matrix. A change
of the coefficients can cancel exactly the part of the residual that lies in the span of `basis`, so the
times need only fit the part outside it. That leaves M + N - 1 unknowns, and gives the same step as the
paper's full system.

No Jacobian is formed. Each of its columns is a sum of outer products, one for each block that holds U,
and the inner product of two outer products is the product of the inner products of their factors.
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


@dataclass
class _System:
    """The reduced normal equations, which each term of the objective adds to."""

    normal: Floats
    gradient: Floats
    objective: Floats


@dataclass(frozen=True)
class _Factor:
    """One side of U's Jacobian, with the inner products of its columns."""

    columns: Floats
    products: Floats


@dataclass(frozen=True)
class _Eliminated:
    """The part of a property that lies in the span of its basis, and so decides its coefficients."""

    triangle: Floats
    residual: Floats
    blocks: list[tuple[Floats, Floats]]  # the left and right factors of each block that holds U

    def coefficient_step(self, step: Floats) -> Floats:
        """The change of coefficients that goes with this step of the times."""
        moved = sum(left @ (right * step[:, None]).mT for left, right in self.blocks)
        return -solve_each(self.triangle, self.residual + moved)


def fitted_state(times_s: Floats, unknowns: Floats, weights: Weights) -> State:
    """These times, with the coefficients that fit them best."""
    known, unknown = known_part(times_s), unknown_part(times_s, unknowns)
    coefficients = {}
    for each in weights:
        matrix, rank = each.matrix(known, unknown), each.rank(*times_s.shape[1:])
        span, triangle = np.linalg.qr(matrix[:, :, :rank])
        coefficients[each] = solve_each(triangle, span.mT @ matrix[:, :, rank:])
    return State(times_s, unknowns, coefficients, weights)


def gauss_newton_step(state: State, damping: float = 0.0) -> Step:
    """The paper's update of every start. One whose system is singular comes out as NaN.

    `damping` penalises the change in flight times, relative to the objective's mean curvature.
    """
    known, unknown = known_part(state.times_s), unknown_part(state.times_s, state.unknowns)
    left, right = (_Factor(side, side.mT @ side) for side in unknown_slopes(state.times_s, state.unknowns))
    gradient = _gradient(left.columns, right.columns, unknown)
    system = _System(left.products * right.products, gradient, _squared(unknown))
    parts = {}
    for each in state.weights:
        sides = (right, left) if each.transposed else (left, right)
        parts[each] = _eliminate(system, state, each, each.matrix(known, unknown), *sides)
    step = _solve(system, damping * _flight_metric(*state.times_s.shape[1:]) if damping else None)
    changes = {each: part.coefficient_step(step) for each, part in parts.items()}
    length = np.sqrt(np.vecdot(step, step) + sum(_squared(change) for change in changes.values()))
    coefficients = {each: state.coefficients[each] + change for each, change in changes.items()}
    moved = replace(state, unknowns=state.unknowns + step, coefficients=coefficients)
    return Step(moved, length, system.objective)


def solve_each(matrices: Floats, targets: Floats) -> Floats:
    """Solve a batch of systems, giving NaN for the singular ones where numpy would refuse them all."""
    try:
        return np.asarray(np.linalg.solve(matrices, targets), float)
    except np.linalg.LinAlgError:
        regular = np.isfinite(np.linalg.slogdet(matrices).logabsdet)
        solutions = np.full(targets.shape, np.nan)
        solutions[regular] = np.linalg.solve(matrices[regular], targets[regular])
        return solutions


def _eliminate(
    system: _System, state: State, each: Property, matrix: Floats, left: _Factor, right: _Factor
) -> _Eliminated:
    """Add to `system` the part of a property that lies outside the span of its basis, and return the rest."""
    coefficients, weight = state.coefficients[each], state.weights[each] ** 2
    rank, height, width = coefficients.shape[1], left.columns.shape[1], right.columns.shape[1]
    residual = matrix[:, :, :rank] @ coefficients - matrix[:, :, rank:]
    span, triangle = np.linalg.qr(matrix[:, :, :rank])
    inside = span.mT @ residual
    outside = residual - span @ inside
    system.objective += weight * _squared(residual)
    blocks: list[tuple[Floats, Floats]] = []
    for row, column in each.unknown_at:
        rows = slice(row * height, (row + 1) * height)
        within = span[:, rows].mT @ left.columns
        carried = _through_coefficients(right.columns, column * width, coefficients)
        weighted = weight * carried
        system.gradient += _gradient(left.columns, weighted, outside[:, rows])
        system.normal += (left.products - within.mT @ within) * (weighted.mT @ carried)
        for other_within, other_carried in blocks:  # blocks share no rows, so meet only through the span
            shared = (within.mT @ other_within) * (weighted.mT @ other_carried)
            system.normal -= shared + shared.mT
        blocks.append((within, carried))
    return _Eliminated(triangle, inside, blocks)


def _through_coefficients(right: Floats, first: int, coefficients: Floats) -> Floats:
    """Carry a right factor, whose block begins at column `first`, from the matrix to the residual."""
    rank, width = coefficients.shape[1], right.shape[1]
    in_basis = min(max(rank - first, 0), width)
    carried = coefficients[:, first : first + in_basis].mT @ right[:, :in_basis]
    begin = max(first - rank, 0)
    carried[:, begin : begin + width - in_basis] -= right[:, in_basis:]
    return carried


def _solve(system: _System, penalty: Floats | None) -> Floats:
    diagonal = np.einsum("skk->sk", system.normal)  # a view
    if penalty is not None:
        system.normal += diagonal.sum(axis=1)[:, None, None] * penalty
    diagonal *= 1 + ROUNDING
    return -solve_each(system.normal, system.gradient[:, :, None])[:, :, 0]


def _flight_metric(mics: int, sounds: int) -> Floats:
    """The quadratic form, of trace 1, that sums the squared changes of flight time that a step makes."""
    metric = np.diag(np.repeat([float(sounds), float(mics)], [mics, sounds - 1]))
    metric[:mics, mics:] = metric[mics:, :mics] = -1
    return metric / np.trace(metric)


def _gradient(left: Floats, right: Floats, residual: Floats) -> Floats:
    return np.einsum("sck,sck->sk", residual.mT @ left, right)


def _squared(matrices: Floats) -> Floats:
    return np.einsum("sij,sij->s", matrices, matrices)
