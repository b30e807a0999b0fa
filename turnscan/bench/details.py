"""What a person types about a fruit: its id, its sizes, its mass and its mat."""

from collections.abc import Mapping
from math import inf
from typing import Any

from acquisition.board_option import board_option
from acquisition.errors import InputError
from turnscan.batches.fruit import BY_HAND
from turnscan.batches.ledger import LEDGER
from turnscan.batches.table import FILES
from turnscan.bench.refusal import RefusedError
from turnscan.trials.filing import CONTACT_SHEET, RECORD
from turnscan.trials.ids import folder_name, id_of, plain_id

TYPED = (*BY_HAND, "support_mm", "mat")  # the only options that a form can set. None is a path or a device
RESERVED = (*FILES, LEDGER, RECORD, CONTACT_SHEET)  # the commands' own files, beside the fruit's folders

Cells = Mapping[str, float | str | None]  # of a row of the sheet, by column. None empties one


def typed_id(text: object) -> str:
    id = plain_id(text) if isinstance(text, str) else ""
    if not id:
        raise RefusedError("Give the fruit an id.", field="id")
    if not id.isprintable():
        raise RefusedError("The id has a character that cannot be printed. Type it again.", field="id")
    if id_of(folder_name(id)) != id:
        raise RefusedError("The id is too long for a folder's name.", field="id")
    if id.casefold() in RESERVED:
        raise RefusedError(f"{id} is the name of one of turnscan's files. Give another id.", field="id")
    return id


def typed_options(fields: object) -> dict[str, Any]:
    """A field that was left empty is None."""
    if not isinstance(fields, dict) or not fields.keys() <= {*TYPED}:
        raise RefusedError(f"The page can set only {', '.join(TYPED)}.")
    return {name: _value(name, "" if text is None else str(text).strip()) for name, text in fields.items()}


def _value(name: str, text: str) -> float | str | None:
    if not text:
        return None
    if name == "mat":
        try:
            board_option(text)
        except InputError as error:
            raise RefusedError(str(error), field=name) from error
        return text
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        raise RefusedError(f'"{text}" is not a number. Write it as 72.5 or 72,5.', field=name) from None
    if not (0 < value < inf or (value == 0 and name == "support_mm")):
        raise RefusedError(f"It must be more than 0, not {text}.", field=name)
    return value
