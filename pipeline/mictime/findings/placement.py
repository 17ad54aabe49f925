"""What became of each file when the recordings were put on one timeline."""

from mictime.findings.finding import Kind


class Placing(Kind):
    SILENT = "{name}: silent, or no {sounds} found in it, left out; check its microphone and level"
    UNMATCHED = (
        "{name}: its {sounds} match no other recording, left out; check that it is from the same take, and "
        "overlaps another file"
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
        "{names}: the same sounds were heard, but could not be timed with the rest, so the start is only "
        "rough; use claps, and keep the recorders still"
    )
    MISSED_GAP = (
        "{names}: samples seem to have been dropped where too few sounds could be timed, so the starts are "
        "only rough; check the recorder's card or buffer"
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
        "{name}: its header says {header_hz} Hz, but it was recorded at {true_hz} Hz; its drift allows for "
        "that, but correct the header"
    )
    OVERLAPPING = (
        "{recorder}: its files overlap in time ({names}), so each is taken for a recorder of its own; put "
        "only one device's files in a folder"
    )
    GAP = (
        "{name}: {length} ms of samples were {change} {place}; the gap is modelled as a step in its "
        "clock, but check the recorder's card or buffer"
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
