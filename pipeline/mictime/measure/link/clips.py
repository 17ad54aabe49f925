"""All the ways of comparing two clips of unknown sound, behind one `Linker`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from mictime.clocks.links import Link
from mictime.measure.envelopes import Envelope
from mictime.measure.link import lone, waveform
from mictime.measure.link.audio import AudioLinker
from mictime.model import Channel
from mictime.numeric import Singles
from mictime.progress import Progress

Pair = tuple[int, int]
MOST_CHECKED = 3  # matches: the true one, and each recorder's loud sound with the other's
LONGEST_CHECKED_S = 600.0  # in a longer clip, some other sound resembles any template


class ClipLinker:
    """Compares outlines, and turns to the waveforms where those are not enough. Each link is made once."""

    def __init__(
        self, channels: Sequence[Channel], envelopes: Sequence[Envelope], progress: Progress
    ) -> None:
        """For each clip: the channel that hears most, and the envelope of them all."""
        self._channels, self._outlines = channels, AudioLinker(envelopes, progress)
        self._links: dict[tuple[int, int, float | None], Link] = {}
        self._correlated: list[Pair] = []
        self._whitened = lru_cache(4)(lambda clip, rate_hz: waveform.whitened(channels[clip], rate_hz))
        self.spans_s = self._outlines.spans_s

    def proposals(self) -> list[Pair]:
        return list(dict.fromkeys([*self._outlines.proposals(), *self._correlated]))

    def link(self, first: int, second: int, expected_s: float | None = None) -> Link:
        if first > second:
            return self.link(second, first, None if expected_s is None else -expected_s).swapped()
        if (first, second, expected_s) not in self._links:
            link = self._outlines.link(first, second, expected_s)
            checked = self._checked(first, second, link) if expected_s is None else link
            self._links[first, second, expected_s] = checked
        return self._links[first, second, expected_s]

    def correlate(self, one: int, other: int) -> bool:
        """Link two clips by cross-correlation if their outlines gave no match, and say whether that did."""
        first, second = sorted((one, other))
        link = self.link(first, second)
        if link.matches or link.sliding:
            return False
        swapped = self.spans_s[first, 1] < self.spans_s[second, 1]
        pair = (second, first) if swapped else (first, second)
        match = waveform.cross_correlate(*self._waveforms(*pair), everywhere=bool(link.refuted))
        if match:
            self._links[first, second, None] = Link((match.swapped() if swapped else match,))
            self._correlated.append((first, second))
        return match is not None

    def _checked(self, first: int, second: int, link: Link) -> Link:
        """The link, with the copies of a sound counted if one of its matches rests on that sound alone."""
        doubted = next((match for match in link.matches if lone.rests_on_one_sound(match)), None)
        if doubted is None or len(link.matches) > MOST_CHECKED:
            return link
        if self.spans_s[[first, second], 1].max() > LONGEST_CHECKED_S or self._brief_overlap(
            first, second, link
        ):
            return link
        paired = lone.pairings(*self._waveforms(first, second), doubted)
        settled = len(paired) == 1 and len(paired[0].first_s) > 1 and paired[0] is not doubted
        return replace(link, matches=paired) if settled or len(link.matches) == 1 else link

    def _brief_overlap(self, first: int, second: int, link: Link) -> bool:
        """Whether a proven match fills most of the time that the clips share, and is short only for that."""
        match = link.matches[0]
        shared_s = min(self.spans_s[first, 1] - match.lag_s, self.spans_s[second, 1]) - max(-match.lag_s, 0)
        return match.proven and shared_s < 2 * (match.second_s[-1] - match.second_s[0])

    def _waveforms(self, first: int, second: int) -> tuple[Singles, Singles, int]:
        rate_hz = waveform.working_rate_hz(self._channels[first], self._channels[second])
        return self._whitened(first, rate_hz), self._whitened(second, rate_hz), rate_hz
