"""What was wrong with a file, and what was assumed in reading it."""

from mictime.findings.finding import Kind


class Audio(Kind):
    CUT_SHORT = (
        "{name}: is cut short (truncated): read the {found_s:.2f} s that are there of {declared_s:.2f} s"
    )
    UNFINISHED = "{name}: its header was never finished: read the {found_s:.2f} s that are there"
    NOT_FINITE = "{name}: has {count} samples that are NaN or infinite, read as silence"
    NO_SUBFOLDERS = (
        "--recorders folder found no two folders to tell apart, so the files were read as without it; "
        "put each recorder's clips in a subfolder of its own"
    )


class Table(Kind):
    NOT_RECORDED = "{name}: no recording belongs to {labels}; check the names if one should"
