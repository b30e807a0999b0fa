"""Try the devices one by one, and show the camera's picture for aiming it."""

import shutil
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import cv2
import numpy as np
from rich.color import Color
from rich.console import Console
from rich.live import Live
from rich.style import Style
from rich.text import Text

from acquisition.capture import NOTHING_MOVES
from acquisition.checks import CLIPPED_LEVEL, MAX_BLUR_PX, blur_px, frame_warnings
from acquisition.motion import has_moved
from acquisition.resume import track_from_zero
from acquisition.rig_file import RigFile, read_rig_file
from hardware.cameras.still import PRESETS
from hardware.cameras.webcam import list_webcams
from hardware.devices import CameraDevice, Turntable
from hardware.errors import DeviceError
from hardware.turntables.base import SerialTable
from hardware.turntables.link import list_ports
from turnscan.rig.devices import open_camera, open_table
from turnscan.rig.settings import Settings, settings_file

TRIAL_TURN_DEG = 10  # visible in the picture, and within the turn over which `frame_warnings` judges a frame
SHOWN_BYTES = 150  # of each exchange with the controller
PREVIEW_WIDTH_SHARE, CAPTION_ROWS = 0.6, 4  # of the terminal: the whole frame's columns, and the rows kept for text
GUIDE_BGR = (0, 255, 255)  # yellow


def list_devices(console: Console) -> None:
    programs = {name: "installed" for name in PRESETS if shutil.which(name)}
    console.print(f"Settings: {settings_file() or 'no turnscan.toml'}")
    for heading, found in (("Serial ports", list_ports()), ("Cameras", list_webcams() | programs)):
        console.print(f"{heading}:" + ("".join(f"\n  {name}  {what}" for name, what in found.items()) or " none found"))


def try_devices(settings: Settings, console: Console) -> Settings:
    """Open what the settings name, turn the table and take a frame. Returns them with what was recognised."""
    with ExitStack() as stack:
        table = stack.enter_context(open_table(settings)) if settings.port or settings.turntable else None
        if isinstance(table, SerialTable):
            settings = replace(settings, turntable=table.title.lower(), baud=table.link.port.baudrate)
            console.print(f"{table.name} answered at {settings.baud} baud:")
            for direction, data in table.link.exchanges:
                console.print(f"  {direction:8} {str(data[:SHOWN_BYTES])[2:-1]}{'...' * (len(data) > SHOWN_BYTES)}")
        rig = read_rig_file(settings.rig) if settings.rig else None
        camera = None
        if settings.camera or settings.simulated:
            camera = stack.enter_context(closing(open_camera(settings, table, rig)))
        for warning in _trial_turn(table, camera, rig if settings.degrees_per_unit else None, console):
            console.print(f"Warning: {warning}")
    for missing, flag in ((table is None, "--port"), (camera is None, "--camera")):
        if missing:
            console.print(f"Add {flag} to try the other device too.")
    if rig is None:
        console.print("There is no rig file yet: `turnscan calibrate` comes next.")
    return settings


def _trial_turn(
    table: Turntable | None, camera: CameraDevice | None, rig: RigFile | None, console: Console
) -> list[str]:
    warnings = [*(table.notes if table else ()), *(camera.notes if camera else ())]
    tracker = track_from_zero(table) if table else None
    before = camera.take().image if camera else None
    if camera and before is not None:
        console.print(f"{camera.name} took a frame: {_describe(before)}.")
    if tracker:
        turned_deg = float(np.copysign(tracker.advance_to(TRIAL_TURN_DEG), tracker.table.degrees_per_unit))
        taken = f"{abs(turned_deg):.2f} degrees if a unit is {abs(tracker.table.degrees_per_unit):.4g}"
        console.print(f"{tracker.table.name} reports a turn, of {taken}.")
        if camera and before is not None:
            if not has_moved(before, after := camera.take().image):
                raise DeviceError(NOTHING_MOVES)
            console.print("The camera saw it turn.")
            warnings += frame_warnings(before, after, turned_deg, rig.rig if rig and rig.table_height_known else None)
    return warnings


def show_preview(settings: Settings, console: Console) -> None:
    """Show frames until Ctrl-C, or just one where the output is not a terminal."""
    rig = read_rig_file(settings.rig) if settings.rig else None
    with closing(open_camera(settings, None, rig)) as camera, suppress(KeyboardInterrupt):
        if not console.is_terminal:
            console.print(f"{camera.name}: {_describe(camera.take().image)}. The picture needs a terminal.")
            return
        with Live(console=console, auto_refresh=False) as live:
            while True:
                live.update(preview_text(camera.take().image, console.width, console.height), refresh=True)


def preview_text(image: np.ndarray, columns: int, rows: int) -> Text:
    """The whole frame with guides, and beside it the frame's middle at full resolution."""
    height, width = image.shape[:2]
    scale = min(PREVIEW_WIDTH_SHARE * columns / width, 2 * max(rows - CAPTION_ROWS, 2) / height)
    across, down = max(round(scale * width), 4), 2 * max(round(scale * height / 2), 2)
    whole = cv2.resize(image, (across, down), interpolation=cv2.INTER_AREA)
    whole[::3, across // 2] = GUIDE_BGR
    whole[[down // 10, down - 1 - down // 10], across // 10 : across - across // 10 : 3] = GUIDE_BGR
    middle = cv2.getRectSubPix(image, (max(min(columns - across - 1, down), 1), down), (width // 2, height // 2))
    text = _half_blocks(np.hstack([whole, np.zeros((down, 1, 3), np.uint8), middle]))
    return text.append(f"{_describe(image)}\nCentre the object between the dotted lines. Ctrl-C ends.")


def _half_blocks(image: np.ndarray) -> Text:
    """A BGR image of even height as text, with an upper and a lower pixel in each character."""
    pixels, text = image[..., ::-1].tolist(), Text()
    for upper, lower in zip(pixels[::2], pixels[1::2], strict=True):
        for top, bottom in zip(upper, lower, strict=True):
            text.append("▀", Style(color=Color.from_rgb(*top), bgcolor=Color.from_rgb(*bottom)))
        text.append("\n")
    return text


def _describe(image: np.ndarray) -> str:
    """The size, and the sharpness and exposure of the frame's middle, where the object should be."""
    height, width = image.shape[:2]
    blur = blur_px(image, np.pad(np.ones((2, 2)), 1))
    clipped = np.mean(image[height // 4 : -height // 4, width // 4 : -width // 4].max(axis=2) >= CLIPPED_LEVEL)
    sharpness = "sharp" if blur <= MAX_BLUR_PX else "blurred"
    return f"{width} x {height} pixels, {sharpness} (blur {blur:.1f} px), {clipped:.0%} overexposed"
