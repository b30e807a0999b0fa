"""What measuring photographs can raise."""


class NoObjectError(ValueError):
    """The photographs show nothing that turns with the table."""
