"""What multi-view stereo compares: a photo's relative contrast. The lamps do not turn, so shading is taken out."""

from dataclasses import dataclass

import cv2
import numpy as np

from matching.views.photo import Photo, grey_of

CELL_PX = 4  # one depth is measured for each square of this size
TEXTURE_FLOOR = 20  # grey levels added before the logarithm, so that noise in the dark is no texture
FADING_ENERGY = 4  # detail with this many times the usual energy begins to fade
FINE_BLUR, COARSE_BLUR = ((5, 5), 0.7), ((13, 13), 3)  # size and sigma in pixels. Texture is their difference
STEPS = 4096  # to a unit of contrast, in 16 bits. Fading keeps all detail within eight units
ENERGY_BLUR = ((7, 7), 1.5)  # over which its contrast is measured


@dataclass(frozen=True, eq=False)
class Texture:
    photo: Photo
    levels: list[np.ndarray]  # of its whole cells, at full and at half size

    @staticmethod
    def of(photo: Photo) -> "Texture":
        height, width = (side - side % CELL_PX for side in photo.image.shape[:2])
        log = grey_of(photo.image[:height, :width])
        log += TEXTURE_FLOOR
        half = cv2.resize(cv2.log(log, log), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        return Texture(photo, [_normalised_detail(level) for level in (log, half)])


def _normalised_detail(log: np.ndarray) -> np.ndarray:
    """Its detail, faded where that stands far out from the usual contrast, as highlights and the outline do.

    The images are large, so the steps work in place. `log` is overwritten.
    """
    detail: np.ndarray = cv2.GaussianBlur(log, *FINE_BLUR)
    energy: np.ndarray = cv2.GaussianBlur(log, *COARSE_BLUR)
    detail -= energy
    cv2.GaussianBlur(np.square(detail, out=log), *ENERGY_BLUR, energy)
    energy += FADING_ENERGY * float(np.median(energy[::5, ::5])) + 1e-9
    return cv2.divide(detail, cv2.sqrt(energy, energy), scale=STEPS, dtype=cv2.CV_16S)
