"""How long work reports its progress without printing."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called as ``progress(label, done, total)``, possibly from several threads."""


def silent(label: str, done: int, total: int) -> None:
    """Ignore progress."""
