"""`batch.json`: what each result of a batch was made from, so that a rerun skips those that are up to date."""

import hashlib
import json
from pathlib import Path
from typing import Any

from acquisition.errors import InputError
from turnscan.exchange.results import whole_folder
from turnscan.report.source import program_version

LEDGER = "batch.json"
LEDGER_VERSION = 1


def scan_fingerprint(folder: Path, flags: list[str], named_files: list[Path]) -> str:
    """A hash of all that a result depends on: the scan's contents, the options and their files, and our version."""
    folder.stat()  # raises if it is missing
    digest = hashlib.sha256(ascii([program_version(), flags]).encode())
    for root in (folder, *named_files):
        for path in sorted([root, *root.rglob("*")]):
            if path.is_file() and not path.name.startswith("."):
                with path.open("rb") as file:
                    digest.update(bytes(path.relative_to(root)) + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def ledger_entry(fingerprint: str, result: Path) -> dict[str, Any]:
    """A result is up to date while this stays the same. Files that other commands add to it do not count."""
    ours = [*result.glob("model.*"), *result.glob("report.*"), *result.glob("points.ply")]
    return {"fingerprint": fingerprint, "sizes": {path.name: path.stat().st_size for path in sorted(ours)}}


def read_ledger(out: Path) -> dict[str, Any]:
    try:
        stored = json.loads((out / LEDGER).read_bytes())
        if stored["version"] <= LEDGER_VERSION:
            return dict(stored["scans"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    raise InputError(f"{out / LEDGER} is from a newer turnscan. Upgrade, or give another --out.")


def write_ledger(out: Path, ledger: dict[str, Any]) -> None:
    with whole_folder(out, keep_earlier=True) as staged:
        (staged / LEDGER).write_text(json.dumps({"version": LEDGER_VERSION, "scans": ledger}), encoding="utf-8")
