"""What devices and their owners do to files. Each function rewrites a take, and keeps its truth right.

`row` is a file's place in the take, whose files up to that one are mono.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from mictime.clocks import Curve
from mictime.export import write_wav
from mictime.model import PPM, Floats
from mictime.simulate.takes import Scene, Take

OVERLOAD_DB = 30.0
GATE_KEEPS = 0.9  # of the energy
LOW_CUT_HZ = (60.0, 250.0)
COMPRESSION = 3.0  # a phone's gain control lets through one decibel in this many, above the mean level
AAC_BITS_PER_S = 64_000


def clipped(take: Take, row: int) -> Take:
    """The gain was far too high."""
    return _changed(take, row, lambda audio, _: np.clip(audio * 10 ** (OVERLOAD_DB / 20), -0.9, 0.9))


def gated(take: Take, row: int) -> Take:
    """A noise gate silences the quiet parts, and delays nothing."""
    from scipy.ndimage import uniform_filter1d

    def gate(audio: Floats, rate_hz: int) -> Floats:
        power = _recent_power(audio, 0.02 * rate_hz)
        threshold = np.quantile(power, 1 - GATE_KEEPS, weights=audio**2, method="inverted_cdf")
        return audio * uniform_filter1d(np.where(power > threshold, 1.0, 0.0), round(0.004 * rate_hz))

    return _changed(take, row, gate)


def mislabelled(take: Take, row: int, header_hz: int) -> Take:
    """The header gives the wrong sample rate. The file must be its recorder's only one."""
    audio, rate_hz = soundfile.read(take.files[row])
    write_wav(take.files[row], audio, header_hz, "PCM_16")
    truth, stretch = take.truth, rate_hz / header_hz
    stretches = np.where(np.arange(len(truth.names)) == row, stretch, 1)
    times = ("after_s", "before_s", "length_s")
    truth = replace(
        truth,
        drift_ppm=truth.drift_ppm * stretches + (stretches - 1) / PPM,
        duration_s=tuple(truth.duration_s * stretches),
        gaps=tuple(
            replace(gap, **{key: getattr(gap, key) * stretches[gap.clock] for key in times})
            for gap in truth.gaps
        ),
        wander={
            name: Curve.of(curve.at_s, curve(curve.at_s) * (stretch if name == truth.recorders[row] else 1))
            for name, curve in truth.wander.items()
        },
    )
    return replace(take, truth=truth)


def opening_with_tones(take: Take) -> Take:
    """Every recorder adds the same six electrical tones to the first three seconds of its file."""

    def add_tones(audio: Floats, rate_hz: int) -> Floats:
        samples = np.arange(3 * rate_hz)
        number, within = np.divmod(samples, rate_hz // 2)
        tones = np.sin(2 * np.pi * (6 - number) / 16 * within) * (within < 0.3 * rate_hz)
        return 0.6 * audio + np.pad(0.4 * tones, (0, len(audio) - len(tones)))

    for row in range(len(take.files)):
        _changed(take, row, add_tones)
    return take


def time_expanded(take: Take, factor: int) -> Take:
    """Each header gives a rate so many times too low, and GUANO says so. The truth stays in true seconds."""
    import guano

    for path in take.files:
        audio, rate_hz = soundfile.read(path)
        soundfile.write(path, audio, rate_hz // factor, "PCM_16")
        metadata = guano.GuanoFile(str(path))
        metadata["GUANO|Version"], metadata["Samplerate"], metadata["TE"] = "1.0", rate_hz, factor
        metadata.write(make_backup=False)
    return take


def as_tracks(take: Take) -> Take:
    """The first recorder wrote each of its channels to a file of its own."""
    first, *others = take.files
    audio, rate_hz = soundfile.read(first, always_2d=True)
    files = [first.with_stem(f"ZOOM0001_Tr{number + 1}") for number in range(audio.shape[1])]
    for path, channel in zip(files, audio.T, strict=True):
        write_wav(path, channel, rate_hz, "PCM_16")
    first.unlink()
    names = (*(path.stem for path in files), *take.truth.names[len(files) :])
    return replace(take, files=(*files, *others), truth=replace(take.truth, names=names))


def with_stranger(take: Take, other: Scene) -> Take:
    """The first file of another take has strayed into the folder."""
    folder = take.files[0].parent
    stray = other.write(folder.with_name("other")).files[0].rename(folder / "stray.wav")
    return replace(take, files=(*take.files, stray))


def on_phones(take: Take, seed: int) -> Take:
    """Every recorder is a phone, with its own low cut, a gain control and AAC."""
    from scipy.signal import butter, sosfilt

    rng, files = np.random.default_rng(seed), tuple(path.with_suffix(".m4a") for path in take.files)
    for wav, m4a in zip(take.files, files, strict=True):
        audio, rate_hz = soundfile.read(wav)
        audio = sosfilt(butter(2, rng.uniform(*LOW_CUT_HZ), "highpass", fs=rate_hz, output="sos"), audio)
        audio *= np.maximum(_recent_power(audio, 0.08 * rate_hz) / audio.var(), 1) ** (
            (1 / COMPRESSION - 1) / 2
        )
        _write_aac(m4a, 0.7 * audio / np.abs(audio).max(), rate_hz)
        wav.unlink()
    return replace(take, files=files)


def _changed(take: Take, row: int, change: Callable[[Floats, int], Floats]) -> Take:
    audio, rate_hz = soundfile.read(take.files[row])
    write_wav(take.files[row], change(audio, rate_hz), rate_hz, "PCM_16")
    return take


def _recent_power(audio: Floats, memory: float) -> Floats:
    """The power, averaged over about the last `memory` samples."""
    from scipy.signal import lfilter

    kept = np.exp(-1 / memory)
    return lfilter([1 - kept], [1, -kept], audio**2)


def _write_aac(path: Path, audio: Floats, rate_hz: int) -> None:
    """The container notes the encoder's delay, so a player's time 0 is the first sample."""
    import av

    frame = av.AudioFrame.from_ndarray(audio[None].astype(np.float32), format="fltp", layout="mono")
    frame.sample_rate, frame.pts = rate_hz, 0
    with av.open(path, "w") as container:
        stream = container.add_stream(
            "aac", rate_hz, {"aac_coder": "fast"}, layout="mono", bit_rate=AAC_BITS_PER_S
        )
        container.mux([*stream.encode(frame), *stream.encode(None)])
