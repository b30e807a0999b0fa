from functools import cache

import cv2
import numpy as np
import pytest

from acquisition import steady
from acquisition.steady import SteadyCamera
from hardware.devices import CameraDevice, Exposure
from hardware.simulated.controller import Clock

PATTERN = cv2.GaussianBlur(np.random.default_rng(0).uniform(-200, 450, (40, 40, 3)), (0, 0), 1.2)
MOVE_S, MOVE_PX, SETTLE_S = 1.0, 15, 0.4


@cache
def frame(shift_px, noise):
    image = np.pad(np.roll(PATTERN, shift_px, axis=1), ((20, 20), (20, 20), (0, 0)), constant_values=90)
    return Exposure.of((image + np.random.default_rng(noise).normal(0, 1, image.shape)).clip(0, 255).astype(np.uint8))


class LateCamera(CameraDevice):
    """Watches a pattern that slides. Its frames are `late_s` old, renewed every `period_s`, and `queued` deep."""

    name = "The late camera"

    def __init__(self, clock, *, late_s=0.0, period_s=0.03, queued=0, noisy=True):
        self.clock, self.late_s, self.period_s, self.noisy = clock, late_s, period_s, noisy
        self.moves_at, self.queue, self.shown_px = [], [(-7, frame(-7, 0))] * queued, None

    def take(self):
        number = int((self.clock.now - self.late_s) / self.period_s)
        shift_px = round(sum(MOVE_PX * np.clip((number * self.period_s - at) / MOVE_S, 0, 1) for at in self.moves_at))
        self.queue.append((shift_px, frame(shift_px, number % 17 * self.noisy)))
        self.shown_px, photo = self.queue.pop(0)
        return photo


@pytest.mark.parametrize(
    "habit",
    [
        {},
        {"queued": 2},
        {"queued": 6},
        {"late_s": 1},
        {"late_s": 2.5},
        {"period_s": 1.1},
        {"noisy": False, "queued": 1},
    ],
    ids=str,
)
def test_no_frame_from_before_or_during_a_move_is_taken(habit, monkeypatch):
    monkeypatch.setattr(steady, "time", clock := Clock())
    camera = SteadyCamera(late := LateCamera(clock, **habit))
    for moves in range(1, 5):
        late.moves_at.append(clock.now)
        clock.sleep(MOVE_S + SETTLE_S)
        asked_at = clock.now
        camera.take()
        assert late.shown_px == moves * MOVE_PX
    assert habit or clock.now - asked_at < 0.3  # a prompt camera is not waited for
