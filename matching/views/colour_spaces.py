"""sRGB, linear light and CIE L*a*b*. OpenCV's own L*a*b* spends longer on its tables than all colour traits take."""

import numpy as np

_SHARES = np.arange(256, dtype=np.float32) / 255
LINEAR = np.where(_SHARES <= 0.04045, _SHARES / 12.92, ((_SHARES + 0.055) / 1.055) ** 2.4)  # of each 8-bit value
XYZ_FROM_RGB = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
DARK = 10  # of 255: added before a logarithm or a ratio, so that the noise in a shadow has no contrast and no hue
SAME_HUE = 0.07  # the distance between the chromaticities of a skin and of its shade, at most


def chromaticities(colours: np.ndarray) -> np.ndarray:
    """Each channel's share of (N, 3) 8-bit colours."""
    lifted = colours + np.float32(DARK)
    return lifted / (lifted @ np.ones((3, 1), np.float32))


def encoded(linear: np.ndarray) -> np.ndarray:
    """As sRGB from 0 to 255, not rounded."""
    linear = linear.clip(0, 1)
    return 255 * np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def lab(linear: np.ndarray) -> np.ndarray:
    """(..., 3) linear RGB as L*, a* and b*, for the white of sRGB (D65)."""
    shares = linear.clip(0, 1) @ XYZ_FROM_RGB.T / XYZ_FROM_RGB.sum(axis=1)
    roots = np.where(shares > (6 / 29) ** 3, np.cbrt(shares), shares * (29 / 6) ** 2 / 3 + 4 / 29)
    return roots @ np.array([[0, 500, 0], [116, -500, 200], [0, 0, -200]]) - [16, 0, 0]
