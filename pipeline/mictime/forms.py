"""The forms and sample rates that aligned audio can take. Light to import, for the command line."""

from numbers import Integral

from mictime.errors import InputError

FORMATS = ("float", "pcm16", "pcm24", "flac")
RATES_HZ = (1000, 1_536_000)


def check_format(format: str, rate: int | str | None) -> None:
    """Refuse a form or a rate that cannot be written."""
    if format not in FORMATS:
        raise InputError(f"unknown format {format!r}; choose one of {', '.join(FORMATS)}")
    if rate not in (None, "max") and not (
        isinstance(rate, Integral) and RATES_HZ[0] <= int(rate) <= RATES_HZ[1]
    ):
        raise InputError(f"rate is {rate!r}; give 'max', or whole hertz from {RATES_HZ[0]} to {RATES_HZ[1]}")


def suffix(format: str) -> str:
    """How the names of such files end."""
    return ".flac" if format == "flac" else ".wav"
