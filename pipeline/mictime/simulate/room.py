"""Rendering what each recorder in a simulated room records.

Every sound and every response is computed directly on the recorder's own sample grid, with its true rate
and its start. No finished recording is resampled or shifted, so the truth is exact.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import soxr
from numpy.typing import NDArray

from mictime.errors import InputError
from mictime.model import PPM, Floats, Signal
from mictime.progress import Progress, silent
from mictime.simulate import acoustics
from mictime.simulate.config import RoomConfig
from mictime.simulate.scene import draw_scene
from mictime.simulate.sounds import dry_sounds

Samples = NDArray[np.float32]

PEAK = 0.7  # each recorder's gain is set so that this is its largest sample
TAIL_S = (0.3, 0.8)  # recorders stop this long after the last echo
RINGING_S = 0.01  # silence around a sound, to hold the ringing of its resampling
MAX_SAMPLES = 2**30  # in one recorder, which is held in memory: 4 GiB


class Room:
    """A drawn scene that is rendered one recorder at a time."""

    def __init__(self, config: RoomConfig, signals: Sequence[Signal] = ()) -> None:
        sound_rng, scene_rng, tail_rng = np.random.default_rng(config.seed).spawn(3)
        recorders = config.recorders
        self.config = config
        self.sounds = dry_sounds(config, signals, sound_rng)
        self.chirp = self.sounds[0] if config.sounds.kind == "chirp" and not signals else None
        self.truth = draw_scene(config, self.sounds, scene_rng)
        self.rates_hz = recorders.each(recorders.rate_hz)
        self.clocks = np.repeat(np.arange(recorders.count), recorders.each(recorders.channels))
        self.frames = self._draw_frames(tail_rng)

    def recordings(self, progress: Progress = silent) -> Iterator[Samples]:
        """Each recorder's (frames, channels) audio."""
        rooms = acoustics.mirror(self.config)
        polarities = self.config.recorders.each(self.config.recorders.polarity)
        for recorder, polarity in enumerate(polarities):
            progress("Rendering", recorder, len(polarities))
            mics = np.flatnonzero(self.clocks == recorder)
            audio = np.stack([self._microphone(rooms, int(mic)) for mic in mics], axis=1)
            audio *= polarity * PEAK / (max(audio.max(), -audio.min()) or 1)
            yield audio
        progress("Rendering", len(polarities), len(polarities))

    def times_s(self) -> Floats:
        """Where each direct arrival lies in each microphone's audio."""
        times_s = self.truth.times_s()
        for row, recorder in zip(times_s, self.clocks.tolist(), strict=True):
            rate_hz = self.rates_hz[recorder]
            for place, samples in self._drops(recorder):
                after = row >= place / rate_hz
                row[after] -= samples / rate_hz
                row[after & (row < place / rate_hz)] = np.nan
            row[(row < 0) | (row >= self.frames[recorder] / rate_hz)] = np.nan
        return times_s

    def _drops(self, recorder: int) -> list[tuple[int, int]]:
        """The place in the file and the size of each of a recorder's drops, in samples, first to last."""
        drops = [drop for drop in self.config.recorders.drops if drop.recorder == recorder + 1]
        return sorted((round(drop.at_s * self.rates_hz[recorder]), drop.samples) for drop in drops)

    def _draw_frames(self, rng: np.random.Generator) -> list[int]:
        last_s = len(self.sounds[-1].samples) / self.sounds[-1].rate_hz + self.config.rt60_s
        _, first_mics, channels = np.unique(self.clocks, return_index=True, return_counts=True)
        heard_s = np.maximum.reduceat(self.truth.times_s()[:, -1], first_mics)
        duration_s = np.maximum(heard_s + last_s, 0) + rng.uniform(*TAIL_S, len(heard_s))
        frames = (duration_s * self.rates_hz).astype(np.int64)
        if self.config.one_file:
            frames[:], channels = frames.max(), channels.sum()
        if np.max(frames * channels) > MAX_SAMPLES:
            raise InputError(
                f"the recording would last {duration_s.max():.0f} s, too long to hold one file in memory; "
                "use fewer sounds or channels, shorter gaps or closer starts"
            )
        for drop in self.config.recorders.drops:
            if drop.at_s >= duration_s[drop.recorder - 1]:
                raise InputError(
                    f"recorders.drops.at_s is {drop.at_s:g}, but recorder {drop.recorder} "
                    f"stops after {duration_s[drop.recorder - 1]:.1f} s; choose an earlier time"
                )
        return [int(count) for count in frames]

    def _microphone(self, rooms: acoustics.MirroredRooms, mic: int) -> Samples:
        recorder = self.clocks[mic]
        drops = self._drops(recorder)
        audio = np.zeros(self.frames[recorder] + sum(samples for _, samples in drops), np.float32)
        powers = []
        for first, wet, power in self._heard(rooms, mic):
            begin, end = np.clip([first, first + len(wet)], 0, len(audio))
            audio[begin:end] += wet[begin - first : end - first]
            powers.append(power)
        noise_rng = np.random.default_rng([self.config.seed, mic + 1])
        noise = noise_rng.standard_normal(len(audio), np.float32)
        noise *= np.sqrt(np.mean(powers)) * 10 ** (-self.config.snr_db / 20)
        audio += noise
        for place, samples in drops:
            audio = np.delete(audio, slice(place, place + samples))
        return audio

    def _heard(self, rooms: acoustics.MirroredRooms, mic: int) -> Iterator[tuple[int, Samples, float]]:
        """For each sound: the sample where it begins, its audio, and its power while it arrives."""
        from scipy import fft

        truth = self.truth
        rate_hz = self.rates_hz[self.clocks[mic]] * (1 + truth.drift_ppm[mic] * PPM)
        samples_per_m = rate_hz / truth.speed_of_sound
        previous = None
        for sound, emission_s, source_m in zip(
            self.sounds, truth.emission_s, truth.source_positions_m, strict=True
        ):
            if sound is not previous:
                dry, lead = _resampled(sound, self.config.sounds.drift_ppm, rate_hz)
                size = fft.next_fast_len(len(dry) + acoustics.response_length(rooms, samples_per_m), True)
                spectrum, previous = fft.rfft(dry, size), sound
            first, delay = divmod((emission_s - truth.start_s[mic]) * rate_hz - lead, 1)
            taps = acoustics.response(rooms, source_m, truth.mic_positions_m[mic], samples_per_m, delay)
            wet = fft.irfft(spectrum * fft.rfft(taps, size), size)
            flight = np.linalg.norm(source_m - truth.mic_positions_m[mic]) * samples_per_m
            direct = wet[round(acoustics.HALF_TAPS + lead + flight) :][: round(len(dry) - 2 * lead) + 1]
            yield int(first) - acoustics.HALF_TAPS, wet, float(np.mean(np.square(direct)))


def _resampled(sound: Signal, player_drift_ppm: float, rate_hz: float) -> tuple[Samples, float]:
    """A sound at a recorder's true rate, and how many samples come before its first. soxr adds no delay."""
    padding = round(RINGING_S * sound.rate_hz)
    played_hz = sound.rate_hz * (1 + player_drift_ppm * PPM)
    padded = np.pad(sound.samples.astype(np.float32), padding)
    return soxr.resample(padded, played_hz, rate_hz), padding * rate_hz / played_hz
