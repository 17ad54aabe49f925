"""The functions that `import mictime` offers."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mictime import io
from mictime.errors import InputError
from mictime.io import checks, memory
from mictime.io.folders import as_paths
from mictime.io.limits import check_table
from mictime.io.plausible import unit_warnings
from mictime.io.tables import default_names
from mictime.model import Arrivals, Recording, Result, Signal
from mictime.session import answer, arguments
from mictime.settings import SPEED_OF_SOUND, Method, PaperSettings

__all__ = ["Result", "load", "run", "solve"]

PathName = str | PathLike[str]


def solve(
    times: ArrayLike,
    method: str | Method = "auto",
    tdoa: bool = False,
    speed_of_sound: float = SPEED_OF_SOUND,
    starts: int | None = None,
    seed: int = 0,
    *,
    names: Sequence[str] | None = None,
    clocks: Sequence[Hashable] | None = None,
    drift: str = "auto",
    mic_positions_m: ArrayLike | PathName | None = None,
    source_positions_m: ArrayLike | PathName | None = None,
    emission_gaps_s: ArrayLike | PathName | None = None,
    paper: PaperSettings | None = None,
    temperature: float | None = None,
    position_tolerance_m: float = 0.0,
    reference: str | None = None,
    wind: float | None = None,
    synchronised: bool = False,
    calibration: Result | PathName | None = None,
    initial_start_s: ArrayLike | None = None,
    initial_emission_s: ArrayLike | None = None,
) -> Result:
    """Start times, drift, emission times and positions from a table of arrival times.

    Args:
        times: (M, N) seconds on each microphone's own clock; NaN where not measured.
        method: ``auto``; the unrefined ``clra``, ``clra1``, ``clra2``, ``clra3``, ``stls`` or ``ono``; or
            your own ``function(times_s, speed_of_sound, rng)``, which takes an (M, N) table and returns
            (M,) start times and (N,) emission times. Its answer is judged, and not refined.
        tdoa: whether the table holds differences from the first microphone instead.
        speed_of_sound: in m/s. If it is left at 343, a calibration's is used.
        starts: the most initialisations to try.
        seed: of the random initialisations.
        names: one for each microphone. By default they are those in the index of a DataFrame.
        clocks: a label for each microphone; equal labels share a start time and a drift.
        drift: ``auto`` fits it where the data calls for it; ``on`` and ``off`` force the choice.
        mic_positions_m: (M, 3) known positions, with NaN rows for the unknown; or a file of positions.
        source_positions_m: (N, 3) likewise.
        emission_gaps_s: (N - 1,) known times from each sound to the next, NaN for the unknown; or a file.
        paper: the initialisation, weights and stopping rules of the unrefined methods.
        temperature: of the air in degrees Celsius, in place of `speed_of_sound`.
        position_tolerance_m: each given coordinate lies within this of the truth, 19 times in 20. At 0,
            positions in metres are exact, and those in degrees or on a map grid are good to 5 m.
        reference: the name of the microphone whose clock is the reference. By default it is the first.
        wind: the most wind that there may have been, in m/s. By default 0 in a room, and a breeze outdoors.
        synchronised: whether all the microphones share one clock.
        calibration: an earlier result, or its folder. The microphones stand where it found them.
        initial_start_s: (M,) your own start times, which are refined beside the solver's initialisations.
        initial_emission_s: (N,) the emission times that go with them, if you have them.

    Returns:
        A `Result`, with ``start_s`` and ``drift_ppm`` shaped (M,), ``emission_s`` (N,), ``mic_positions_m``
        (M, 3) and ``source_positions_m`` (N, 3). Check its ``verdict`` and ``warnings``.

    Raises:
        InputError: for malformed input. A table that merely cannot be solved gives a ``failed`` result.

    Examples:
        >>> import numpy as np
        >>> import mictime
        >>> rng = np.random.default_rng(0)
        >>> mics_m, sources_m = rng.uniform(0, 5, (8, 1, 3)), rng.uniform(0, 5, (12, 3))
        >>> heard_s = np.arange(1, 13) + np.linalg.norm(mics_m - sources_m, axis=-1) / 343
        >>> result = mictime.solve(heard_s - 0.1 * np.arange(8)[:, None])  # each starts 0.1 s later
        >>> result.verdict, result.start_s[:3].round(6).tolist()
        ('solved', [0.0, 0.1, 0.2])
    """
    if checks.is_path(times) or isinstance(times, Arrivals):
        raise InputError("times must be an array; for a file, give mictime.io.read_table(path).times_s")
    times_s = arguments.numbers("times", times)
    if times_s.ndim != 2:
        raise InputError(
            f"times has shape {times_s.shape}; give one row per microphone and one column per sound"
        )
    check_table("times", *times_s.shape)
    names = arguments.row_labels(times) if names is None else names
    rows = default_names(len(times_s)) if names is None else arguments.names(names)
    plausible = times_s.size and not np.isinf(times_s).any()
    arrivals = Arrivals(
        times_s=times_s,
        names=rows,
        clocks=arguments.clock_numbers(clocks, rows),
        tdoa=checks.flag("tdoa", tdoa),
        warnings=tuple(unit_warnings(times_s, "s")) if plausible else (),
    )
    session = arguments.session_of(
        method=method,
        speed_of_sound=speed_of_sound,
        temperature=temperature,
        starts=starts,
        seed=seed,
        drift=drift,
        position_tolerance_m=position_tolerance_m,
        paper=paper,
        reference=reference,
        wind=wind,
        synchronised=synchronised,
    )
    session, known = arguments.with_known(
        session,
        calibration,
        mic_positions_m=mic_positions_m,
        source_positions_m=source_positions_m,
        emission_gaps_s=emission_gaps_s,
    )
    if initial_start_s is not None:
        if method != "auto":
            raise InputError("initial_start_s is refined by the method auto alone; leave method out")
        known = replace(known, initial_start_s=arguments.numbers("initial_start_s", initial_start_s))
    if initial_emission_s is not None:
        if initial_start_s is None:
            raise InputError("initial_emission_s is given alone; give initial_start_s too")
        known = replace(known, initial_emission_s=arguments.numbers("initial_emission_s", initial_emission_s))
    return answer.from_table(session, arrivals, known)


def run(
    paths: Any,
    chirp: PathName | ArrayLike | Signal | None = None,
    *,
    rate_hz: float | Sequence[float] | None = None,
    names: Sequence[str] | None = None,
    method: str | Method = "auto",
    speed_of_sound: float = SPEED_OF_SOUND,
    starts: int | None = None,
    seed: int = 0,
    clocks: str | None = None,
    drift: str = "auto",
    mic_positions_m: ArrayLike | PathName | None = None,
    source_positions_m: ArrayLike | PathName | None = None,
    emission_gaps_s: ArrayLike | PathName | None = None,
    paper: PaperSettings | None = None,
    temperature: float | None = None,
    position_tolerance_m: float = 0.0,
    recorders: str | None = None,
    reference: str | None = None,
    wind: float | None = None,
    synchronised: bool = False,
    calibration: Result | PathName | None = None,
    detections: PathName | None = None,
    band_hz: tuple[float, float] | None = None,
    arrivals: ArrayLike | PathName | None = None,
) -> Result:
    """Measure when each microphone heard each sound, and solve those arrivals. Nothing is written.

    Args:
        paths: the audio. On disk, that is one multichannel file, several files, or a folder. In memory, it
            is an array of (channels, samples); a list with an array of (samples,) or (channels, samples)
            for each recorder; what `mictime.simulate.render` returns; or a simulated pyroomacoustics room.
            The longer axis of an array is taken as time, so (samples, channels) will do too.
        chirp: the sound that was played, as a file or as (samples,) at the first recorder's rate. Without
            it, the sounds may be any. A rendering brings its own.
        rate_hz: the sample rate of arrays: one for all, or one for each recorder.
        names: of arrays: one for each recorder, or one for each channel.
        clocks: ``channel`` or ``file``: what has a clock of its own. By default each channel of a single
            file or array does, and each of several.
        recorders: ``folder`` if each subfolder holds the clips of one recorder.
        detections: a Raven selection table, Audacity labels or BirdNET's CSV. Just those sounds are used.
        band_hz: the lowest and highest frequency to listen to. By default they come from the audio.
        arrivals: (M, N) an earlier run's ``times_s``, or the table from ``mictime measure``, in which you
            have moved picks, or struck them out with NaN.

    The other arguments and the result are those of `solve`. There is a row for each channel of each file.

    Examples:
        >>> import mictime
        >>> from mictime.simulate import Recorders, RoomConfig, Sounds, simulate
        >>> room = RoomConfig(recorders=Recorders(count=3, start_s=(0, 0.5, 1)), sounds=Sounds(count=6))
        >>> truth = simulate(room, "room")  # stands in for your files
        >>> result = mictime.run("room/mics", chirp="room/reference.wav", temperature=20)
        >>> result.names, result.start_s[1:].round(1).tolist()
        (('mic01', 'mic02', 'mic03'), [0.5, 1.0])
    """
    session = arguments.session_of(
        method=method,
        speed_of_sound=speed_of_sound,
        temperature=temperature,
        starts=starts,
        seed=seed,
        drift=drift,
        position_tolerance_m=position_tolerance_m,
        paper=paper,
        reference=reference,
        wind=wind,
        synchronised=synchronised,
        clocks=checks.word("clocks", clocks, ("channel", "file")),
        recorders=checks.word("recorders", recorders, ("folder",)),
        chirp=checks.path("chirp", chirp) if checks.is_path(chirp) else None,
        detections=None if detections is None else checks.path("detections", detections),
        band=arguments.band(band_hz),
    )
    session, known = arguments.with_known(
        session,
        calibration,
        mic_positions_m=mic_positions_m,
        source_positions_m=source_positions_m,
        emission_gaps_s=emission_gaps_s,
        arrivals=arrivals,
    )
    if found := memory.find_arrays(paths):
        if recorders is not None:
            raise InputError("recorders is for folders; give a list with an array for each recorder")
        labels = None if names is None else arguments.names(names)
        recording = memory.read_arrays(found, rate_hz, clocks=clocks, names=labels)
        chirp = found.chirp if chirp is None else chirp
    else:
        if rate_hz is not None or names is not None:
            raise InputError("rate_hz and names are for arrays, as files have their own; leave them out")
        recording = answer.open_audio(replace(session, audio=tuple(as_paths(paths))))
    return answer.from_audio(session, recording, known, chirp=_signal(chirp, recording))[1]


def load(path: PathName) -> Result:
    """The result saved in a ``result.json``, or in the folder that holds one.

    Examples:
        >>> import mictime
        >>> result = mictime.solve([[1.0, 2.5, 3.1], [0.5, 2.0, 2.6]], names=["phone", "laptop"])
        >>> result.save("out")
        >>> mictime.load("out").names
        ('phone', 'laptop')
    """
    return io.read_result(checks.path("path", path, "a result.json or its folder"))


def _signal(chirp: Any, recording: Recording) -> Signal | None:
    """A chirp that is in memory. The session reads one that is in a file."""
    if chirp is None or checks.is_path(chirp):
        return None
    if isinstance(chirp, Signal):
        return chirp
    return memory.array_signal(chirp, recording.channels[0].track.rate_hz)
