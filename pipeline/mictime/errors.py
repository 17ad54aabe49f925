"""The one exception that mictime raises on purpose."""


class InputError(ValueError):
    """A file, value or option cannot be used. The message names it and says what to try."""
