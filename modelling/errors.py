"""What a fit can raise."""


class FitError(RuntimeError):
    """The data do not support the model that was asked for. The message says why."""
