"""The paper's methods as they stand. Geometry only checks their answer, and never changes it."""

from dataclasses import replace

import numpy as np

from mictime import lowrank
from mictime.errors import InputError
from mictime.findings.fit import Unrefined
from mictime.geometry import EMISSION, Solution, fit_from_times
from mictime.model import Arrivals, Floats, Result
from mictime.settings import Settings
from mictime.solver import verdict
from mictime.solver.fitted import fitted_result
from mictime.solver.formulation import formulate
from mictime.solver.results import coarse_result, failed_result
from mictime.solver.table import Table

STARTS = 100  # the paper's number for each scene
ONO_STARTS = 8  # each takes seconds
SUCCESS_S = 1e-4  # the paper's bound on a recovered time
LEAST_SIDE = 5


def complete_part(arrivals: Arrivals, settings: Settings) -> tuple[Arrivals, Settings, list[str]]:
    """The input as the paper's methods take it: whole columns, separate perfect clocks, nothing known."""
    method, warnings = settings.method, list[str]()
    measured = ~np.isnan(arrivals.times_s)
    used = measured.any(axis=1)
    whole = measured[used].all(axis=0)
    if min(used.sum(), whole.sum()) < LEAST_SIDE:
        raise InputError(
            f"{method} needs at least {LEAST_SIDE} microphones and {LEAST_SIDE} sounds that all of them "
            f"heard, and has {used.sum()} and {whole.sum()}; use the method auto"
        )
    if not whole.all():
        warnings.append(Unrefined.INCOMPLETE(method=method, count=int((~whole).sum())))
    known = (settings.mic_positions_m, settings.source_positions_m, settings.emission_gaps_s)
    if (
        any(value is not None for value in known)
        or settings.drift == "on"
        or len(set(arrivals.clocks)) < len(measured)
    ):
        warnings.append(Unrefined.IGNORED(method=method))
    return (
        replace(arrivals, times_s=np.where(whole, arrivals.times_s, np.nan), clocks=np.arange(len(measured))),
        replace(settings, drift="off", mic_positions_m=None, source_positions_m=None, emission_gaps_s=None),
        warnings,
    )


def solve_unrefined(table: Table) -> Result:
    """The method's best start, with intervals that reach to the nearest geometric fit or to the bracket."""
    settings = table.settings
    method, speed, rng = settings.method, settings.speed_of_sound, np.random.default_rng(settings.seed)
    found = lowrank.estimate_times(
        table.times_s,
        method,
        starts=settings.starts or (ONO_STARTS if method == "ono" else STARTS),
        rng=rng,
        speed_of_sound=speed,
        paper=settings.paper,
    )
    if not np.isfinite(found.misfit[0]):
        return failed_result(table.arrivals, settings, Unrefined.DIVERGED(method=method))
    start_s, emission_s = found.start_s[0], found.emission_s[0]

    model = formulate(table)
    offsets, emissions = (start_s + table.rough.offset_s) * speed, (emission_s - table.rough.moment_s) * speed
    held, fit = fit_from_times(model.problem, offsets, emissions, method, rng)
    confirmed = model.problem.spare > 0 and verdict.doubt(model, Solution(fit)) is None
    apart_s = np.abs(model.start_s(fit.problem, fit.scene) - start_s).mean()
    apart_s += np.abs(fit.scene.sources[EMISSION] - emissions).mean() / speed
    emission_s = emission_s - table.times_s[0] * table.arrivals.tdoa
    if confirmed and apart_s < SUCCESS_S:
        checked = fitted_result(model, Solution(fit))
        unrefined = fitted_result(model, Solution(replace(fit, scene=held)))
        return _moved_to(
            checked, unrefined.mic_positions_m, unrefined.source_positions_m, table, start_s, emission_s
        )

    reason = Unrefined.UNCONFIRMED(method=method)
    bounded = coarse_result(
        table, reason if model.problem.spare > 0 else verdict.too_small(table), checked=True
    )
    if bounded.verdict == "failed":
        return bounded
    nowhere = bounded.mic_positions_m, bounded.source_positions_m
    return replace(_moved_to(bounded, *nowhere, table, start_s, emission_s), winner=method)


def _moved_to(
    checked: Result, mics_m: Floats, sources_m: Floats, table: Table, start_s: Floats, emission_s: Floats
) -> Result:
    """The result with the method's own values, and each interval stretched to hold the old one."""
    changes = {}
    for name, error_name, values in (
        ("start_s", "start_error_s", table.per_mic(start_s)),
        ("emission_s", "emission_error_s", table.per_sound(emission_s)),
        ("mic_positions_m", "mic_position_errors_m", mics_m),
        ("source_positions_m", "source_position_errors_m", sources_m),
    ):
        changes[name] = values
        changes[error_name] = getattr(checked, error_name) + np.abs(values - getattr(checked, name))
    return replace(checked, clock_errors={}, **changes)  # type: ignore[arg-type]
