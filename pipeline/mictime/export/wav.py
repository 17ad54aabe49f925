"""Writing WAV files: atomically, of any size, and without losing bit depth."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from mictime.errors import InputError
from mictime.io.atomic import replacing

SAMPLE_BYTES = {"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
MAX_RIFF_BYTES = 2**32 - 2**16  # what a plain WAV can count, less room for its header


def write_wav(path: Path, samples: NDArray[np.floating], rate_hz: int, subtype: str) -> None:
    """Write audio shaped (frames,) or (frames, channels)."""
    samples = samples.reshape(len(samples), -1)
    stream_wav(path, [samples], (len(samples), samples.shape[1]), rate_hz, subtype)


def stream_wav(
    path: Path, blocks: Iterable[NDArray[np.floating]], shape: tuple[int, int], rate_hz: int, subtype: str
) -> None:
    """Write blocks that add up to `shape`, which is (frames, channels). Past 4 GiB the file is RF64."""
    frames, channels = shape
    size = frames * channels * SAMPLE_BYTES[subtype]
    form = "RF64" if size > MAX_RIFF_BYTES else "WAV"
    with replacing(path) as draft:
        draft.touch()  # libsndfile would not say why a file cannot be made
        name = os.fsencode(draft) if os.name == "posix" else draft
        try:
            with soundfile.SoundFile(name, "w", rate_hz, channels, subtype, format=form) as file:
                for block in blocks:
                    file.write(block)
        except (soundfile.SoundFileError, AssertionError) as error:  # soundfile asserts on a short write
            raise InputError(
                f"{path}: cannot write {size / 1e6:,.0f} MB of audio; free some space or write elsewhere"
            ) from error
