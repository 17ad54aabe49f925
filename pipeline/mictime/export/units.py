"""Small times and lengths in the unit that suits them."""

TIME_UNITS = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))
LENGTH_UNITS = (("m", 1.0), ("cm", 1e-2), ("mm", 1e-3))


def time_unit(value_s: float) -> tuple[str, float]:
    """The name and size of the largest unit in which a time is at least 1."""
    return _unit(value_s, TIME_UNITS)


def format_time(value_s: float) -> str:
    """A time to two or three digits, such as ``3.2 µs``."""
    return _format(value_s, TIME_UNITS)


def format_length(value_m: float) -> str:
    """A length to two or three digits, such as ``4.1 cm``."""
    return _format(value_m, LENGTH_UNITS)


def _unit(value: float, units: tuple[tuple[str, float], ...]) -> tuple[str, float]:
    return next((unit for unit in units if abs(value) >= unit[1]), units[-1])


def _format(value: float, units: tuple[tuple[str, float], ...]) -> str:
    name, size = _unit(value, units)
    count = abs(value / size)
    return f"{value / size:.{0 if count >= 10 else 1 if count >= 1 else 2}f} {name}"
