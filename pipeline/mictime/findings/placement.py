"""What became of each file when the recordings were put on one timeline."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from mictime.findings.finding import Finding, Kind
from mictime.units import format_number

if TYPE_CHECKING:
    from mictime.clocks import Gap

LEAST_PAUSE_S = 1.0  # no buffer holds this much, so someone pressed a button
MOST_NAMED_GAPS = 6


class Placing(Kind):
    SILENT = "{name}: silent, or no {sounds} found in it, left out; check its microphone and level"
    NO_CHIRP = (
        "the chirp is in none of the recordings, so the other sounds were used; check that --chirp names the "
        "sound that was played"
    )
    FEW_CHIRPS = (
        "the chirp links {by_chirp} of the files and the other sounds link {by_sounds}, so those were used; "
        "play it louder or more often next time"
    )
    UNMATCHED = (
        "{name}: its {sounds} match no other recording, left out; check that it is from the same take, and "
        "overlaps another file"
    )
    FAR_APART = (
        "{name}: its few sounds have no waveform in common with the others', left out; for distant recorders "
        "on one clock and at known places give --synchronised, and for a chirp played on each give --chirp"
    )
    ONLY_A_PASSAGE = (
        "{name}: shares a passage with {other}, but differs from it before or after, as when music repeats; "
        "left out"
    )
    UNTIMED = (
        "{name}: it heard the same sounds, but too faintly or with too much echo to time, left out; "
        "use claps, or move it nearer"
    )
    ONLY_LINKED = (
        "{names}: placed by the sound that the files share, but no single sound could be timed, so the start "
        "may be off by a flight time; for a closer one, record sharp sounds that each recorder hears well"
    )
    BY_WAVEFORM = (
        "{names}: their loudest sounds differ, so they were placed by cross-correlating a fainter one that "
        "they share, such as music under speech; check one passage by ear"
    )
    BY_ONSETS = (
        "the recorders heard the same bangs but no waveform in common, as when they are hundreds of metres "
        "apart, so they were matched by their onsets; if they share a clock, give --synchronised"
    )
    MISSED_GAP = (
        "{names}: its lag against the other files seems to jump where too few sounds could be timed, so the "
        "starts are only rough; listen to the aligned audio near its start and its end"
    )
    AMBIGUOUS = (
        "{name}: ambiguous match, because the {sounds} repeat, so its start could as well differ by "
        "{shifts} s; record something that does not repeat, such as a few claps at irregular gaps"
    )
    OTHER_GROUP = (
        "{names}: these match each other but none of the rest, so they form group {number}, with its own "
        "reference; if all are from the same take, add a file that overlaps both"
    )
    WRONG_RATE = (
        "{name}: its header says {header_hz} Hz, but against the other files it holds {true_hz} samples for "
        "each second ({percent}%); its drift allows for that, so use the aligned audio, or correct the header"
    )
    CHANNEL_LAG = (
        "{name}: every sound comes {lag} {side} than in {other}, which is more than its flight explains, as "
        "with a wireless microphone; it has a start of its own, so shift it apart from the other channels"
    )
    SAME_OPENING = (
        "{names}: all begin with the same sound, such as calibration tones, whenever they were started; the "
        "first {length} of each was not used, and nothing needs to be done"
    )
    COPY = (
        "{name} is a copy of {other}, so they count as one microphone and it follows that file's clock; "
        "leave it out if it is not wanted"
    )
    STREAM = (
        "{name} holds the same signal as {other}, but each phrase has its own delay, as after a call's "
        "jitter buffer; its clock follows each phrase, so use the aligned audio and not one shift"
    )
    TIMECODE = "{names}: timecode (LTC), which was not timed as a sound; mute it before you listen"
    BY_TIMECODE = (
        "{names}: placed by timecode against {other}; that holds if their generators agreed, so check one "
        "clap"
    )
    CAMPAIGN = (
        "the recorders woke {wakes} times; the sounds give the starts within each wake, but only the files' "
        "time stamps give the time between wakes, to about {error}; compare starts within one wake"
    )
    BY_STAMPS = (
        "{names}: no sounds shared with the other recorders, so placed by their time stamps, to about "
        "{error}; do not locate sounds with these"
    )
    OVERLAPPING = (
        "{recorder}: its files overlap in time ({names}), so each is taken for a recorder of its own; put "
        "only one device's files in a folder"
    )
    GAP = (
        "{name}: {length} ms of samples were {change} {place}; its clock and the aligned audio allow for "
        "that, but check the recorder's card or buffer"
    )
    PAUSED = (
        "{name}: paused for {length} s {place}, and then went on in the same file; both parts are placed, so "
        "use the aligned audio, or cut the file there"
    )
    MANY_GAPS = (
        "{name}: its clock jumps {count} times, by up to {length} ms; the result lists each gap, and the "
        "aligned audio follows them, so use that and not one shift"
    )


class Rows(Kind):
    """What became of a table's rows."""

    DISAGREES = (
        "{name}: too few of its arrivals agree with the other microphones', left out; check that it stood "
        "still and heard the same sounds"
    )
    EMPTY = "{name}: no arrivals, left out; check its row"
    NEW_REFERENCE = "{first} is left out, so {name} is the reference clock; read all times from it"
    COPIES = "{names} have the same arrival times, so count as one microphone; check for copied channels"
    TDOA = "a TDOA table holds no absolute times: each emission_s counts from its arrival at the reference"
    NOTHING_SHARED = (
        "no sound was measured by two different microphones; check that the recordings are of the same "
        "take, and not copies of one signal"
    )


def gap_findings(name: str, gaps: Sequence[Gap], *, timed: bool) -> Iterator[Finding]:
    """What to say of one clock's gaps. A table that is not `timed` does not say where they lie."""
    faults = [gap for gap in gaps if not gap.restart and gap.length_s < LEAST_PAUSE_S]
    if len(faults) > MOST_NAMED_GAPS:
        longest_ms = max(abs(gap.length_s) for gap in faults) * 1e3
        yield Placing.MANY_GAPS(name=name, count=len(faults), length=format_number(longest_ms, 1))
    for gap in (gap for gap in gaps if not gap.restart):
        place = f"between {gap.after_s:.2f} s and {gap.before_s:.2f} s" if timed else "partway"
        if gap not in faults:
            yield Placing.PAUSED(name=name, length=format_number(gap.length_s, 3), place=place)
        elif len(faults) <= MOST_NAMED_GAPS:
            length = format_number(abs(gap.length_s) * 1e3, 3 if gap.length_error_s < 1e-4 else 0)
            change = "dropped" if gap.length_s > 0 else "repeated"
            yield Placing.GAP(name=name, length=length, change=change, place=place)
