"""Start times, clock drift and positions of unsynchronised microphones.

`run` takes recordings and `solve` a table of arrival times. Both return a `Result`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mictime.errors import InputError
from mictime.version import __version__

if TYPE_CHECKING:
    from mictime.api import load, run, solve
    from mictime.model import Result

__all__ = ["InputError", "Result", "__version__", "load", "run", "solve"]


def __getattr__(name: str) -> Any:
    """Import numpy and the rest on first use, so that the command line starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'mictime' has no attribute {name!r}")
    return getattr(import_module("mictime.api"), name)


def __dir__() -> list[str]:
    return __all__
