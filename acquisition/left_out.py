"""What to tell the user of pictures that are not read, and of colour profiles that are not used."""

from collections.abc import Sequence
from pathlib import Path

from acquisition.colour_spaces import UnknownColoursError
from acquisition.colour_tags import colour_space
from acquisition.errors import InputError
from acquisition.images import SUBFOLDER_DEPTH, list_files, list_folders, list_images
from acquisition.kinds import CONVERT_IMAGE, DEVELOP_RAW, IMAGES, FileKind, kind_of

MAX_NAMED = 5  # files that a note lists by name
ADVICE = {  # what files of a kind are called, and what to do if there is nothing else
    FileKind.RAW: ("raw files", DEVELOP_RAW),
    FileKind.UNREAD_IMAGE: ("images of a format that is not read", CONVERT_IMAGE),
    FileKind.VIDEO: ("videos", "To use a video, give its file in place of the folder."),
    FileKind.ARCHIVE: ("archives", "Unpack the archive, and give the folder that holds the photographs."),
}


def unread_notes(folder: Path) -> tuple[str, ...]:
    """A note for each kind of file that lies among a folder's images, and might be taken for one of them."""
    others = _others(folder)
    copies = [path for path, kind in others.items() if kind in IMAGES]
    groups = {"copies or thumbnails of other files": copies} | {
        called: [path for path in others if others[path] is kind] for kind, (called, _) in ADVICE.items()
    }
    return tuple(
        f"Left out, because they are {called}: {some_names(paths)}." for called, paths in groups.items() if paths
    )


def colour_notes(images: Sequence[Path]) -> tuple[str, ...]:
    unknown = []
    for path in images:
        try:
            colour_space(path)
        except UnknownColoursError:
            unknown.append(path)
    note = f"Colours may be wrong, because a damaged or unknown profile was taken for sRGB in: {some_names(unknown)}."
    return (note,) if unknown else ()


def no_images(folder: Path) -> InputError:
    """Why there is nothing to read here, and what to do about it."""
    return InputError(f"{folder} holds no images. {_advice(folder)}".strip())


def some_names(paths: Sequence[Path]) -> str:
    more = f" and {len(paths) - MAX_NAMED} more" if paths[MAX_NAMED:] else ""
    return ", ".join(path.name for path in paths[:MAX_NAMED]) + more


def _others(folder: Path) -> dict[Path, FileKind]:
    images = set(list_images(folder))
    return {path: kind_of(path) for path in list_files(folder) if path not in images}


def _advice(folder: Path) -> str:
    """Of the nearest folders that hold any pictures, as on a camera's card, where they lie in DCIM/100CANON."""
    level = [folder]
    for _ in range(SUBFOLDER_DEPTH + 1):
        counts = {place: len(list_images(place)) for place in level}
        if any(counts.values()):
            fullest = max(counts, key=counts.__getitem__)
            on_card = "dcim" in (part.lower() for part in fullest.parts)
            return f"Did you mean {fullest}?" + on_card * " Copy one object's photographs to a folder of their own."
        for place in level:
            others = _others(place)
            for kind, (called, remedy) in ADVICE.items():
                if paths := [path for path in others if others[path] is kind]:
                    return f"{'It' if place == folder else place} has {called}: {some_names(paths)}. {remedy}"
        level = [below for place in level for below in list_folders(place)]
    return ""
