"""What reading a user's files can raise."""


class InputError(ValueError):
    """A file or an option cannot be used. The message names it, the cause and, if known, the remedy."""
