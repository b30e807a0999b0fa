"""A scan folder while it is being filled. Whenever the program dies, each photograph there has its angle."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

from acquisition.angles import read_angles
from acquisition.errors import InputError
from acquisition.images import list_images
from acquisition.plan import Plan
from acquisition.rig_file import RigFile, write_rig_file
from acquisition.text import read_text
from acquisition.writing import stage, write_whole
from hardware.devices import Exposure

RECORD = "scan.json"
VERSION = 1


@dataclass(frozen=True)
class Record:
    """What `scan.json` holds: what was planned, and what the capture noticed."""

    plan: Plan
    simulated: bool
    warnings: tuple[str, ...] = ()
    finished: bool = False


def read_record(folder: Path) -> Record | None:
    """The record of a folder that turnscan captured, or None for any other."""
    path = folder / RECORD
    if not path.is_file():
        return None
    try:
        data = json.loads(read_text(path))
        if not isinstance(data, dict) or "pair_angle_deg" not in data:
            return None
        if data["version"] == VERSION:
            plan = Plan(int(data["views"]), float(data["pair_angle_deg"]))
            return Record(plan, bool(data["simulated"]), tuple(map(str, data["warnings"])), bool(data["finished"]))
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        raise InputError(f"{path} is damaged ({error}). Without it the images can still be reconstructed.") from error
    raise InputError(
        f"{path} has format version {data['version']}, and this turnscan reads {VERSION}. Update turnscan."
    )


def check_unused(folder: Path) -> None:
    """Refuse a place for a new scan if something there would be replaced."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    if not folder.exists():
        return
    record = read_record(folder)
    if list_images(folder) or (folder / "angles.csv").exists():
        remedy = "Add --resume to finish that scan, or give" if record and not record.finished else "Give"
        raise InputError(f"{folder} already holds photographs, which are never replaced. {remedy} another --out.")
    if record is None and (taken := [name for name in (RECORD, "rig.json") if (folder / name).exists()]):
        raise InputError(f"{folder / taken[0]} would be replaced. Give another --out.")


class ScanFolder:
    """Photographs 000, 001, ... with `angles.csv`, `rig.json` and the record."""

    def __init__(self, path: Path, record: Record, angles_deg: dict[Path, float]) -> None:
        self.path, self.record, self.angles_deg = path, record, angles_deg

    @staticmethod
    def create(path: Path, record: Record, rig: RigFile | None) -> "ScanFolder":
        check_unused(path)
        path.mkdir(parents=True, exist_ok=True)
        folder = ScanFolder(path, record, {})
        folder._save(record)
        if rig is None:
            (path / "rig.json").unlink(missing_ok=True)  # ours, from a scan that never took a photograph
        else:
            write_rig_file(path / "rig.json", replace(rig, simulated=record.simulated))
        return folder

    @staticmethod
    def reopen(path: Path) -> "ScanFolder":
        if (record := read_record(path)) is None:
            raise InputError(f"{path} holds no scan to resume: it has no {RECORD}.")
        table = path / "angles.csv"
        if not table.exists():
            return ScanFolder(path, record, {})
        listed = read_text(table)
        for staged in path.glob(".[0-9][0-9][0-9].*"):
            if staged.name[1:] in listed and not (path / staged.name[1:]).exists():
                staged.rename(path / staged.name[1:])
        if not (images := list_images(path)):
            raise InputError(f"{path} has lost the photographs that {table.name} lists.")
        return ScanFolder(path, record, dict(sorted(read_angles(table, images).by_image_deg.items())))

    def store(self, photo: Exposure, angle_deg: float) -> Path:
        """The photograph goes to disk hidden, then its angle, and only then does it get its name."""
        image = self.path / f"{len(self.angles_deg):03}{photo.suffix}"
        if image.exists():
            raise InputError(f"{image} is not in angles.csv, and photographs are never replaced. Move it elsewhere.")
        staged = stage(image, photo.encoded)
        rows = "".join(
            f"{path.name},{angle + 0:.4f}\n" for path, angle in {**self.angles_deg, image: angle_deg}.items()
        )
        write_whole(self.path / "angles.csv", f"image,angle_deg\n{rows}".encode())
        staged.rename(image)
        self.angles_deg[image] = angle_deg
        return image

    def warn(self, warning: str) -> None:
        self._save(replace(self.record, warnings=(*self.record.warnings, warning)))

    def finish(self) -> None:
        self._save(replace(self.record, finished=True))

    def _save(self, record: Record) -> None:
        data = {"version": VERSION, **vars(record.plan), **vars(record)}
        del data["plan"]
        write_whole(self.path / RECORD, json.dumps(data, indent=1).encode())
        self.record = record
