"""A request that is turned down, and why any work failed."""

from http import HTTPStatus

from acquisition.errors import InputError


class RefusedError(InputError):
    """Bad input that has a status of its own. `field` names the part of a form that is at fault."""

    def __init__(self, text: str, status: int = HTTPStatus.BAD_REQUEST, *, field: str | None = None) -> None:
        super().__init__(text)
        self.status, self.field = status, field


def reason_for(error: Exception) -> str:
    return str(error) if isinstance(error, InputError | OSError) else f"turnscan failed with {error!r}."
