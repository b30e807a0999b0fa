"""What measuring photographs can raise."""


class NoObjectError(ValueError):
    """The photographs show no one object that could be modelled."""


class WeightsError(OSError):
    """A network's weights are missing or damaged."""
