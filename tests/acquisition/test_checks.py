import cv2
import numpy as np
import pytest

from acquisition.checks import BLURRED, CLIPPED, DARK, frame_warnings
from acquisition.motion import has_moved, position_between
from hardware.simulated.render import Renderer
from hardware.simulated.scene import Scene, simulated_rig

RIG = simulated_rig(size=(480, 360))


def photographs(*angles_deg, scene=None, rig=RIG):
    renderer = Renderer(scene or Scene(), rig)
    return [renderer.photograph(angle_deg, shot=shot) for shot, angle_deg in enumerate(angles_deg)]


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda image: image, []),
        (lambda image: cv2.GaussianBlur(image, (0, 0), 3.5), [BLURRED]),
        (lambda image: cv2.convertScaleAbs(image, alpha=1.9), [CLIPPED]),
        (lambda image: cv2.convertScaleAbs(image, alpha=0.17), [DARK]),
    ],
)
def test_blur_and_wrong_exposure_are_noticed(spoil, expected):
    assert frame_warnings(*map(spoil, photographs(0, 5)), 5, RIG) == expected


@pytest.mark.parametrize(("side", "aim_mm"), [("top", (0, 0, -10)), ("left", (95, 0, 48)), ("bottom", (0, 0, 105))])
def test_the_edge_that_cuts_the_object_is_named(side, aim_mm):
    rig = simulated_rig(size=(480, 360), aim_mm=aim_mm)
    (warning,) = frame_warnings(*photographs(0, 5, rig=rig), 5, rig)
    assert f"{side} edge cuts" in warning


def test_flicker_is_not_motion_and_a_turn_is_placed_between_two_others():
    first, again, middle, second, far = photographs(0, 0, 1.4, 3.5, 25, scene=Scene(background="clutter", gloss=1))
    assert not has_moved(first, cv2.convertScaleAbs(again, alpha=1.1))
    assert has_moved(first, middle)
    assert position_between(middle, first, second) == pytest.approx(0.4, abs=0.02)
    assert position_between(far, first, second) is None
    assert position_between(np.roll(middle, 3, axis=0), first, second) is None  # the camera was knocked
