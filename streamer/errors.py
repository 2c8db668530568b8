"""Errors whose message is one line for the user, naming the file or setting and the cause."""


class StreamerError(Exception):
    """Something the user can put right. Shown without a traceback."""


class InputError(StreamerError, ValueError):
    """A run cannot be read or processed."""


class SettingsError(StreamerError, ValueError):
    """A flag, method or config is wrong."""
