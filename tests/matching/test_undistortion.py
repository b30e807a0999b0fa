import cv2
import numpy as np
import pytest

from matching.views.undistortion import Warp


@pytest.mark.parametrize("shape", [(90, 120), (90, 120, 3)])
def test_a_lens_warp_is_opencvs_bicubic_one(shape):
    image = cv2.GaussianBlur(np.random.default_rng(0).integers(0, 256, shape, np.uint8), (0, 0), 0.7)
    y, x = np.mgrid[-40:40, -55:55].astype(np.float32)
    bulge = 1 + 5e-6 * (x * x + y * y)
    x, y = 60.3 + x * bulge, 44.6 + y * bulge
    difference = cv2.absdiff(Warp.of(x, y, shape[:2])(image), cv2.remap(image, x, y, cv2.INTER_CUBIC))
    assert difference.max() <= 3 and difference.mean() < 0.5


def test_beyond_the_source_its_border_continues():
    y, x = np.mgrid[-3:7, -3:7].astype(np.float32)
    image = np.arange(16, dtype=np.uint8).reshape(4, 4)
    assert np.array_equal(Warp.of(x, y, (4, 4))(image), np.pad(image, 3, "edge"))
