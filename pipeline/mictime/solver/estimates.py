"""All that a table of arrivals says by itself: the bracket, a geometry, and the times of a chosen method."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mictime import lowrank
from mictime.acoustic.bracket import estimate_from_bracket
from mictime.decide import decide
from mictime.findings import Finding, listed
from mictime.findings.placement import Rows
from mictime.geometry import Fit, Search, Solution, best_fit
from mictime.geometry.doubts import rejects_reference
from mictime.geometry.estimate import estimate_from_geometry
from mictime.geometry.formulation import Formulation, formulate
from mictime.locating import with_calibration
from mictime.model import Arrivals, Estimate, Evidence, Floats, Result
from mictime.progress import Progress, silent
from mictime.settings import Settings
from mictime.solver.checks import check
from mictime.solver.synchronised import Synchrony, needs_search
from mictime.solver.unrefined import complete_part, estimate_from_method, fit_from_estimate
from mictime.table import Table, usable_table

CLRA_ITERATIONS = 24  # the length of its damping schedule


@dataclass(frozen=True)
class TableEstimates:
    """The estimates from one table, with what saves searching again once it is measured more precisely."""

    arrivals: Arrivals  # as the method took them, with its warnings
    estimates: tuple[Estimate, ...]
    table: Table | None = None
    solution: Solution | None = None

    @property
    def geometry(self) -> Estimate | None:
        """The estimate from a geometry, if there is one that can be trusted."""
        found = (each for each in self.estimates if each.evidence is Evidence.GEOMETRY and each.trusted)
        return next(found, None)


def solve_arrivals(
    arrivals: Arrivals, settings: Settings, *, guess: Result | None = None, progress: Progress = silent
) -> Result:
    """Start times, drift, emission times and positions from a table of arrivals.

    Args:
        arrivals: the (M, N) table, in seconds on each microphone's own clock.
        settings: the method, and whatever is known of the scene.
        guess: an earlier result for the same microphones and sounds, whose times are tried first.
        progress: is told how far the search has come.
    """
    if guess is not None and guess.times_s.shape == arrivals.times_s.shape and not guess.tdoa:
        settings = replace(settings, initial_start_s=guess.start_s, initial_emission_s=guess.emission_s)
    settings = with_calibration(settings)
    found = estimate_table(arrivals, settings, progress=progress)
    return decide(found.arrivals, settings, found.estimates)


def estimate_table(
    arrivals: Arrivals,
    settings: Settings,
    *,
    earlier: TableEstimates | None = None,
    synchrony: Synchrony | None = None,
    progress: Progress = silent,
) -> TableEstimates:
    """Bracket the starts, search for a geometry, and run the chosen method if that is not ``auto``.

    The role of reference passes on for as long as the geometry rejects the microphone that has it.

    Args:
        arrivals: the (M, N) table.
        settings: the method, and whatever is known of the scene.
        earlier: the estimates from an earlier measurement of the same microphones and sounds. Its fits are
            refined in place of a new search.
        synchrony: the clocks of synchronised rows, if they do not simply begin together.
        progress: is told how far the search has come.
    """
    check(arrivals, settings)
    synchrony = synchrony or Synchrony.of_table(arrivals, settings)
    if synchrony is None:
        return _trying_readings(arrivals, settings, earlier, progress)
    common = synchrony.on_one_clock(arrivals, settings)
    found = TableEstimates(common, ())
    if needs_search(common, settings):
        found = _estimate_clocks(common, settings, earlier, progress)
    return replace(found, arrivals=arrivals, estimates=synchrony.estimates(common, settings, found.geometry))


def _trying_readings(
    arrivals: Arrivals, settings: Settings, earlier: TableEstimates | None, progress: Progress
) -> TableEstimates:
    """The estimates from the table as it is, unless only another reading of it gives a geometry.

    Where many paths were blocked, the faint peaks ahead of the clear ones are the direct sounds. And a player
    may stumble by less than flight time hides, so that its schedule contradicts every geometry.
    """
    unscheduled = replace(arrivals, scheduled_gaps_s=None)
    if settings.method != "auto":
        return _estimate_clocks(unscheduled, settings, earlier, progress)
    if earlier is not None:
        kept = earlier.arrivals.scheduled_gaps_s is not None
        return _estimate_clocks(arrivals if kept else unscheduled, settings, earlier, progress)
    found, likelier = _estimate_clocks(arrivals, settings, None, progress), arrivals.with_likelier_peaks()
    readings = [] if likelier is arrivals else [likelier]
    if arrivals.scheduled_gaps_s is not None:
        readings.append(replace(likelier, scheduled_gaps_s=None))
    others = (_estimate_clocks(each, settings, None, progress) for each in readings)
    return found if found.geometry else next((each for each in others if each.geometry), found)


def _estimate_clocks(
    arrivals: Arrivals, settings: Settings, earlier: TableEstimates | None, progress: Progress
) -> TableEstimates:
    given = arrivals
    if settings.method != "auto":
        arrivals, settings = complete_part(arrivals, settings)
        given = replace(arrivals, times_s=given.times_s)
    wanted = np.ones(len(arrivals.names), bool)
    while table := usable_table(arrivals, settings, wanted, earlier.table if earlier else None):
        model = formulate(table)
        chosen = [] if settings.method == "auto" else [estimate_from_method(table)]
        continued = (
            earlier.solution if earlier and earlier.table and earlier.table.rough is table.rough else None
        )
        solution = _search(model, chosen, continued, progress)
        if solution and rejects_reference(solution.fit):
            wanted &= table.per_mic(np.where(solution.fit.clocked_mics, 1.0, 0.0)) == 1
            continue
        bracket = estimate_from_bracket(table, checked=model.problem.checks > 0)
        bracket = replace(bracket, findings=tuple(_table_findings(table)))
        estimates = (bracket, estimate_from_geometry(model, solution), *chosen)
        return TableEstimates(given, estimates, table, solution)
    return TableEstimates(given, (Estimate.nothing(Evidence.BRACKET, len(wanted), Rows.NOTHING_SHARED()),))


def _search(
    model: Formulation, chosen: list[Estimate], earlier: Solution | None, progress: Progress
) -> Solution | None:
    """The best geometry, from CLRA's times, random initialisations and any times that were offered."""
    settings = model.table.settings
    rng, speed = np.random.default_rng(settings.seed), settings.speed_of_sound

    def clra(ranges_m: Floats, starts: int) -> list[tuple[Floats, Floats]]:
        paper = replace(settings.paper, max_iterations=settings.paper.max_iterations or CLRA_ITERATIONS)
        found = lowrank.estimate_times(
            ranges_m / speed, "clra", starts=starts, rng=rng, speed_of_sound=speed, paper=paper
        )
        sound = np.isfinite(found.misfit)
        return list(zip(found.start_s[sound] * speed, found.emission_s[sound] * speed, strict=True))

    times: list[tuple[Floats, Floats | None]] = [
        (each.start_s, each.emissions.time_s) for each in chosen if each.emissions
    ]
    if settings.initial_start_s is not None:
        times.append((settings.initial_start_s, settings.initial_emission_s))
    offered: list[Fit] = [fit for each in times if (fit := fit_from_estimate(model, *each, rng))]
    # For a chosen method, `starts` counts its own initialisations, and not those of the check on it.
    search = Search(rng, clra, None if chosen else settings.starts, progress)
    drift = settings.drift if model.table.timed else "off"
    return best_fit(model.problem, search, drift=drift, offered=offered, earlier=earlier)


def _table_findings(table: Table) -> Iterator[Finding]:
    stand_in = table.stand_in
    for row in np.flatnonzero(np.bincount(stand_in[stand_in >= 0]) > 1):
        yield Rows.COPIES(names=listed(np.array(table.arrivals.names)[stand_in == row]))
    if table.arrivals.tdoa:
        yield Rows.TDOA()
