"""A fruit's id as the name of a folder, and back."""

import re
import unicodedata
from urllib.parse import unquote

# What some file system forbids or takes for a path; a dot or a space at either end; and what begins a flag.
UNSAFE = re.compile(r'[\x00-\x1f\x7f/\\:*?"<>|%]|^[-. ]|[. ]$')
DEVICES = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?")  # that Windows has in every folder
LONGEST_BYTES = 200  # file systems allow 255, and an ending may be added


def plain_id(text: str) -> str:
    """Without the spaces round it, with plain ones within, and with its accents composed, as macOS does not."""
    return re.sub("[\u00a0\u202f]", " ", unicodedata.normalize("NFC", text)).strip()


def folder_name(id: str) -> str:
    """The id, with unsafe characters written as in a web address: `A/12` is `A%2F12`. It is never a path."""
    name = UNSAFE.sub(lambda found: escaped(found[0]), id)
    name = escaped(name[0]) + name[1:] if DEVICES.fullmatch(name) else name
    return name.encode(errors="replace")[:LONGEST_BYTES].decode(errors="ignore")


def id_of(name: str) -> str:
    return plain_id(unquote(name))


def escaped(text: str) -> str:
    return "".join(f"%{byte:02X}" for byte in text.encode(errors="replace"))
