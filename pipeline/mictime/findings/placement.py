"""What became of each file when the recordings were put on one timeline."""

from mictime.findings.finding import Kind


class Placing(Kind):
    SILENT = "{name}: silent, or no {sounds} found in it, left out; check its microphone and level"
    UNMATCHED = "{name}: its {sounds} match no other recording, left out; check that it is from the same take"
    AMBIGUOUS = (
        "{names}: ambiguous match, because the {sounds} are alike and evenly spaced or few, so the start "
        "may be off by whole gaps; record again with irregular gaps, as `mictime chirp` makes"
    )
    UNTIMED = (
        "{name}: it heard the same sounds, but too faintly or with too much echo to time, left out; "
        "use claps, or move it nearer"
    )
