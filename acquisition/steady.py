"""Fresh photographs from a camera that may answer with an old frame.

A network camera queues frames, renews its picture only now and then, or shows it seconds late. A stale frame has noise
of its own, so it is recognised by its content and not by its bytes.
"""

import itertools
import time

from acquisition.motion import has_moved
from hardware.devices import CameraDevice, Exposure

MAX_LAG_S = 3.0  # a camera that is later still needs a longer `settle_s`
PAUSE_S = 0.1  # between frames, in which a table that is still turning moves visibly
QUEUED_FRAMES = 2  # always dropped, since an ESP32 camera holds as many


class SteadyCamera(CameraDevice):
    """Fetches frames until they show a new scene, at rest. If they never do, the frame after `MAX_LAG_S` is taken."""

    def __init__(self, camera: CameraDevice) -> None:
        self._camera, self.name, self.focus, self.notes = camera, camera.name, camera.focus, camera.notes
        self._last: Exposure | None = None
        self._noisy = (
            False  # once frames of one scene have differed, identical bytes mean a repeat and not a still scene
        )

    def take(self) -> Exposure:
        deadline, photo = time.monotonic() + MAX_LAG_S, self._camera.take()
        for dropped in itertools.count(1):
            time.sleep(PAUSE_S)
            earlier, photo = photo, self._camera.take()
            repeated = photo.encoded == earlier.encoded
            at_rest = not self._noisy if repeated else not _differ(earlier, photo)
            self._noisy |= at_rest and not repeated
            if dropped >= QUEUED_FRAMES and (time.monotonic() >= deadline or (at_rest and self._is_new(photo))):
                break
        self._last = photo
        return photo

    def close(self) -> None:
        self._camera.close()

    def _is_new(self, photo: Exposure) -> bool:
        return self._last is not None and _differ(self._last, photo)


def _differ(one: Exposure, other: Exposure) -> bool:
    return one.image.shape != other.image.shape or has_moved(one.image, other.image)
