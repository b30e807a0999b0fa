"""A colour chart takes the light out of the colours."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from benchmarks.chart import COOL, WARM, lit, with_chart
from tests.turnscan.traits.test_colours import measured, photos
from turnscan.traits.chart import chart_correction

ROOM = np.full((480, 640, 3), 110, np.uint8)


def colour(light, contrast, *, corrected):
    correction = chart_correction(1, lambda at: lit(with_chart(ROOM), light, contrast=contrast))
    assert correction.after < 3 < correction.before
    images = [lit(photo.image, light, contrast=contrast) for photo in photos()]
    images = map(correction, images) if corrected else images
    pictures = [replace(photo, image=image) for photo, image in zip(photos(), images, strict=True)]
    return np.array(measured(pictures, metric=False)[1].values["colour_lab"])


def test_a_fruit_under_a_warm_and_a_cool_light_agrees_within_3_delta_e():
    assert np.linalg.norm(colour(WARM, 0.3, corrected=False) - colour(COOL, 0.3, corrected=False)) > 10
    assert np.linalg.norm(colour(WARM, 0.3, corrected=True) - colour(COOL, 0.3, corrected=True)) < 3


@pytest.mark.parametrize("light", [WARM, COOL])
def test_a_chart_over_a_fifth_of_the_frame_has_hues_enough_to_be_sought(light):
    assert chart_correction(1, lambda at: lit(with_chart(ROOM, 0.2), light))


def test_no_chart_is_sought_round_a_fruit_alone(monkeypatch):
    monkeypatch.setattr("turnscan.traits.chart._detector", lambda: pytest.fail("It was sought."))
    assert chart_correction(1, lambda at: photos()[0].image) is None


def test_a_card_of_other_colours_and_a_code_are_no_chart():
    code = cv2.resize(cv2.QRCodeEncoder.create().encode("007"), (480, 480), interpolation=cv2.INTER_NEAREST)
    others = [255 - with_chart(ROOM, 0.4), with_chart(ROOM, 0.4) * np.uint8(3), np.dstack([code] * 3)]
    assert chart_correction(3, others.__getitem__) is None
