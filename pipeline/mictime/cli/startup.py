"""Shortening the start and the end of a command, which take as long as the work on a short recording."""

import atexit
import gc
from importlib import import_module
from types import ModuleType

COLLECT_EVERY = 100_000  # new objects; importing makes several times as many, and next to no garbage
UNUSED_BY_SCIPY = ("f2py", "testing")


def collect_less() -> None:
    """Seek garbage seldom, and not at all as the process ends."""
    gc.set_threshold(COLLECT_EVERY)
    atexit.register(gc.freeze)


def defer_numpy_tools() -> None:
    """Put off importing some parts of numpy until they are used. SciPy touches every name that it has."""
    import numpy as np

    for name in UNUSED_BY_SCIPY:
        vars(np).setdefault(name, _Deferred(f"numpy.{name}"))


class _Deferred(ModuleType):
    def __getattr__(self, name: str) -> object:
        return getattr(import_module(self.__name__), name)
