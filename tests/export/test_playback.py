import numpy as np
import pytest
import soundfile

from mictime.errors import InputError
from mictime.export import write_test_signal


def test_the_reference_is_played_at_irregular_times(tmp_path):
    begins_s = write_test_signal(tmp_path, count=12, gap_s=1)
    played, rate_hz = soundfile.read(tmp_path / "play.wav")
    reference, _ = soundfile.read(tmp_path / "reference.wav")
    for begin in np.round(begins_s * rate_hz).astype(int):
        played[begin : begin + len(reference)] -= reference
    assert not played.any()
    gaps_s = np.sort(np.diff(begins_s)) - len(reference) / rate_hz
    assert gaps_s[0] > 0.9999
    assert np.diff(gaps_s).min() > 0.04


def test_the_chirp_suits_a_small_loudspeaker(tmp_path):
    write_test_signal(tmp_path, count=1)
    reference, rate_hz = soundfile.read(tmp_path / "reference.wav")
    power = np.abs(np.fft.rfft(reference)) ** 2
    frequency_hz = np.fft.rfftfreq(len(reference), 1 / rate_hz)
    assert power[(frequency_hz > 600) & (frequency_hz < 12_100)].sum() > 0.9999 * power.sum()
    assert 0.5 < np.abs(reference).max() < 0.9
    assert np.abs(reference[[0, 1, -2, -1]]).max() < 1e-3


@pytest.mark.parametrize("options", [{"count": 0}, {"gap_s": np.nan}, {"band_hz": (900, 800)}, {"seed": -1}])
def test_bad_options_write_nothing(tmp_path, options):
    with pytest.raises(InputError, match="must be from"):
        write_test_signal(tmp_path, **options)
    assert not list(tmp_path.iterdir())
