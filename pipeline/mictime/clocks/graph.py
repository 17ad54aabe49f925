"""Placing every clip through the graph of links.

Groups of clips are merged, the best linked first. Several links between two groups must agree, which closes
their cycles. A merge that could be made in another way waits until nothing else is left, and its rivals are
kept. Groups that nothing joins stay apart.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from mictime.clocks.chain import Shared, chain
from mictime.clocks.clock import MAX_DRIFT, Clock, Curve
from mictime.clocks.course import Rules
from mictime.clocks.links import Link, Linker, Match
from mictime.numeric import Floats

WITNESSES, MOST_WITNESSES = 2, 5  # links that are compared before two groups are merged
SAME_SHIFT_S = 0.15  # links agree within this, their scatter and what drift can add
RIVAL_SHARE = 0.6  # of a merge's evidence: with this much, another shift is its rival, or a refusal its veto
UNCOVERED_S = 5.0  # one more link is made if it shows this much more of a clip's course
ONE_CLIP_S = 0.03  # the flight times to expect between channels that no link compares
KNOTS = 32
LONG_GAP_S = 1.0  # no flight time moves a lag so far from one sound to the next
RESOLUTION_S = 0.012  # of a link's lags

Pair = tuple[int, int]


@dataclass(frozen=True)
class Placement:
    """Where each clip lies. A clip that nothing joins is in no group.

    A clock gives the time at which its clip heard a sound, and its error is the scatter of flight times.
    """

    groups: tuple[Mapping[int, Clock], ...]  # largest first; the lowest number in each is its reference
    rivals_s: Mapping[int, tuple[float, ...]]  # how much later a clip could have started instead
    refuted: Mapping[int, int]  # for a clip that shares only a passage with another group: with which clip
    proven: frozenset[int]  # the clips whose place needs no further check

    @property
    def surely_together(self) -> set[int]:
        """The most clips of one group that have no rival starts."""
        return max((set(group) - set(self.rivals_s) for group in self.groups), key=len, default=set())

    def renumbered(self, numbers: Sequence[int]) -> "Placement":
        """The same placement of clips that have these numbers, in rising order."""
        return Placement(
            tuple({numbers[clip]: clock for clip, clock in group.items()} for group in self.groups),
            {numbers[clip]: shifts_s for clip, shifts_s in self.rivals_s.items()},
            {numbers[clip]: numbers[other] for clip, other in self.refuted.items()},
            frozenset(numbers[clip] for clip in self.proven),
        )


@dataclass
class _Option:
    """One shift at which two groups could be merged."""

    shift_s: float
    pair: Pair
    match: Match
    evidence: float = 0.0
    against: float = 0.0
    endless: bool = False
    range_s: tuple[float, float] = (0.0, 0.0)  # the least and the greatest shift, which differ at a gap

    def apart_s(self, range_s: tuple[float, float]) -> float:
        """How far another range of shifts lies from this one."""
        return max(self.range_s[0] - range_s[1], range_s[0] - self.range_s[1], 0)


@dataclass
class _Graph:
    linker: Linker
    recorders: Sequence[object]
    groups: list[set[int]]  # each clip's; members of a group share one set
    offsets: list[Curve]  # its group's time less its own, against its own
    links: dict[Pair, Link]  # those made so far
    accepted: dict[Pair, Match] = field(default_factory=dict)
    doubts: list[tuple[set[int], Floats]] = field(default_factory=list)  # clips that could shift together

    @classmethod
    def of(cls, linker: Linker, recorders: Sequence[object], links: dict[Pair, Link]) -> "_Graph":
        count = len(recorders)
        return cls(linker, recorders, [{clip} for clip in range(count)], [Curve()] * count, links)

    def evidence(self, pair: Pair) -> float:
        link = self.links.get(pair) or self.links.get(pair[::-1]) or Link()
        return link.matches[0].evidence if link.matches else 0.0

    def ranked(self, pairs: Sequence[Pair]) -> list[Pair]:
        """Fullest link first. A clip whose sound repeats waits, so that it meets all its rivals at once."""
        repeating = {
            min(pair, key=lambda clip: np.ptp(self.linker.spans_s[clip]))
            for pair, link in self.links.items()
            if len(link.matches) > 1
        }
        return sorted(pairs, key=lambda pair: (len(repeating.intersection(pair)), -self.evidence(pair)))

    def link(self, first: int, second: int) -> Link:
        if (second, first) in self.links:
            return self.links[second, first].swapped()
        if (first, second) not in self.links:
            self.links[first, second] = self.linker.link(first, second)
        return self.links[first, second]

    def span_s(self, clip: int) -> Floats:
        """Where a clip lies on its group's time."""
        return self.linker.spans_s[clip] + self.offsets[clip](self.linker.spans_s[clip])

    def shifts_s(self, pair: Pair, match: Match) -> tuple[Floats, Floats]:
        """A match's times in the second clip's group, and how much later they are in the first's."""
        second_s = match.second_s + self.offsets[pair[1]](match.second_s)
        return second_s, match.first_s + self.offsets[pair[0]](match.first_s) - second_s

    def options(self, links: Mapping[Pair, Link]) -> list[_Option]:
        """The shifts that these links between two groups allow, best first."""
        options: list[_Option] = []
        found = [(pair, link, match) for pair, link in links.items() for match in link.matches]
        found.sort(key=lambda each: len(each[1].matches) > 1)
        found += [(pair, Link(), match) for pair, link in links.items() for match in link.refuted]
        for pair, link, match in found:
            shifts_s = self.shifts_s(pair, match)[1]
            shift_s = float(np.median(shifts_s))
            range_s = float(np.quantile(shifts_s, 0.05)), float(np.quantile(shifts_s, 0.95))
            reach_s = SAME_SHIFT_S + MAX_DRIFT * np.ptp(self.linker.spans_s[pair[1]])
            others = (each for each in options if each.pair != pair and each.apart_s(range_s) < reach_s)
            option = min(others, key=lambda each: abs(each.shift_s - shift_s), default=None)
            if link.matches:
                if option is None:
                    options.append(
                        option := _Option(shift_s, pair, match, endless=link.endless, range_s=range_s)
                    )
                option.evidence = max(option.evidence, match.evidence)
            elif option:
                option.against = max(option.against, match.evidence)
        options = [each for each in options if each.against < RIVAL_SHARE * each.evidence]
        options = [each for each in options if not self.collides(each)] or options
        return [each for each in options if not _outdone(each, options, links)]

    def collides(self, option: _Option) -> bool:
        """Whether two clips of one recorder would overlap."""
        return any(
            _overlap_s(self.span_s(first), self.span_s(second) + option.shift_s) > 2 * SAME_SHIFT_S
            for second in self.groups[option.pair[1]]
            if self.recorders[second] is not None
            for first in self.groups[option.pair[0]]
            if self.recorders[first] == self.recorders[second]
        )

    def merge(self, option: _Option) -> None:
        first, second = (self.groups[clip] for clip in option.pair)
        at_s, shifts_s = self.shifts_s(option.pair, option.match)
        shift = _smoothed(at_s, shifts_s)
        for clip in second:
            knots_s = np.union1d(self.offsets[clip].at_s, self.linker.spans_s[clip])
            group_s = np.maximum.accumulate(knots_s + self.offsets[clip](knots_s))
            knots_s = np.union1d(knots_s, np.interp(shift.at_s, group_s, knots_s))
            offsets_s = self.offsets[clip](knots_s)
            self.offsets[clip] = Curve.of(knots_s, offsets_s + shift(knots_s + offsets_s))
            self.groups[clip] = first
        for side, _ in self.doubts:
            side |= second if option.pair[0] in side else first if option.pair[1] in side else set()
        first |= second
        self.accepted[option.pair] = option.match


def _smoothed(at_s: Floats, shifts_s: Floats) -> Curve:
    """A curve through medians of the shifts, which keeps the edges of long gaps sharp."""
    order = np.argsort(at_s)
    knots_s = []
    for run in np.split(order, 1 + np.flatnonzero(np.abs(np.diff(shifts_s[order])) > LONG_GAP_S)):
        parts = np.array_split(run, min(len(run) // 5, KNOTS * len(run) // len(order)) + 1)
        medians_s = [(np.median(at_s[part]), np.median(shifts_s[part])) for part in parts]
        knots_s += [(at_s[run[0]], medians_s[0][1]), *medians_s, (at_s[run[-1]], medians_s[-1][1])]
    return Curve.of(*np.transpose(knots_s))


def place(linker: Linker, recorders: Sequence[object] = (), successors: Sequence[Pair] = ()) -> Placement:
    """Put the linker's clips on as few timelines as their links allow.

    Groups are merged along the strongest links first, as in Kruskal's algorithm for a spanning tree. Before
    each merge, a few other links between the two groups must agree on the shift. Links are made on demand, so
    their number grows with the clips and not with their pairs.

    Args:
        linker: compares the C clips.
        recorders: (C,) or empty. Clips with equal values, other than None, cannot overlap.
        successors: pairs of clips in which the second may begin where the first ends.

    Returns:
        A rough clock for each clip of each group, which still holds the usual flight time.
    """
    count = len(linker.spans_s)
    if count == 1:  # its channels need no placing
        return Placement(({0: Clock(error=Curve.of(0, ONE_CLIP_S))},), {}, {}, frozenset())
    graph, proposals = _Graph.of(linker, recorders or [None] * count, {}), linker.proposals()
    # A short passage can join two clips wrongly, so the links that hold most must come first. That is known
    # only of links that have been made. So each clip's likeliest are made now, and the merging is done twice.
    for clip in range(count):
        for pair in islice((pair for pair in proposals if clip in pair), WITNESSES):
            graph.link(*pair)
    for _ in range(2):
        graph = _Graph.of(linker, graph.recorders, graph.links)
        proposals = graph.ranked(proposals)
        _merge_all(graph, proposals, guessing=False)
    for earlier, later in successors:
        _continue(graph, earlier, later)
    _merge_all(graph, proposals, guessing=True)

    groups = sorted({min(group): group for group in graph.groups}.values(), key=lambda group: -len(group))
    groups = [group for group in groups if len(group) > 1]
    for group in groups:
        _cover(graph, group)
    refuted = {
        clip: other
        for pair, link in graph.links.items()
        for clip, other in (pair, pair[::-1])
        if link.refuted and graph.groups[clip] is not graph.groups[other]
    }
    proven = frozenset(clip for pair, match in graph.accepted.items() if match.proven for clip in pair)
    return Placement(tuple(_clocks(graph, group) for group in groups), _rivals_s(graph), refuted, proven)


def _merge_all(graph: _Graph, proposals: Sequence[Pair], guessing: bool) -> None:
    """Merge the groups that the proposals join: if `guessing`, even where they could be shifted."""
    for first, second in proposals:
        one, other = graph.groups[first], graph.groups[second]
        if one is other or not graph.link(first, second).matches:
            continue
        pairs = ((a, b) for pair in proposals for a, b in (pair, pair[::-1]) if a in one and b in other)
        witnesses = [(first, second), *islice(_witnesses(graph, pairs), MOST_WITNESSES)]
        options = graph.options({pair: graph.link(*pair) for pair in witnesses})
        if len(options) == 1 or (options and guessing):
            best, side = options[0], set(other)
            shifts_s = [option.shift_s - best.shift_s for option in options[1:]]
            if shifts_s and best.endless:
                spans_s = [graph.span_s(clip) for clip in best.pair]
                shifts_s += (spans_s[0] - spans_s[1][::-1] - best.shift_s).tolist()
            graph.merge(best)
            if shifts_s:
                graph.doubts.append((side, np.array(shifts_s)))


def _witnesses(graph: _Graph, pairs: Iterable[Pair]) -> Iterator[Pair]:
    """The first few pairs, and then those that hold a further part of a group, where a passage may recur."""
    seen: tuple[set[int], set[int]] = set(), set()
    for number, pair in enumerate(pairs):
        seconds = [set(range(*graph.span_s(clip).astype(int))) for clip in pair]
        if number < WITNESSES or any(
            len(new - old) > UNCOVERED_S for new, old in zip(seconds, seen, strict=True)
        ):
            yield pair
            seen = seen[0] | seconds[0], seen[1] | seconds[1]


def _outdone(option: _Option, options: Sequence[_Option], links: Mapping[Pair, Link]) -> bool:
    """Whether a link with no rivals of its own speaks for another shift, on far more evidence."""
    sure = (each for each in options if len(links[each.pair].matches) == 1)
    return any(option.evidence < RIVAL_SHARE * each.match.evidence for each in sure)


def _continue(graph: _Graph, earlier: int, later: int) -> None:
    """Merge two groups if the audio bears out that one clip begins where another ends.

    That takes little evidence, so it may choose among proven links between the groups, but not overrule them.
    """
    one, other = graph.groups[earlier], graph.groups[later]
    shift_s = graph.span_s(earlier)[1] - graph.span_s(later)[0]
    pairs = [(a, b) for a in one for b in other if one is not other]
    made = {pair: graph.link(*pair) for pair in pairs if pair in graph.links or pair[::-1] in graph.links}
    proven = [option for option in graph.options(made) if option.match.proven and not option.endless]
    if proven and min(option.apart_s((shift_s, shift_s)) for option in proven) > LONG_GAP_S:
        return
    pair = max(pairs, key=lambda pair: _shared_s(graph, pair, shift_s), default=None)
    if pair and _shared_s(graph, pair, shift_s) > 0 and (match := _expected(graph, *pair, shift_s)):
        graph.merge(_Option(shift_s, pair, match))


def _cover(graph: _Graph, group: set[int]) -> None:
    """Add links until each clip is compared with another wherever it can be."""
    clips = sorted(group)
    spans_s = np.array([graph.span_s(clip) for clip in clips])
    for clip, (begin_s, end_s) in zip(clips, spans_s, strict=True):
        seconds_s = np.arange(begin_s, end_s)
        inside = (spans_s[:, :1] < seconds_s) & (seconds_s < spans_s[:, 1:])
        inside[clips.index(clip)] = False
        linked = [(clip, other) in graph.accepted or (other, clip) in graph.accepted for other in clips]
        inside &= ~inside[linked].any(axis=0)
        while inside.sum(axis=1).max() > UNCOVERED_S:
            best = int(inside.sum(axis=1).argmax())
            if match := _expected(graph, clips[best], clip):
                graph.accepted[clips[best], clip] = match
                inside &= ~inside[best]
            inside[best] = False


def _expected(graph: _Graph, first: int, second: int, shift_s: float = 0.0) -> Match | None:
    """The match of two clips where the graph puts them, with the second's group so much later."""
    spans_s = np.array([graph.span_s(first), graph.span_s(second) + shift_s])
    middle_s = (spans_s[:, 0].max() + spans_s[:, 1].min()) / 2
    own_s = [middle_s - by_s for by_s in spans_s[:, 0] - graph.linker.spans_s[[first, second], 0]]
    lag_s = graph.offsets[second](own_s[1]) + shift_s - graph.offsets[first](own_s[0])
    return next(iter(graph.linker.link(first, second, float(lag_s)).matches), None)


def _shared_s(graph: _Graph, pair: Pair, shift_s: float) -> float:
    return _overlap_s(graph.span_s(pair[0]), graph.span_s(pair[1]) + shift_s)


def _overlap_s(first_s: Floats, second_s: Floats) -> float:
    return float(min(first_s[1], second_s[1]) - max(first_s[0], second_s[0]))


def _clocks(graph: _Graph, group: set[int]) -> dict[int, Clock]:
    """The clocks of one group, whose errors hold the scatter of its links."""
    matches = {pair: match for pair, match in graph.accepted.items() if pair[0] in group}
    matches |= {pair[::-1]: match.swapped() for pair, match in matches.items()}
    merit = np.zeros((len(graph.groups), len(graph.groups)))
    for pair, match in matches.items():
        merit[pair] = len(match.first_s)

    def shared(first: int, second: int) -> Shared:
        match = matches[first, second]
        return Shared(match.first_s, match.second_s, np.full(len(match.first_s), np.nan))

    # A gap that is no longer than flight times vary can be left to the arrivals.
    moves_s = np.concatenate([np.diff(match.first_s - match.second_s) for match in matches.values()] + [[0]])
    rules = Rules(least_gap_s=max(4 * RESOLUTION_S, 2 * np.quantile(np.abs(moves_s), 0.85)), precise=False)
    clocks = chain(merit, shared, min(group), (), rules)
    misses_s = [
        np.quantile(
            np.abs(clocks[a].reference_s(match.first_s) - clocks[b].reference_s(match.second_s)), 0.95
        )
        for (a, b), match in matches.items()
    ]
    # The best links are between neighbours, whose lags vary less than those of the whole scene.
    error_s = RESOLUTION_S + 1.5 * np.quantile(misses_s, 0.9)
    spans_s = {clip: clocks[clip].reference_s(graph.linker.spans_s[clip]) for clip in sorted(group)}
    return {clip: replace(clocks[clip], error=Curve.of(span_s, error_s)) for clip, span_s in spans_s.items()}


def _rivals_s(graph: _Graph) -> dict[int, tuple[float, ...]]:
    rivals_s: dict[int, list[float]] = defaultdict(list)
    for side, shifts_s in graph.doubts:
        group = graph.groups[min(side)]
        moved, sign = (group - side, -1) if min(group) in side else (side, 1)
        for clip in moved:
            rivals_s[clip] += [by_s + sign * more_s for by_s in (0.0, *rivals_s[clip]) for more_s in shifts_s]
            ordered = sorted(rivals_s[clip], key=abs)
            rivals_s[clip] = ordered[:KNOTS] + ordered[KNOTS:][-1:]
    return {clip: tuple(sorted(map(float, shifts_s))) for clip, shifts_s in rivals_s.items()}
