"""Following one seed through two clips, and judging whether they really hold the same sound there."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from mictime.clocks.links import Match
from mictime.measure.link.blocks import BLOCK, MANY_BLOCKS, PLAIN, Blocks
from mictime.measure.link.follow import LAG_HZ, MARGIN, Path, best_run, follow
from mictime.measure.link.seeds import EXCERPT, Seed
from mictime.numeric import Bools, Floats, Ints

MOST_BLOCKS, LONGEST_STRIDE = 240, 6  # a long overlap is thinned to so many, but keeps a block in each 3 s
# What each block's evidence is cut by, against the rhythm. Tunes that share a beat also share runs of notes,
# so a faint rhythm costs more than itself; the strongest must leave a block something.
RHYTHM_COSTS = (0.0, 0.4, 2.4), (0.0, 1.0, 3.0)
# Proof needs this much evidence beyond the lags that were tried. Words and tunes recur, which leaves
# unrelated clips up to 9, but only from low seeds.
CLEAR_HEIGHTS, PROOF_MARGINS = (7.0, 12.0, 15.0), (14.0, MARGIN, 2.0)
NEARLY_ALL = 0.7
MASKED_DB = 6.0  # a clip that is this much louder than usual beside the other holds a sound of its own
MOST_AGAINST = 3.0  # in nats: what one block can say against a match
LONGEST_REPEAT = 10  # a passage outweighs a disagreement that is so many times shorter


@dataclass(frozen=True)
class Trial:
    """A path, and how each of its blocks of the second clip fares."""

    path: Path
    blocks: Ints  # their numbers in the second clip
    correlation: Floats  # NaN outside the overlap
    found: Bools
    gains: Floats  # the evidence of each block, less what a shared rhythm would give
    compared: Bools  # the blocks that were found, or should have been
    first_s: Floats  # the middle of each block, in each clip
    second_s: Floats
    proven: bool

    def lags_at(self, blocks: Ints | int) -> Floats:
        return np.asarray(np.interp(blocks, self.blocks, self.path.lags))

    def finds_near(self, block: int) -> bool:
        """Whether most blocks around this one were found."""
        at = int(np.searchsorted(self.blocks, block))
        return bool(self.found[max(at - 4, 0) : at + 5].sum() > 4)

    @cached_property
    def match(self) -> Match:
        return Match(self.first_s[self.found], self.second_s[self.found], self.path.evidence, self.proven)

    @cached_property
    def core(self) -> slice:
        """The run of blocks with the most evidence."""
        return best_run(self.path.gains)[1]

    @cached_property
    def refuted(self) -> bool:
        """Whether the clips differ somewhere that they would have to agree."""
        correlation = np.where(_earned(self.path, self.gains), np.nan_to_num(self.correlation), 0)
        return _contradicted(
            correlation[self.compared], np.where(self.found, self.path.gains, 0)[self.compared]
        )


def busiest_block(first: Blocks, second: Blocks, seed: Seed) -> int | None:
    """The block that does most for a seed."""
    begin, end = max(seed.begin, -seed.lag), min(seed.begin + EXCERPT, first.frames - seed.lag)
    blocks = np.arange(*np.searchsorted(second.firsts + BLOCK // 2, [begin, end]))
    if not len(blocks):
        return None
    correlation = second.normalised_xcorr(first, second.firsts[blocks], seed.lag, seed.slack).max(axis=1)
    return int(blocks[(correlation + ndimage.uniform_filter1d(correlation, 7, mode="constant")).argmax()])


def try_seed(first: Blocks, second: Blocks, seed: Seed, block: int, tried: int) -> Trial | None:
    """Follow a seed through two clips by the Viterbi search, and judge the path.

    Args:
        first: the clip that is searched.
        second: the clip whose blocks are sought in it.
        seed: a lag at which the clips look alike.
        block: the block of the second clip from which the search goes outwards.
        tried: the number of lags among which the seed was found.

    Returns:
        The trial, which is `proven` if its evidence exceeds the highest expected by chance over all those
        lags. None if it is not, unless it pairs nearly all the sound of both clips.
    """
    blocks = _thinned(second, -seed.lag - BLOCK, first.frames - seed.lag, block)
    firsts, start = second.firsts[blocks], int(np.searchsorted(blocks, block))
    path = follow(
        lambda which, lag: second.odds(first, firsts[which], lag),
        firsts / LAG_HZ,
        start,
        seed.lag,
        seed.slack,
        least=MARGIN / 2,
    )
    if path is None:
        return None
    unearned = np.interp(second.rhythm(block, path.spread), *RHYTHM_COSTS)
    gains = np.where(np.abs(path.gains) > 1e-3, path.gains - unearned, path.gains)
    inside, earned = first.holds(firsts + path.lags), _earned(path, gains)
    found = (path.gains > 0) & inside & earned
    correlation, lags = _peaks(first, second, firsts, path)

    evidence, run = best_run(gains)
    choices = max(tried / (2 * path.spread + 1) * inside.sum() / max(run.stop - run.start, 1), 1)
    proven = bool(evidence > np.log(choices) + np.interp(seed.height, CLEAR_HEIGHTS, PROOF_MARGINS))
    # With too few sounds for proof, or too even ones, it is enough that nearly all of them are found.
    plain = found & (correlation > PLAIN)
    shares = [
        clip.strengths_at(at[plain]).sum() / clip.strengths.sum()
        for clip, at in ((second, firsts), (first, firsts + path.lags))
    ]
    everything = min(shares) > NEARLY_ALL or found.sum() > max(MANY_BLOCKS, NEARLY_ALL * inside.sum())
    if not found.any() or not (proven or everything):
        return None

    second_s = (firsts + BLOCK / 2) / LAG_HZ
    correlation = np.where(inside, correlation, np.nan)
    trial = Trial(path, blocks, correlation, found, gains, found, second_s + lags / LAG_HZ, second_s, proven)
    return replace(trial, compared=found | (inside & _comparable(first, second, trial)))


def _thinned(clip: Blocks, begin: int, end: int, wanted: int) -> Ints:
    """The blocks between two frames: of many, the strongest in each stride, and the wanted one."""
    blocks = np.arange(*np.searchsorted(clip.firsts, [begin, end]))
    if len(blocks) > MOST_BLOCKS:
        strides = clip.firsts[blocks] // (BLOCK * min(len(blocks) // MOST_BLOCKS + 1, LONGEST_STRIDE))
        order = np.lexsort((-clip.strengths[blocks], strides))
        blocks = blocks[order[np.unique(strides[order], return_index=True)[1]]]
    return np.union1d(blocks, [wanted])


def _earned(path: Path, gains: Floats) -> Bools:
    """Of the parts between long jumps: the blocks in the best, and in those that pay for their jump."""
    parts = np.append(0, np.cumsum(path.jumps))
    sums = np.bincount(parts, gains)
    return (sums >= min(MARGIN, sums.max()))[parts]


def _peaks(first: Blocks, second: Blocks, firsts: Ints, path: Path) -> tuple[Floats, Floats]:
    """Each block's best correlation near the path, and its lag to a fraction of a frame."""
    reach = path.spread + 2
    parts = np.array_split(np.arange(len(firsts)), len(firsts) // MOST_BLOCKS + 1)
    curves = np.vstack(
        [second.normalised_xcorr(first, firsts[part], path.lags[part], reach) for part in parts]
    )
    tops = curves[:, 1:-1].argmax(axis=1) + 1
    left, correlation, right = np.take_along_axis(curves, tops[:, None] + np.arange(-1, 2), axis=1).T
    between = np.clip((right - left) / (2 * np.maximum(2 * correlation - left - right, 1e-6)), -1, 1)
    return correlation, path.lags + tops - reach + between


def _comparable(first: Blocks, second: Blocks, trial: Trial) -> Bools:
    """The blocks in which both clips hold sound, about as strong and as loud as where they agree."""
    own = second.firsts[trial.blocks]
    theirs = own + trial.path.lags
    weaker = np.minimum(first.strengths_at(theirs), second.strengths_at(own))
    louder_db = first.levels_db(theirs) - second.levels_db(own)
    strong = weaker > np.median(weaker[trial.found]) / 3
    return strong & (np.abs(louder_db - np.median(louder_db[trial.found])) < MASKED_DB)


def _contradicted(correlation: Floats, gains: Floats) -> bool:
    """Whether a run of these blocks is far less alike than those that agree best."""
    agreeing = correlation[best_run(gains)[1]]
    if len(agreeing) < 4:
        return False
    usual = np.median(agreeing)
    needed = np.log(len(gains)) + MARGIN
    if MOST_AGAINST * np.count_nonzero((correlation < 0.7 * usual) & (gains <= 1)) <= needed:
        return False
    from scipy.stats import median_abs_deviation  # slow to import

    deviation = max(median_abs_deviation(agreeing, scale="normal"), usual / 8)
    # The log odds that a block has 40% of the usual correlation, as another passage does, and not all of it.
    against = np.clip((0.7 * usual - correlation) * 0.6 * usual / deviation**2, -4, MOST_AGAINST)
    odds, run = best_run(np.where(gains > 1, np.minimum(against, 0), against))
    outweighed = (gains > 0).sum() >= LONGEST_REPEAT * (run.stop - run.start)
    return bool(odds > needed and not outweighed)
