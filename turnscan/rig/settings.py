"""`turnscan.toml`, and the flags that override it."""

import json
import math
import os
import tomllib
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, get_args

from acquisition.errors import InputError
from acquisition.text import check_keys, read_text
from acquisition.writing import write_whole
from hardware.addresses import may_hold_secret, without_secrets
from hardware.turntables.command import PLACEHOLDER
from hardware.turntables.connect import DRIVERS

NAME = "turnscan.toml"
VERSION = 1
TURNTABLES = ("auto", *DRIVERS, "hand")  # or a command
CHOICES = {"turntable": TURNTABLES, "comxim_command": ("TRUNSINGLE", "TURNSINGLE")}
RANGES = {
    "baud": (300, 4_000_000),
    "speed_deg_s": (0.1, 360),
    "settle_s": (0, 600),
    "width": (16, 100_000),
    "height": (16, 100_000),
}
MAX_MAGNITUDE = 1e300  # of any number: refuses infinity, NaN and integers that overflow a float


@dataclass(frozen=True)
class Settings:
    """One field a key of the file. None is not set."""

    turntable: str | None = None
    port: str | None = None
    baud: int | None = None
    degrees_per_unit: float | None = None
    speed_deg_s: float | None = None
    settle_s: float | None = None
    comxim_command: str | None = None
    camera: str | None = None
    width: int | None = None
    height: int | None = None
    focus: float | None = None
    exposure: float | None = None
    rig: Path | None = None

    @property
    def simulated(self) -> bool:
        """Whether they name a simulated device."""
        return (self.port or "").startswith("sim://") or (self.camera or "").startswith("simulated")

    @property
    def table_is_command(self) -> bool:
        return PLACEHOLDER in (self.turntable or "")

    @property
    def needs_no_port(self) -> bool:
        return self.turntable == "hand" or self.table_is_command


KINDS: dict[str, type] = {field.name: get_args(field.type)[0] for field in fields(Settings)}


def settings_file() -> Path | None:
    """The file in the working folder, or else the one in the user's settings folder."""
    home = os.environ.get("APPDATA" if os.name == "nt" else "XDG_CONFIG_HOME") or os.path.expanduser("~/.config")  # noqa: PTH111
    for folder in (Path(), Path(home, "turnscan")):
        for path in (folder / NAME, folder / f"{NAME}.txt"):  # Notepad adds .txt, and Explorer hides it
            if path.is_file():
                return path
    return None


def load_settings(
    *,
    turntable: str | None = None,
    port: str | None = None,
    baud: int | None = None,
    camera: str | None = None,
    rig: Path | None = None,
) -> Settings:
    """The file's settings, under the flags that were given."""
    given = {"turntable": turntable, "port": port, "baud": baud, "camera": camera, "rig": rig}
    flags = {key: _checked(key, value, f"--{key}") for key, value in given.items() if value is not None}
    stored = _read(path) if (path := settings_file()) else Settings()
    return replace(_for_devices(stored, flags), **flags)


def save_settings(settings: Settings) -> Path:
    """Write the settings into the file in use, or a new one in the working folder. Its comments are kept.

    If an address in it may hold a password, only its owner can read the file.
    """
    path = settings_file() or Path(NAME)
    if path.parent != Path() and settings.simulated != _read(path).simulated:
        path = Path(NAME)  # trying the simulator must not undo the user's rig
    values: dict[str, Any] = {"version": VERSION, **vars(settings)}
    if settings.rig:
        rig, folder = settings.rig.resolve(), path.resolve().parent
        values["rig"] = (rig.relative_to(folder) if rig.is_relative_to(folder) else rig).as_posix()
    text = _updated_text(path, values)
    write_whole(path, text.encode(), private=may_hold_secret(text))
    return path


def _updated_text(path: Path, values: dict[str, Any]) -> str:
    """The file's text with these values. Lines that need no change stay as they are, and new keys go last."""
    values, before = dict(values), _parse(path) if path.exists() else {}
    lines = []
    for line in read_text(path).splitlines() if path.exists() else []:
        key = line.partition("=")[0].strip().strip("\"'")
        value = values.pop(key, None)
        if key not in before or value == before[key]:
            lines.append(line)
        elif value is not None:
            lines.append(_line(key, value))
    lines += [_line(key, value) for key, value in values.items() if value is not None]
    return "\n".join([*lines, ""])


def _line(key: str, value: Any) -> str:
    return f"{key} = {json.dumps(value, ensure_ascii=False)}"


def _for_devices(stored: Settings, flags: dict[str, Any]) -> Settings:
    """The stored settings that still hold for the devices that the flags name."""
    named = replace(stored, **flags)
    was_simulated, is_simulated = _simulated_firmware(stored), _simulated_firmware(named)
    if stored.port and was_simulated != is_simulated:  # a simulator and a real rig share nothing
        return Settings(camera=stored.camera if was_simulated and is_simulated else None)
    if named.simulated and not stored.simulated:  # a real table stays in use only if a flag names it
        names_real_table = flags.keys() & {"port", "turntable"} and not is_simulated
        return replace(stored, rig=None) if names_real_table else Settings()
    if named.needs_no_port and named.turntable != stored.turntable:  # to a hand-turned table or another command
        return Settings() if was_simulated else replace(stored, port=None, baud=None, degrees_per_unit=None)
    if stored.needs_no_port and "port" in flags:  # from one of those to a serial table
        return replace(stored, turntable=None, degrees_per_unit=None)
    if len({stored.turntable, named.turntable} - {None, "auto"}) > 1:  # to another firmware
        return replace(stored, baud=None, degrees_per_unit=None)
    return stored


def _simulated_firmware(settings: Settings) -> str | None:
    return settings.port.partition("?")[0] if settings.port and settings.port.startswith("sim://") else None


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")  # as text from a web page has them
    try:
        return tomllib.loads(text)
    except ValueError as error:
        advice = "Text goes in straight quotes, and numbers have a decimal point."
        if "\\" in text:
            advice = "Put a path with backslashes in 'single quotes'."
        raise InputError(f"{path} is not valid TOML: {error}. {advice}") from error


def _read(path: Path) -> Settings:
    data = _parse(path)
    if type(version := data.pop("version", VERSION)) is not int:
        raise InputError(f'{path}: "version" must be a whole number, and is {version!r}.')
    if version != VERSION:
        raise InputError(f"{path} has format version {version}, and this turnscan reads {VERSION}. Update turnscan.")
    if section := next((key for key, value in data.items() if isinstance(value, dict)), None):
        raise InputError(f"{path} has a section, [{section}]. Remove that line: all keys stand at the top level.")
    check_keys(data, ["version", *KINDS], path=path)
    if isinstance(data.get("rig"), str):
        if not data["rig"].isprintable():
            raise InputError(f"{path}: put a path with backslashes in 'single quotes'.")
        data["rig"] = path.parent / os.path.expanduser(data["rig"])  # noqa: PTH111
    if type(data.get("camera")) is int:
        data["camera"] = str(data["camera"])
    if ("width" in data) != ("height" in data):
        raise InputError(f"{path} needs both width and height, or neither.")
    return Settings(**{key: _checked(key, value, f'{path}: "{key}"') for key, value in data.items()})


def _checked(key: str, value: Any, where: str) -> Any:
    kind = KINDS[key]
    if isinstance(value, bool) or not isinstance(value, (int, float) if kind is float else kind) or value == "":
        wanted = {int: "a whole number", float: "a number"}.get(kind, "text")
        raise InputError(f"{where} must be {wanted}, and is {without_secrets(repr(value))}.")
    if key in CHOICES and not (key == "turntable" and PLACEHOLDER in str(value)):
        choice = next((choice for choice in CHOICES[key] if choice.lower() == str(value).lower()), None)
        if choice is None:
            forms = ", ".join(CHOICES[key]) + f", or a command with {PLACEHOLDER} in it" * (key == "turntable")
            raise InputError(f"{where} must be one of {forms}, and is {without_secrets(str(value))!r}.")
        return choice
    if isinstance(value, int | float):
        low, high = RANGES.get(key, (-math.inf, math.inf))
        if not abs(value) < MAX_MAGNITUDE or (key == "degrees_per_unit" and value == 0):
            raise InputError(f"{where} cannot be {value}.")
        if not low <= value <= high:
            raise InputError(f"{where} must be from {low} to {high}, and is {value}.")
    return value
