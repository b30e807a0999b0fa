"""A table with a degree scale, turned by a person."""

from hardware.devices import Turntable
from hardware.errors import DeviceError

MAX_MISS_DEG = 15  # an answer further off is taken for a typing error


class HandTable(Turntable):
    name = "The hand-turned table"
    by_hand = True

    def __init__(self, *, clockwise: bool = False) -> None:
        self.degrees_per_unit = -1.0 if clockwise else 1.0

    def move_to(self, position: float) -> float:
        way = "counter-clockwise" if self.degrees_per_unit > 0 else "clockwise"
        question = (
            f"Turn the table {way} to {round(position % 360, 1):g} degrees on its scale. "
            "Then press Enter, or type the angle that it shows: "
        )
        while True:
            try:
                answer = input(question).strip().rstrip("°").replace(",", ".")
                miss_deg = (float(answer or round(position, 1)) - position + 180) % 360 - 180
            except EOFError as error:
                raise DeviceError(f"{self.name} needs someone at the keyboard, and the input has ended.") from error
            except ValueError:
                continue
            if abs(miss_deg) <= MAX_MISS_DEG:
                self.position = position + miss_deg
                return self.position
