"""The project's exceptions."""


class FocaldError(Exception):
    """Base of every error that focald raises on purpose."""


class InputError(FocaldError):
    """A file or argument cannot be used. The message names the file, the place and the cure."""
