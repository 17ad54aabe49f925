"""The functions that `import mictime` offers."""

from collections.abc import Hashable, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from mictime import io
from mictime.errors import InputError
from mictime.io.limits import check_table
from mictime.io.plausible import unit_warnings
from mictime.io.tables import default_names
from mictime.model import Arrivals, Floats, Result
from mictime.settings import SPEED_OF_SOUND, PaperSettings, Settings
from mictime.solver import check_settings, solve_arrivals

__all__ = ["Result", "load", "run", "solve"]

PathName = str | PathLike[str]

# More BLAS threads only slow matrices this small, and would make the last digits depend on their number.
_one_blas_thread = ThreadpoolController().wrap(limits=1, user_api="blas")


@_one_blas_thread
def solve(
    times: ArrayLike,
    method: str = "auto",
    tdoa: bool = False,
    speed_of_sound: float = SPEED_OF_SOUND,
    starts: int | None = None,
    seed: int = 0,
    *,
    names: Sequence[str] | None = None,
    clocks: Sequence[Hashable] | None = None,
    drift: str = "auto",
    mic_positions_m: ArrayLike | None = None,
    source_positions_m: ArrayLike | None = None,
    emission_gaps_s: ArrayLike | None = None,
    paper: PaperSettings | None = None,
) -> Result:
    """Start times, drift, emission times and positions from a table of arrival times.

    Args:
        times: (M, N) seconds on each microphone's own clock; NaN where not measured.
        method: ``auto``, or the unrefined ``clra``, ``clra1``, ``clra2``, ``clra3``, ``stls``, ``ono``.
        tdoa: whether the table holds differences from the first microphone instead.
        speed_of_sound: in m/s.
        starts: the most initialisations to try.
        seed: of the random starts.
        names: one for each microphone.
        clocks: a label for each microphone; equal labels share a start time and a drift.
        drift: ``auto`` fits it where the data calls for it; ``on`` and ``off`` force the choice.
        mic_positions_m: (M, 3) known positions, with NaN rows for the unknown.
        source_positions_m: (N, 3) likewise.
        emission_gaps_s: (N - 1,) known times from each sound to the next; NaN for the unknown.
        paper: the start, weights and stopping rules of the unrefined methods.

    Raises:
        InputError: for malformed input. A table that merely cannot be solved gives a ``failed`` result.
    """
    times_s = _numbers("times", times)
    if times_s.ndim != 2:
        raise InputError(
            f"times has shape {times_s.shape}; give one row per microphone and one column per sound"
        )
    check_table("times", *times_s.shape)
    labels = list(range(len(times_s)) if clocks is None else clocks)
    plausible = times_s.size and not np.isinf(times_s).any()
    arrivals = Arrivals(
        times_s=times_s,
        names=default_names(len(times_s)) if names is None else tuple(map(str, names)),
        clocks=np.array([list(dict.fromkeys(labels)).index(label) for label in labels], dtype=np.intp),
        tdoa=bool(tdoa),
        warnings=tuple(unit_warnings(times_s, "s")) if plausible else (),
    )
    known = _known(mic_positions_m, source_positions_m, emission_gaps_s)
    settings = Settings(method, speed_of_sound, starts, seed, drift, *known, paper or PaperSettings())
    return solve_arrivals(arrivals, settings)


@_one_blas_thread
def run(
    paths: PathName | Sequence[PathName],
    chirp: PathName | None = None,
    *,
    method: str = "auto",
    speed_of_sound: float = SPEED_OF_SOUND,
    starts: int | None = None,
    seed: int = 0,
    clocks: str | None = None,
    drift: str = "auto",
    mic_positions_m: ArrayLike | None = None,
    source_positions_m: ArrayLike | None = None,
    emission_gaps_s: ArrayLike | None = None,
    paper: PaperSettings | None = None,
) -> Result:
    """Measure the arrivals in recordings, and solve them. Nothing is written.

    Args:
        paths: one multichannel file, several files, or a folder.
        chirp: the file of the sound that was played. Without it, the sounds may be any.
        clocks: ``channel`` or ``file``: what has a clock of its own. By default each channel of a single
            file does, and each of several files.

    The other arguments are those of `solve`.
    """
    from mictime.pipeline import locate

    known = _known(mic_positions_m, source_positions_m, emission_gaps_s)
    settings = Settings(method, speed_of_sound, starts, seed, drift, *known, paper or PaperSettings())
    check_settings(settings)
    reference = None if chirp is None else io.read_signal(Path(chirp))
    recording = io.read_recording(paths, clocks=clocks, exclude=() if chirp is None else [Path(chirp)])
    return locate(recording, reference, settings)[1]


def load(path: PathName) -> Result:
    """The result saved in a ``result.json``, or in the folder that holds one."""
    return io.read_result(Path(path))


def _known(
    mics: ArrayLike | None, sources: ArrayLike | None, gaps: ArrayLike | None
) -> tuple[Floats | None, Floats | None, Floats | None]:
    return (
        None if mics is None else _numbers("mic_positions_m", mics),
        None if sources is None else _numbers("source_positions_m", sources),
        None if gaps is None else _numbers("emission_gaps_s", gaps),
    )


def _numbers(name: str, values: ArrayLike) -> Floats:
    """A private copy as floats, with masked entries as NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        return np.ma.array(values, dtype=float, copy=True).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers in rows of equal length: {error}") from error
