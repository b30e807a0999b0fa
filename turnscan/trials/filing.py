"""Copies of a roll's photographs in their folders, and `split.json`, which says which files those are.

Only a file that it lists is ever moved or removed, and removed only while a copy of the same contents stays.
"""

import json
import shutil
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath

from acquisition.errors import InputError
from acquisition.text import MAX_DATA_BYTES, read_json
from acquisition.writing import write_whole
from turnscan.trials.shots import Shot, digest_of

RECORD, RECORD_VERSION = "split.json", 1
CONTACT_SHEET = "contact-sheet.html"
ASIDE = ".aside"  # hidden, so that a pattern such as `fruit/*` does not take it for a fruit


def is_split_output(path: Path) -> bool:
    """Whether it is what `split` keeps beside the fruit's folders."""
    return path.name in (RECORD, CONTACT_SHEET, ASIDE) and path.with_name(RECORD).is_file()


def read_record(out: Path) -> dict[str, str]:
    """The digest of each copy, by its path from `out`."""
    if not (path := out / RECORD).exists():
        return {}
    stored = read_json(path, limit=MAX_DATA_BYTES)
    try:
        if stored["version"] > RECORD_VERSION:
            raise InputError(f"{path} is from a newer turnscan. Upgrade, or give another --out.")
        return {name: digest for name, digest in stored["copies"].items() if _is_copy(out, name)}
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a record of turnscan's. Give another --out.") from error


def file_shots(out: Path, wanted: Mapping[str, Shot], folders: Collection[str]) -> list[str]:
    """Copy each shot to its path from `out`, and leave no earlier copy in those `folders` that does not belong there.

    Gives the folders that held the photographs of another roll, which are now kept aside.
    """
    record, digests = read_record(out), {shot.digest for shot in wanted.values()}
    for name, shot in wanted.items():
        if not (out / name).resolve().is_relative_to(out.resolve()):
            raise InputError(
                f"{(out / name).parent} is a link that leads out of {out}. Remove it, or give another --out."
            )
        if name not in record and (out / name).exists() and digest_of(out / name) != shot.digest:
            raise InputError(f"{out / name} is not from this roll, so it stays. Give another --out.")
    misplaced = {
        name: digest
        for name, digest in record.items()
        if (name not in wanted or wanted[name].digest != digest)
        and (name in wanted or digest in digests or name.partition("/")[0] in folders)
    }
    replaced = {name.partition("/")[0] for name, digest in misplaced.items() if digest not in digests} - {ASIDE}
    try:
        for name, digest in misplaced.items():
            record |= _retire(out, name, digest, is_in_roll=digest in digests)
            del record[name]
        record |= {name: shot.digest for name, shot in wanted.items()}
    finally:  # before the copies, so that an interrupted run knows them for its own
        write_whole(out / RECORD, json.dumps({"version": RECORD_VERSION, "copies": record}, indent=1).encode())
    for name, shot in wanted.items():
        if not (target := out / name).exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            Path(shutil.copy2(shot.path, target.with_name(f".{target.name}"))).replace(target)
    return sorted(replaced)


def _is_copy(out: Path, name: str) -> bool:
    return (out / name).is_file() and (out / name).resolve().is_relative_to(out.resolve())


def _retire(out: Path, name: str, digest: str, *, is_in_roll: bool) -> dict[str, str]:
    """Remove a copy. One that was edited, or whose original is gone, moves aside. Gives what the record gains."""
    path, gained = out / name, {}
    if (now := digest_of(path)) == digest and is_in_roll:
        path.unlink()
    else:
        places = (PurePosixPath(ASIDE, f"{path.parent.name}-earlier-{number}", path.name) for number in count(1))
        place = next(place for place in places if not (out / place).exists())
        (out / place).parent.mkdir(parents=True, exist_ok=True)
        path.rename(out / place)
        gained[str(place)] = now
    with suppress(OSError):  # only an empty one is removed
        path.parent.rmdir()
    return gained
