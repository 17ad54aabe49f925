"""Clips that share nothing but the gaps between their bangs."""

import numpy as np
import pytest

from mictime.measure.envelopes import FRAME_HZ, Envelope
from mictime.measure.link.onsets import Onsets, pair_onsets


def onsets(times_s, strengths=0.8):
    onset = np.zeros(30 * FRAME_HZ, np.float16)
    onset[np.rint(np.multiply(times_s, FRAME_HZ)).astype(int)] = strengths
    return Onsets.of(Envelope(onset, onset, np.empty((0, 0), np.int8)))


def test_three_bangs_are_paired_through_their_echoes():
    echoing = onsets([2.0, 2.4, 3.1, 3.5, 4.3, 4.7], [0.9, 0.4] * 3)
    (match,) = pair_onsets(echoing, onsets([0.5, 1.6, 2.81], 0.2))
    assert match.lag_s == pytest.approx(1.5, abs=0.011)


def test_two_bangs_or_other_gaps_pair_nothing():
    assert not pair_onsets(onsets([2.0, 3.1]), onsets([0.5, 1.6]))
    assert not pair_onsets(onsets([2.0, 3.1, 4.3]), onsets([0.5, 1.6, 2.9]))


def test_a_steady_series_keeps_its_rivals():
    series_s = np.arange(10) * 0.5
    lags_s = [match.lag_s for match in pair_onsets(onsets(series_s + 3), onsets(series_s + 1))]
    assert lags_s[0] == pytest.approx(2)
    assert {1.5, 2.5} <= set(np.round(lags_s, 2))
