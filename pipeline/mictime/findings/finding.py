"""A warning that knows what it is about."""

from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Any

LISTED = 8  # a sentence names at most this many things


class Kind(Enum):
    """A kind of finding. Its value is its sentence, with a field in braces for each of its values."""

    def __call__(self, **values: Any) -> "Finding":
        return Finding(self, values)

    def matches(self, warning: str) -> bool:
        """Whether a warning is a finding of this kind. One that was read from a file is only text."""
        return isinstance(warning, Finding) and warning.kind is self


class Finding(str):
    """The sentence for one finding. It is a string, so that it can stand among a result's warnings."""

    kind: Kind
    values: Mapping[str, Any]

    def __new__(cls, kind: Kind, values: Mapping[str, Any]) -> "Finding":
        finding = super().__new__(cls, kind.value.format(**values))
        finding.kind, finding.values = kind, values
        return finding

    def __reduce__(self) -> tuple[Any, ...]:
        return Finding, (self.kind, self.values)


def listed(items: Iterable[object]) -> str:
    """The items in a sentence, cut short if there are many."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - LISTED} more" if len(words) > LISTED else ""
    return ", ".join(words[:LISTED]) + rest
