"""Linking two clips of any sound, by how their spectra change.

Half a second of one clip is a block. Blocks are compared with the other clip at every lag nearby, and
`follow` finds the path through them. A passage that repeats gives several paths, and the blocks that only
one of them explains decide.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import ndimage

from mictime.clocks.links import Link, Match
from mictime.measure.envelopes import FRAME_HZ, Envelope
from mictime.measure.link.follow import HEARD, LAG_HZ, Path, best_run, follow
from mictime.measure.link.seeds import EXCERPT, Seed, find_seeds
from mictime.numeric import Bools, Floats, Ints, Singles
from mictime.progress import Progress

BLOCK = LAG_HZ // 2
REACH = 160  # frames on either side of the path: the longest gap that is followed
MOST_BLOCKS, LONGEST_STRIDE = 240, 6  # a long overlap is thinned to so many, but keeps a block in each 3 s
QUIET = 0.1  # of a loud block's energy
SHARPNESS = 10.0  # a lag that is a tenth less alike than the best has 1 / e of its odds
FAINT, PLAIN = 0.25, 0.55  # likeness that noise reaches now and then, and that only a like sound does
SINGLED_OUT = 0.4  # of a block's odds, within two frames of one lag
MARGIN = 5.0  # in nats
# Proof needs this much evidence beyond the lags that were tried. Words and tunes recur, which leaves
# unrelated clips up to 9, but only from low seeds.
CLEAR_HEIGHTS, PROOF_MARGINS = (7.0, 12.0), (14.0, MARGIN)
OWN_EVIDENCE = 5.0  # a match wins if what no other explains gives so many times a rival's evidence
RHYTHM_WEIGHT = 2.5  # music that shares a beat also shares notes, which come in runs
MANY_BLOCKS = 40
MOST_FOLLOWED = 12
RIVAL_HEIGHT = 0.4  # of the seed of the best match
MASKED_DB = 6.0  # a clip that is this much louder than usual beside the other holds a sound of its own
LONGEST_REPEAT = 10  # a passage outweighs a disagreement that is so many times shorter


@dataclass(frozen=True)
class _Reading:
    """A path, and how each block of the second clip fares on it."""

    path: Path
    match: Match
    likeness: Floats  # NaN outside the overlap
    found: Bools
    refuted: bool


class AudioLinker:
    """A `Linker` for clips that are given by their envelopes."""

    def __init__(
        self, envelopes: Sequence[Envelope], progress: Progress, sought: Collection[int] = ()
    ) -> None:
        """If some clips are `sought`, they are compared with the rest and no others are."""
        self._clips = [_Clip(envelope) for envelope in envelopes]
        self._seeds = find_seeds([envelope.timbre for envelope in envelopes], sought, progress)
        self.spans_s = np.array([[0, len(envelope.level_db) / FRAME_HZ] for envelope in envelopes])

    def proposals(self) -> list[tuple[int, int]]:
        return sorted(self._seeds, key=lambda pair: -self._seeds[pair][0].height)

    def link(self, first: int, second: int, expected_s: float | None = None) -> Link:
        one, other = self._clips[first], self._clips[second]
        # The clip with fewer sounds gives the blocks: all of one voice is in the call, and not the reverse.
        if (len(one.blocks), first) < (len(other.blocks), second):
            return self.link(second, first, None if expected_s is None else -expected_s).swapped()
        if expected_s is None:
            seeds = self._seeds.get((first, second)) or map(
                Seed.swapped, self._seeds.get((second, first), ())
            )
            tried = (len(one.energy) + len(other.energy)) * len(self._clips)
            return _link(one, other, list(seeds), tried)
        lag = round(expected_s * LAG_HZ)
        begin = (max(-lag, 0) + min(len(other.energy), len(one.energy) - lag) - EXCERPT) // 2
        return _link(one, other, [Seed(np.inf, lag, begin, REACH // 8)], REACH // 4)


class _Clip:
    def __init__(self, envelope: Envelope) -> None:
        self.timbre, self.level_db = envelope.timbre, envelope.level_db
        self.energy = np.einsum("fb,fb->f", self.timbre, self.timbre, dtype=np.float32)
        strengths = np.pad(self.energy, (0, -len(self.energy) % BLOCK)).reshape(-1, BLOCK).sum(axis=1)
        loud = np.sort(strengths)[-(len(strengths) // 50 + 3) :][:1].sum()
        audible = np.flatnonzero(strengths > QUIET * loud)
        self.blocks, self.strengths = audible * BLOCK, strengths[audible]

    def frames(self, firsts: Ints, count: int) -> Singles:
        """The (firsts, count, bands) timbre, with zeros outside the clip."""
        frames = firsts[:, None] + np.arange(count)
        timbre = self.timbre.take(frames, axis=0, mode="clip").astype(np.float32)
        timbre[(frames < 0) | (frames >= len(self.timbre))] = 0
        return timbre

    def strengths_at(self, firsts: Ints) -> Singles:
        return self.energy.take(firsts[:, None] + np.arange(BLOCK), mode="clip").sum(axis=1)

    def levels_db(self, firsts: Ints) -> Floats:
        frames = (firsts[:, None] + np.arange(BLOCK)) * (FRAME_HZ // LAG_HZ)
        return self.level_db.take(frames, mode="clip").max(axis=1).astype(float)


def _likeness(first: _Clip, second: _Clip, blocks: Ints, lags: Ints | int, reach: int) -> Singles:
    """The (blocks, 2 * reach + 1) correlation of each block with the first clip, around its lag."""
    own, other = second.frames(blocks, BLOCK), first.frames(blocks + lags - reach, BLOCK + 2 * reach)
    products = own @ other.transpose(0, 2, 1)
    across, down, along = products.strides
    diagonals = as_strided(products, (len(blocks), BLOCK, 2 * reach + 1), (across, down + along, along))
    sums = np.cumsum(np.pad(np.einsum("nfb,nfb->nf", other, other), ((0, 0), (1, 0))), axis=1)
    energy = sums[:, BLOCK:] - sums[:, :-BLOCK]
    own_energy = np.einsum("nfb,nfb->n", own, own)[:, None]
    return diagonals.sum(axis=1) / np.sqrt(own_energy * (energy + QUIET**2 * own_energy) + 1e-9)


def _odds(likeness: Singles, inside: Bools) -> Singles:
    """Odds that average 1 within the clip. A block that fits many lags faintly says nothing."""
    best = likeness.max(axis=1, keepdims=True)
    shares = np.exp(SHARPNESS * (likeness - best) / np.maximum(best, FAINT)) * inside
    shares /= shares.sum(axis=1, keepdims=True) + 1e-20
    singled = (
        5 * ndimage.uniform_filter1d(shares, 5, mode="constant").max(axis=1, keepdims=True) > SINGLED_OUT
    )
    return np.where(inside & (singled | (best > PLAIN)), shares * inside.sum(axis=1, keepdims=True), 1)


def _link(first: _Clip, second: _Clip, seeds: Sequence[Seed], tried: int) -> Link:
    readings: list[_Reading] = []
    followed: list[tuple[Seed, int]] = []
    least = 0.0
    for seed in seeds:
        if seed.height < least or len(followed) == MOST_FOLLOWED:
            break
        block = _busiest(first, second, seed)
        if block is None or any(_same_lag(seed, block, *each) for each in followed):
            continue
        if any(_on_path(second, each, block, seed) for each in readings if not each.path.jumps.any()):
            continue
        followed.append((seed, block))
        if reading := _read(first, second, seed, block, tried):
            twins = [each for each in readings if _same_path(each, reading)]
            readings = [each for each in readings if not any(each is twin for twin in twins)]
            readings.append(max([*twins, reading], key=lambda each: each.path.gains.sum()))
            least = max(least, RIVAL_HEIGHT * seed.height * (reading.match.proven and not reading.refuted))
    readings.sort(key=lambda each: -each.match.evidence)
    standing = [each for each in readings if not each.refuted]
    rivals = [each for each in standing if not any(_beats(other, each) for other in standing)] or standing
    if len(rivals) > 1 and _own_evidence(rivals[0], rivals[1:]) > OWN_EVIDENCE * rivals[1].match.evidence:
        rivals = rivals[:1]
    refuted = tuple(each.match for each in readings if each.refuted)
    return Link(tuple(each.match for each in rivals), refuted, len(followed) == MOST_FOLLOWED)


def _busiest(first: _Clip, second: _Clip, seed: Seed) -> int | None:
    """The block that does most for a seed."""
    begin, end = max(seed.begin, -seed.lag), min(seed.begin + EXCERPT, len(first.energy) - seed.lag)
    blocks = np.arange(*np.searchsorted(second.blocks + BLOCK // 2, [begin, end]))
    if not len(blocks):
        return None
    likeness = _likeness(first, second, second.blocks[blocks], seed.lag, seed.slack).max(axis=1)
    return int(blocks[(likeness + ndimage.uniform_filter1d(likeness, 7, mode="constant")).argmax()])


def _same_lag(seed: Seed, block: int, other: Seed, other_block: int) -> bool:
    return abs(seed.lag - other.lag) <= seed.slack + other.slack and abs(block - other_block) < MOST_BLOCKS


def _on_path(second: _Clip, reading: _Reading, block: int, seed: Seed) -> bool:
    lag = np.interp(block, reading.path.sounds, reading.path.lags)
    return bool(abs(lag - seed.lag) <= seed.slack + reading.path.spread + 2)


def _same_path(one: _Reading, other: _Reading) -> bool:
    apart = np.interp(one.path.sounds, other.path.sounds, other.path.lags) - one.path.lags
    return bool(np.mean(np.abs(apart) <= one.path.spread + other.path.spread) > 0.5)


def _read(first: _Clip, second: _Clip, seed: Seed, block: int, tried: int) -> _Reading | None:
    """Follow a seed, and judge the path."""
    sounds = _thinned(second, -seed.lag - REACH, len(first.energy) - seed.lag + REACH, block)
    blocks = second.blocks[sounds]

    def odds(which: Ints, lag: int) -> Singles:
        inside = _inside(first, blocks[which, None] + lag + np.arange(-REACH, REACH + 1))
        return _odds(_likeness(first, second, blocks[which], lag, REACH), inside)

    path = follow(
        odds, blocks / LAG_HZ, int(np.searchsorted(sounds, block)), seed.lag, seed.slack, MARGIN / 2
    )
    if path is None:
        return None
    reach, inside = path.spread + 2, _inside(first, blocks + path.lags)
    curves = _likeness(first, second, blocks, path.lags, reach)
    gains = path.gains - (np.abs(path.gains) > 1e-3) * RHYTHM_WEIGHT * _rhythm(second, block, path.spread)
    earned = _earned(path, gains)
    peaks, found = curves[:, 1:-1].argmax(axis=1) + 1, (path.gains > 0) & inside & earned
    left, likeness, right = np.take_along_axis(curves, peaks[:, None] + np.arange(-1, 2), axis=1).T
    between = np.clip((right - left) / (2 * np.maximum(2 * likeness - left - right, 1e-6)), -1, 1)
    second_s = (blocks + BLOCK / 2) / LAG_HZ
    first_s = second_s + (path.lags + peaks - reach + between) / LAG_HZ

    evidence, run = best_run(gains)
    choices = tried / (2 * path.spread + 1) * inside.sum() / max(run.stop - run.start, 1)
    proven = evidence > np.log(max(choices, 1)) + np.interp(seed.height, CLEAR_HEIGHTS, PROOF_MARGINS)
    # With too few sounds for proof, or too even ones, it is enough that nearly all of them are found.
    plain = found & ((likeness > PLAIN) | (found.sum() > MANY_BLOCKS))
    everything = second.strengths[sounds][plain].sum() > 0.7 * second.strengths.sum()
    if not found.any() or not (proven or everything) or _slides(first_s[found] - second_s[found]):
        return None
    louder_db = first.levels_db(blocks + path.lags) - second.levels_db(blocks)
    weaker = np.minimum(first.strengths_at(blocks + path.lags), second.strengths_at(blocks))
    comparable = inside & (weaker > np.median(weaker[found]) / 3)
    comparable &= np.abs(louder_db - np.median(louder_db[found])) < MASKED_DB
    return _Reading(
        Path(sounds, path.lags, path.gains, path.spread),
        Match(first_s[found], second_s[found], path.evidence, bool(proven)),
        np.where(inside, likeness, np.nan),
        found,
        _contradicted((likeness * earned)[comparable | found], (path.gains * found)[comparable | found]),
    )


def _rhythm(clip: _Clip, block: int, spread: int) -> float:
    """The evidence that each block would give an unrelated clip with the same beat, in nats.

    It is read from how far the blocks agree on lags at which the clip resembles itself.
    """
    first = max(min(block - MANY_BLOCKS // 2, len(clip.blocks) - MANY_BLOCKS), 0)
    blocks, lags = clip.blocks[first : first + MANY_BLOCKS], np.arange(-REACH, REACH + 1)
    inside = _inside(clip, blocks[:, None] + lags) & (np.abs(lags) > BLOCK // 3)
    odds = _odds(_likeness(clip, clip, blocks, 0, REACH), inside)
    odds = ndimage.uniform_filter1d(odds[odds.std(axis=1) > 0], 2 * spread + 1)
    if len(odds) < 4:
        return 0.0
    agreement = ((odds.sum(axis=0) ** 2).mean() - (odds**2).mean(axis=1).sum()) / len(odds) / (len(odds) - 1)
    return float(np.log(1 - HEARD + HEARD * max(agreement, 1)))


def _earned(path: Path, gains: Floats) -> Bools:
    """Of the parts between long jumps: the blocks in the best, and in those that pay for their jump."""
    parts = np.append(0, np.cumsum(path.jumps))
    sums = np.bincount(parts, gains)
    return (sums >= min(MARGIN, sums.max()))[parts]


def _thinned(clip: _Clip, begin: int, end: int, wanted: int) -> Ints:
    """The blocks between two frames: of many, the strongest in each stride, and the wanted one."""
    sounds = np.arange(*np.searchsorted(clip.blocks, [begin, end]))
    if len(sounds) > MOST_BLOCKS:
        strides = clip.blocks[sounds] // (BLOCK * min(len(sounds) // MOST_BLOCKS + 1, LONGEST_STRIDE))
        order = np.lexsort((-clip.strengths[sounds], strides))
        sounds = sounds[order[np.unique(strides[order], return_index=True)[1]]]
    return np.union1d(sounds, [wanted])


def _inside(clip: _Clip, blocks: Ints) -> Bools:
    return (blocks >= -BLOCK // 4) & (blocks <= len(clip.energy) - BLOCK * 3 // 4)


def _slides(lags_s: Floats) -> bool:
    """Whether the lag moves on and on, faster than any drift, as when a sample rate is wrong."""
    moves = (lags_s[4:] - lags_s[:-4]) * LAG_HZ
    return len(moves) > 4 and bool(max(np.mean(moves > 2), np.mean(moves < -2)) > 0.7)


def _contradicted(likeness: Floats, gains: Floats) -> bool:
    """Whether both clips hold sound for a while, as loud as where they agree, and yet it is not the same."""
    agreeing = likeness[best_run(gains)[1]]
    if len(agreeing) < 4:
        return False
    usual = np.median(agreeing)
    deviation = max(1.48 * np.median(np.abs(agreeing - usual)), usual / 8)
    against = np.clip((0.7 * usual - likeness) * 0.6 * usual / deviation**2, -4, 3)
    odds, run = best_run(np.where(gains > 1, np.minimum(against, 0), against))
    return bool(
        odds > np.log(len(gains)) + MARGIN and (gains > 0).sum() < LONGEST_REPEAT * (run.stop - run.start)
    )


def _beats(one: _Reading, other: _Reading) -> bool:
    """Whether the sound that does not repeat rules the other reading out."""
    if other.match.evidence >= one.match.evidence:
        return False
    if other.path.jumps.sum() > one.path.jumps.sum() or one.match.proven > other.match.proven:
        return True
    _, mine, theirs = np.intersect1d(one.path.sounds, other.path.sounds, return_indices=True)
    lead = one.likeness[mine] - other.likeness[theirs]
    lead = lead[~np.isnan(lead)]
    usual = np.median(one.likeness[one.found])
    noise = max(1.48 * np.median(np.abs(lead - np.median(lead))), usual / 8) if len(lead) else np.inf
    unlike = np.median(other.likeness[other.found]) < 0.7 * usual
    return bool(unlike or lead[np.abs(lead) > min(4 * noise, usual / 2)].sum() > usual)


def _own_evidence(reading: _Reading, others: Sequence[_Reading]) -> float:
    """The evidence from the part of the second clip that no other reading explains."""
    own = reading.found.copy()
    for other in others:
        first, last = other.path.sounds[other.found][[0, -1]]
        own &= (reading.path.sounds < first) | (reading.path.sounds > last)
    return float(reading.path.gains[own].sum())
