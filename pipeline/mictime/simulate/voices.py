"""Stand-ins for speech, music and birdsong, with the spectra and rhythms that make those hard to time."""

import numpy as np

from mictime.model import Floats

PITCH_HZ = (90.0, 220.0)
FORMANTS_HZ = np.array([[300, 800], [900, 2300], [2400, 3100], [3300, 3900], [4300, 5000]], float)
HISS_HZ = (2500.0, 7000.0)
BEAT_S = 0.5
SCALE = np.add.outer([0, 12, 24], [0, 2, 4, 5, 7, 9, 11]).ravel()  # semitones above the lowest note
LOWEST_NOTE_HZ = 130.81
HARMONICS = np.arange(1, 9)


def talk(frames: int, rate_hz: int, rng: np.random.Generator) -> Floats:
    """One voice's syllables: a vowel, often after a hiss, with a short pause after some."""
    pitch_hz, samples, at = rng.uniform(*PITCH_HZ), np.zeros(frames + rate_hz), 0
    while at < frames:
        parts = [_hiss(rate_hz, rng)] if rng.random() < 0.5 else []
        syllable = np.concatenate([*parts, _vowel(pitch_hz, rate_hz, rng)]) * rng.uniform(0.4, 1)
        samples[at : at + len(syllable)] = syllable
        at += len(syllable) + round(rate_hz * rng.uniform(0.04, 0.2) * (rng.random() < 0.3))
    return samples[:frames]


def music(frames: int, rate_hz: int, rng: np.random.Generator) -> Floats:
    """A drum machine, the same in every bar, under two lines of notes that are drawn at random."""
    time_s = np.arange(round(BEAT_S * rate_hz)) / rate_hz
    kick = np.sin(2 * np.pi * 60 * time_s + 9 * (1 - np.exp(-time_s / 0.02))) * np.exp(-time_s / 0.07)
    snare, hat = rng.normal(size=(2, len(time_s))) * np.exp(-time_s / [[0.04], [0.01]]) * [[0.4], [0.25]]
    notes = [_note(LOWEST_NOTE_HZ * 2 ** (step / 12), time_s, rate_hz) for step in SCALE]
    samples = np.zeros(frames + len(time_s))
    for step, at in enumerate(range(0, frames, len(time_s) // 2)):
        played = samples[at : at + len(time_s)]
        played += (kick, hat, snare, hat)[step % 4]
        for note in rng.integers(len(notes), size=rng.integers(1, 3)):
            played += rng.uniform(0.2, 0.6) * notes[note]
    return samples[:frames]


def whistle(time_s: Floats, band_hz: tuple[float, float], rng: np.random.Generator) -> Floats:
    """A pure tone that swoops about the band, and swells a few times."""
    swoops = np.sin(2 * np.pi * (rng.uniform(1, 9, (3, 1)) * time_s + rng.random((3, 1)))).mean(axis=0)
    pitch_hz = np.mean(band_hz) + np.ptp(band_hz) / 2 * swoops
    swell = 1 - 0.9 * np.cos(np.pi * rng.uniform(4, 12) * time_s) ** 2
    return swell * np.sin(2 * np.pi * np.cumsum(pitch_hz) * time_s[1])


def _vowel(pitch_hz: float, rate_hz: int, rng: np.random.Generator) -> Floats:
    """Glottal pulses on a gliding pitch, and a little breath, through the formants."""
    frames = round(rate_hz * rng.uniform(0.08, 0.24))
    first, last = rng.uniform(0.85, 1.2, 2)
    cycles = np.cumsum(pitch_hz * np.linspace(first, last, frames)) / rate_hz
    sawtooth = cycles % 1 - 0.5
    formants_hz = rng.uniform(*FORMANTS_HZ.T)
    return _resonating(sawtooth + 0.01 * rng.normal(size=frames), formants_hz, 70 + formants_hz / 25, rate_hz)


def _hiss(rate_hz: int, rng: np.random.Generator) -> Floats:
    noise, centre_hz = rng.normal(size=round(rate_hz * rng.uniform(0.03, 0.1))), rng.uniform(*HISS_HZ, 1)
    return rng.uniform(0.05, 0.4) * _resonating(np.diff(noise), centre_hz, centre_hz / 3, rate_hz)


def _resonating(source: Floats, centres_hz: Floats, widths_hz: Floats, rate_hz: int) -> Floats:
    """The source through the resonances that the rate can hold, at unit power, rising and falling."""
    from scipy.signal import lfilter

    poles = np.exp(np.pi * (2j * centres_hz - widths_hz) / rate_hz)[centres_hz < rate_hz / 2]
    for pole in poles:
        source = lfilter([1.0], [1, -2 * pole.real, abs(pole) ** 2], source)
    rising = np.linspace(0, 1, len(source))
    return source / source.std() * np.minimum(1, np.minimum(8 * rising, 3 * rising[::-1]))


def _note(pitch_hz: float, time_s: Floats, rate_hz: int) -> Floats:
    """A plucked string, whose higher harmonics die sooner."""
    harmonics = HARMONICS[HARMONICS * pitch_hz < rate_hz / 2, None]
    partials = np.sin(2 * np.pi * pitch_hz * harmonics * time_s) * np.exp(-time_s * (4 + harmonics))
    return (partials / harmonics).sum(axis=0) * (1 - time_s / BEAT_S)
