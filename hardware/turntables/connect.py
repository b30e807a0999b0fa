"""Open a port, and recognise the firmware behind it."""

import re

from hardware.errors import DeviceError
from hardware.turntables.base import Drive, SerialTable
from hardware.turntables.comxim import Comxim
from hardware.turntables.grbl import Grbl, Horus
from hardware.turntables.link import SerialLink, ports_here
from hardware.turntables.marlin import Marlin

DRIVERS: dict[str, type[SerialTable]] = {driver.title.lower(): driver for driver in (Grbl, Horus, Marlin, Comxim)}
ANY_GREETING = b"|".join(driver.greeting for driver in DRIVERS.values())
BOOT_S = 2.5  # opening the port resets most boards
PROMPT_S = 0.8  # for the answer to each prompt, when several firmwares are tried
NAMED_FIRMWARE_FACTOR = 2.5  # one that was named gets this many times as long
MAX_UNPRINTABLE_SHARE = 0.25  # of an answer's bytes: with more, the baud rate is wrong


def connect(port: str, *, firmware: str | None = None, baud: int | None = None, drive: Drive) -> SerialTable:
    """The table on a port or at a pyserial URL. Whatever of firmware and baud rate is not given is tried."""
    expected = [DRIVERS[firmware]] if firmware else list(DRIVERS.values())
    bauds = [baud] if baud else list(dict.fromkeys(rate for driver in expected for rate in driver.bauds))
    link = SerialLink(port, bauds[0])
    try:
        driver = _recognise(link, expected, bauds)
        if driver not in expected:
            raise DeviceError(
                f"The turntable on {port} answers as {driver.title}, not as {expected[0].title}. "
                f"Use --turntable {driver.title.lower()}."
            )
    except BaseException:
        link.close()
        raise
    return driver(link, drive)


def _recognise(link: SerialLink, expected: list[type[SerialTable]], bauds: list[int]) -> type[SerialTable]:
    prompt_s = PROMPT_S * (1 if len(expected) > 1 else NAMED_FIRMWARE_FACTOR)
    received = link.until(ANY_GREETING, link.deadline(BOOT_S))
    for baud in bauds:
        if received is None and baud != bauds[0] and not link.set_baud(baud):
            continue
        for prompt in dict.fromkeys(driver.prompt for driver in expected if len(bauds) == 1 or baud in driver.bauds):
            if received is None:
                link.send(prompt)
                received = link.until(ANY_GREETING, link.deadline(prompt_s))
    if received is None:
        raise DeviceError(_unrecognised(link, bauds))
    return next(driver for driver in DRIVERS.values() if re.search(driver.greeting, received))


def _unrecognised(link: SerialLink, bauds: list[int]) -> str:
    received, rates = link.drain(0), " or ".join(map(str, bauds))
    if not received:
        return (
            f"The turntable on {link.url} is silent at {rates} baud. "
            f"Check its power and cable, the port and the baud rate. {ports_here()}"
        )
    if sum(not 9 <= byte < 127 for byte in received) > MAX_UNPRINTABLE_SHARE * len(received):
        return (
            f"The turntable on {link.url} answers with noise at {rates} baud ({received[:16]!r}), "
            "so the baud rate is wrong. Give the firmware's rate with --baud."
        )
    return f"The device on {link.url} answers {received[:80]!r}, which is not the greeting of the firmware looked for."
