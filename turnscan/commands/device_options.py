"""The flags of every command that drives a rig. Each overrides turnscan.toml."""

from typing import Annotated

from turnscan.commands.flags import Option

TurntableFlag = Annotated[
    str | None,
    Option(
        metavar="KIND",
        help="A firmware such as grbl or marlin, auto to recognise it, hand, or a command with {degrees} in it.",
    ),
]
PortFlag = Annotated[
    str | None,
    Option(metavar="PORT", help="The table's serial port, such as COM3; sim://grbl is a simulated one."),
]
BaudFlag = Annotated[int | None, Option(help="The port's baud rate, if it is not the firmware's usual.")]
CameraFlag = Annotated[
    str | None,
    Option(
        metavar="CAMERA",
        help="A webcam's number, gphoto2, rpicam-still, a command with {file} in it, the http:// address of a still "
        "image, or simulated:pear|peach|apple|part.",
    ),
]
