"""The names of a batch's scans, and the ids by which a sheet may mean them."""

import hashlib
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from pathlib import Path

from acquisition.errors import InputError
from turnscan.batches.ledger import LEDGER
from turnscan.batches.stored import is_mean, is_result
from turnscan.batches.table import FILES
from turnscan.exchange.results import MANIFEST
from turnscan.trials.filing import is_split_output
from turnscan.trials.ids import folder_name, id_of, plain_id

JOINERS = "/\\-_"  # between the folders of a nested scan, in a sheet
MOST_NESTED = 4


def name_scans(folders: Iterable[Path], out: Path) -> dict[str, Path]:
    """Each scan once, by its folder's name. Where two share one, all names begin with their parents', as `plot-1`."""
    home = out.resolve()
    paths = [path for path in dict.fromkeys(folder.resolve() for folder in folders) if path != home]
    paths = [path for path in paths if not (_is_batch_output(path) or is_split_output(path))]
    if not paths:
        raise InputError("There is no scan to do. Give the scans' folders, and another for --out.")
    names = ["-".join(parts) for parts in _telling_parts(paths)]
    uses = Counter(name.casefold() for name in [*names, *FILES, LEDGER, ""])
    scans = {}
    for name, path in zip(names, paths, strict=True):
        name += f"-{hashlib.sha256(bytes(path)).hexdigest()[:6]}" * (uses[name.casefold()] > 1)
        if (home / name).is_relative_to(path) and not is_result(path):
            raise InputError(f"--out {out} would put results among the photographs of {path}. Give another folder.")
        scans[name] = path
    return scans


def spellings(name: str, path: Path) -> Iterator[str]:
    """The ids that may mean a scan: its name, and the end of its path with any of the JOINERS."""
    yield from (plain_id(name), id_of(name))
    for depth in range(MOST_NESTED, 0, -1):
        for joiner in JOINERS:
            yield id_of(joiner.join(path.parts[-depth:]))


def free_name(id: str, taken: Container[str]) -> str:
    """For a row that has no folder."""
    name = folder_name(id)
    while name in taken:
        name += "?"
    return name


def _telling_parts(paths: Sequence[Path]) -> list[tuple[str, ...]]:
    """The fewest last folders that tell them apart, without those that all share, such as `photos`."""
    parts = [path.parts[1:] for path in paths]
    if len({path.name.casefold() for path in paths}) == len(paths):
        return [each[-1:] for each in parts]
    for end, rest in ((0, slice(1, None)), (-1, slice(-1))):
        while min(map(len, parts)) > 1 and len({each[end] for each in parts}) == 1:
            parts = [each[rest] for each in parts]
    depths = range(1, max(map(len, parts)) + 1)
    depth = max(depths, key=lambda depth: len({"/".join(each[-depth:]).casefold() for each in parts}))
    return [each[-depth:] for each in parts]


def _is_batch_output(path: Path) -> bool:
    """Whether it is a batch's mean, table, page or ledger, which a pattern such as `results/*` also matches."""
    return is_mean(path) or (path.name in (*FILES, LEDGER, MANIFEST) and path.with_name(LEDGER).is_file())
