"""The dry sounds that are played in a simulated room. Each leaves its source at its first sample."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from mictime.errors import InputError
from mictime.model import Floats, Signal
from mictime.simulate import voices
from mictime.simulate.config import RoomConfig

Band = tuple[float, float]

DURATIONS_S = {"chirp": 0.25, "clap": 0.04, "burst": 0.2, "talk": 2.0, "music": 10.0, "whistle": 0.6}
BANDS_HZ = {
    "chirp": (300.0, 10_000.0),
    "clap": (400.0, 9_000.0),
    "burst": (2_000.0, 4_000.0),
    "talk": (80.0, 8_000.0),
    "music": (50.0, 12_000.0),
    "whistle": (2_500.0, 6_500.0),
}
UNEVEN = (0.5, 1.5)  # phrases and calls last between these shares of `duration_s`
USABLE_BAND = 0.45  # of the sample rate; resampling fades what lies above
FADE_S = 0.005
CLAP_DECAYS = (5.0, 10.0)  # time constants within a clap's duration


def dry_sounds(config: RoomConfig, signals: Sequence[Signal], rng: np.random.Generator) -> list[Signal]:
    """One signal for each sound: `signals` in turn if there are any, or else sounds of the config's kind."""
    sounds = config.sounds
    if signals:
        centred = [_centred(signal) for signal in signals]
        return [centred[index % len(centred)] for index in range(sounds.count)]
    if sounds.kind == "files":
        raise InputError('sounds.kind is "files", but sounds.files is empty; list the files to play')

    rate_hz = max(config.recorders.each(config.recorders.rate_hz))
    band_hz = _band_hz(config, rate_hz)
    durations_s = np.full(sounds.count, sounds.duration_s or DURATIONS_S[sounds.kind])
    if sounds.kind == "chirp":
        return [dry_sound("chirp", durations_s[0], rate_hz, rng, band_hz)] * sounds.count
    if sounds.kind in ("talk", "whistle") and sounds.count > 1:
        durations_s *= rng.uniform(*UNEVEN, sounds.count)
    return [dry_sound(sounds.kind, duration_s, rate_hz, rng, band_hz) for duration_s in durations_s]


def dry_sound(
    kind: str, duration_s: float, rate_hz: int, rng: np.random.Generator, band_hz: Band | None = None
) -> Signal:
    """One sound of any kind but "files", by default in its kind's band."""
    band_hz = band_hz or (BANDS_HZ[kind][0], min(BANDS_HZ[kind][1], USABLE_BAND * rate_hz))
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    if kind == "chirp":
        samples = _chirp(time_s, band_hz)
    elif kind == "clap":
        samples = _clap(time_s, band_hz, rate_hz, rng)
    elif kind == "burst":
        samples = _burst(time_s, band_hz, rate_hz, rng)
    elif kind == "whistle":
        samples = _faded(voices.whistle(time_s, band_hz, rng), time_s)
    else:
        make = voices.talk if kind == "talk" else voices.music
        samples = _faded(_filtered(make(len(time_s), rate_hz, rng), band_hz, rate_hz), time_s)
    return Signal(samples, rate_hz)


def levelled(signal: Signal) -> Signal:
    """A recorded sound at unit A-weighted level, so that files made at any gain are played equally loud."""
    # Only librosa's conversions are light. Its audio functions compile for half a minute on first use.
    from librosa import A_weighting

    count = len(signal.samples)
    power = np.abs(np.fft.rfft(signal.samples)[1:] / count) ** 2
    weights_db = A_weighting(np.fft.rfftfreq(count, 1 / signal.rate_hz)[1:])
    return Signal(signal.samples / np.sqrt(2 * power @ 10 ** (weights_db / 10)), signal.rate_hz)


def _band_hz(config: RoomConfig, rate_hz: int) -> Band:
    top_hz = USABLE_BAND * rate_hz
    low_hz, high_hz = config.sounds.band_hz or BANDS_HZ[config.sounds.kind]
    if low_hz >= top_hz or (config.sounds.band_hz and high_hz >= rate_hz / 2):
        raise InputError(
            f"sounds.band_hz is [{low_hz:g}, {high_hz:g}], too high for {rate_hz} Hz audio; "
            f"keep it under {top_hz:g}, or raise recorders.rate_hz"
        )
    return low_hz, high_hz if config.sounds.band_hz else min(high_hz, top_hz)


def _centred(signal: Signal) -> Signal:
    """Loudspeakers play no DC, and the image model would pile it up."""
    return Signal(signal.samples - signal.samples.mean(), signal.rate_hz)


def _faded(samples: Floats, time_s: Floats) -> Floats:
    from_edge_s = np.minimum(time_s, time_s[::-1])
    return samples * np.sin(np.pi / 2 * np.minimum(from_edge_s / FADE_S, 1)) ** 2


def _filtered(samples: Floats, band_hz: Band, rate_hz: int) -> Floats:
    from scipy.signal import sosfilt

    return sosfilt(_band_pass(band_hz, rate_hz), samples)


@cache
def _band_pass(band_hz: Band, rate_hz: int) -> Floats:
    from scipy.signal import butter

    return butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")


def _chirp(time_s: Floats, band_hz: Band) -> Floats:
    from scipy.signal import chirp

    return _faded(0.5 * chirp(time_s, band_hz[0], time_s[-1], band_hz[1]), time_s)


def _clap(time_s: Floats, band_hz: Band, rate_hz: int, rng: np.random.Generator) -> Floats:
    """Noise with a sudden attack and a quick decay. The filter is causal, so nothing precedes the attack."""
    noise = rng.normal(size=len(time_s)) * np.exp(-rng.uniform(*CLAP_DECAYS) * time_s / time_s[-1])
    return _filtered(noise, band_hz, rate_hz)


def _burst(time_s: Floats, band_hz: Band, rate_hz: int, rng: np.random.Generator) -> Floats:
    spectrum = np.fft.rfft(rng.normal(size=len(time_s)))
    frequency_hz = np.fft.rfftfreq(len(time_s), 1 / rate_hz)
    spectrum[(frequency_hz < band_hz[0]) | (frequency_hz > band_hz[1])] = 0
    return _faded(np.fft.irfft(spectrum, len(time_s)), time_s)
