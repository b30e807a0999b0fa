"""What kind of file this is, by its first bytes. Browsers and messengers change a file's format and keep its name."""

import re
from contextlib import suppress
from enum import StrEnum
from pathlib import Path


class FileKind(StrEnum):
    JPEG = "JPEG"
    PNG = "PNG"
    TIFF = "TIFF"
    BMP = "BMP"
    PNM = "PNM"
    WEBP = "WebP"
    AVIF = "AVIF"
    HEIC = "HEIC"
    RAW = "raw"
    UNREAD_IMAGE = "image of another format"
    VIDEO = "video"
    ARCHIVE = "archive"
    OTHER = "other"


IMAGES = (
    FileKind.JPEG,
    FileKind.PNG,
    FileKind.TIFF,
    FileKind.BMP,
    FileKind.PNM,
    FileKind.WEBP,
    FileKind.AVIF,
    FileKind.HEIC,
)
START_BYTES = 64  # enough for every signature, and for the brands of an ISO media file
SIGNATURES = {  # the first that matches holds
    FileKind.RAW: rb"II\*\0.{4}CR|II\x1a\0\0\0HEAPCCDR|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|\0MRM|FOVb|.{4}ftypcrx ",
    FileKind.JPEG: rb"\xff\xd8\xff",
    FileKind.PNG: rb"\x89PNG",
    FileKind.TIFF: rb"II[*+]\0|MM\0[*+]",
    FileKind.BMP: rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    FileKind.PNM: rb"P[1-6]\s+(#[^\n]*\n\s*)*\d+\s+\d+\s",
    FileKind.WEBP: rb"RIFF.{4}WEBP",
    FileKind.AVIF: rb".{4}ftyp(.{4})*?avi[fs]",
    FileKind.HEIC: rb".{4}ftyp(hei[cxms]|hev[cx]|m[is]f1)",
    FileKind.UNREAD_IMAGE: (
        rb"GIF8[79]a|\xff\x0a|\0\0\0\x0c(JXL |jP  )|\xff\x4f\xff\x51|8BPS|v/1\x01|#\?RADIANCE|II\xbc"
    ),
    FileKind.VIDEO: rb".{4}(ftyp(?!M4A )|moov|mdat)|RIFF.{4}AVI |\x1a\x45\xdf\xa3|\x30\x26\xb2\x75|\0\0\x01\xba",
    FileKind.ARCHIVE: rb"PK\x03\x04|7z\xbc\xaf|Rar!|\x1f\x8b",
}
# Most raw files begin as any TIFF does, and a spreadsheet as any zip, so there the name has to tell.
RAW_SUFFIXES = (
    *(".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".dng", ".erf", ".fff", ".gpr", ".iiq", ".kdc", ".mef"),
    *(".mos", ".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf", ".raw", ".rw2", ".rwl", ".sr2", ".srf", ".srw", ".x3f"),
)
ARCHIVE_SUFFIXES = (".zip", ".7z", ".rar", ".tar", ".tgz", ".gz")
VIDEO_SUFFIXES = (".mp4", ".mov", ".m4v", ".avi", ".mkv", ".webm", ".mts")

DEVELOP_RAW = "Export raw files as JPEG or TIFF, all with the same settings, from the camera's program or darktable."
CONVERT_IMAGE = "Save such images as JPEG, PNG or TIFF."


def kind_of(path: Path) -> FileKind:
    start, suffix = b"", path.suffix.lower()
    with suppress(OSError):
        if not path.is_file():  # a pipe would never answer
            return FileKind.OTHER
        with path.open("rb") as file:
            start = file.read(START_BYTES)
    kind = next(
        (kind for kind, signature in SIGNATURES.items() if re.match(signature, start, re.DOTALL)), FileKind.OTHER
    )
    if kind in (FileKind.TIFF, FileKind.OTHER) and suffix in RAW_SUFFIXES:
        return FileKind.RAW
    if kind is FileKind.OTHER and suffix in VIDEO_SUFFIXES:
        return FileKind.VIDEO
    if kind in (FileKind.ARCHIVE, FileKind.OTHER):
        return FileKind.ARCHIVE if suffix in ARCHIVE_SUFFIXES else FileKind.OTHER
    return kind
