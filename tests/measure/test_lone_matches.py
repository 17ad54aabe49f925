"""A match that rests on one sound is checked by pairing that sound's copies."""

import numpy as np

from mictime.clocks.links import Match
from mictime.measure.link.lone import pairings, rests_on_one_sound

RATE_HZ = 4000


def clip(rng, times_s):
    sound = np.random.default_rng(0).normal(0, 1, RATE_HZ // 5)
    audio = rng.normal(0, 0.02, 60 * RATE_HZ)
    for at_s in times_s:
        audio[round(at_s * RATE_HZ) :][: len(sound)] += sound
    return audio.astype(np.float32)


def test_two_copies_that_pair_among_many_do_not_displace_the_match():
    rng, match = np.random.default_rng(1), Match(np.array([50.1]), np.array([3.1]), 20.0)
    first = clip(rng, [5, 24, 50])
    (among_few,) = pairings(first, clip(rng, [3, 22]), RATE_HZ, match)
    (among_many,) = pairings(first, clip(rng, [3, 9.5, 22, 33.3, 41.9, 57]), RATE_HZ, match)
    assert round(among_few.lag_s) == 2
    assert among_many is match


def test_a_stray_block_does_not_spare_an_unproven_match_its_check():
    first_s, second_s = np.array([0.3, 1.7]), np.array([3.3, 4.7])
    assert rests_on_one_sound(Match(first_s, second_s, 10.0, proven=False))
    assert not rests_on_one_sound(Match(first_s, second_s, 40.0))
