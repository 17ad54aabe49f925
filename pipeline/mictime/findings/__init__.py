"""Everything that mictime tells a user about a result, worded in this package alone.

Each module lists one stage's kinds of finding. Calling a kind with its values gives a `Finding`: the sentence
itself, which still knows its kind and values. Code decides from those, and never from the words.
"""

from mictime.findings.finding import Finding, Kind, listed

__all__ = ["Finding", "Kind", "listed"]
