"""From the colour space that a file states to sRGB, in which colours are measured. What lies outside it is clipped."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache

import cv2
import numpy as np

Chromaticities = tuple[float, ...]  # x and y of white, red, green and blue
Curve = Callable[[np.ndarray], np.ndarray]  # from a stored value of 0 to 1 to light, where 1 is diffuse white

D65 = (0.3127, 0.3290)
BT709 = (*D65, 0.64, 0.33, 0.30, 0.60, 0.15, 0.06)
ADOBE_RGB, ADOBE_GAMMA = (*D65, 0.64, 0.33, 0.21, 0.71, 0.15, 0.06), 563 / 256
PRIMARIES = {  # by their code in ITU-T H.273
    1: BT709,
    2: BT709,  # unspecified
    5: (*D65, 0.64, 0.33, 0.29, 0.60, 0.15, 0.06),
    6: (*D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07),
    9: (*D65, 0.708, 0.292, 0.170, 0.797, 0.131, 0.046),
    11: (0.314, 0.351, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
    12: (*D65, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
}
BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
WHITE_NITS, HLG_PEAK_NITS, PQ_PEAK_NITS = 203, 1000, 10_000  # of diffuse white (ITU-R BT.2408) and of a full signal
HLG_SYSTEM_GAMMA, HLG_LUMINANCE = 1.2, (0.0593, 0.6780, 0.2627)  # of blue, green and red (ITU-R BT.2100)
LIGHT_LEVELS = 2**16  # in the table from light to sRGB, so that the darkest levels stay apart
STRIP_ROWS = 64  # are converted at once, which bounds the memory
PROBE_LEVELS = np.arange(0, 256, 51, dtype=np.uint8)  # a profile that keeps all their mixtures within 1 is sRGB
RELATIVE_COLORIMETRIC = 1  # the rendering intent that keeps the colours which sRGB can show


@dataclass(frozen=True)
class IccProfile:
    """A colour space as an ICC profile gives it."""

    icc: bytes

    @property
    def model(self) -> str:
        return self.icc[16:20].decode("latin-1").strip()

    def to_srgb(self, pixels: np.ndarray) -> np.ndarray:
        """8-bit BGR from BGR or CMYK of 8 or 16 bits."""
        import imagecodecs

        grey = self.model == "GRAY"
        return imagecodecs.cms_transform(
            np.ascontiguousarray(pixels[..., 0] if grey else pixels),
            self.icc,
            _srgb_profile(),
            colorspace="bgr" if self.model == "RGB" else self.model.lower(),
            outcolorspace="bgr",
            outdtype=np.uint8,
            intent=RELATIVE_COLORIMETRIC,
        )


@dataclass(frozen=True)
class Encoding:
    """A colour space by its primaries and its curve."""

    chromaticities: Chromaticities
    curve: Curve

    def to_srgb(self, pixels: np.ndarray) -> np.ndarray:
        """8-bit BGR from BGR of 8 or 16 bits."""
        light_of = self.curve(np.linspace(0, 1, np.iinfo(pixels.dtype).max + 1)).astype(np.float32)
        matrix = np.linalg.solve(_cones_from_bgr(BT709), _cones_from_bgr(self.chromaticities))
        converted = np.empty(pixels.shape, np.uint8)
        for top in range(0, len(pixels), STRIP_ROWS):
            light = light_of[pixels[top : top + STRIP_ROWS]]
            if self.curve is _hlg:  # a display raises the luminance to a power, and keeps the hue
                light *= (light @ np.array(HLG_LUMINANCE, np.float32))[..., None] ** (HLG_SYSTEM_GAMMA - 1)
            levels = cv2.transform(light, matrix * (LIGHT_LEVELS - 1)).clip(0, LIGHT_LEVELS - 1)
            converted[top : top + STRIP_ROWS] = _srgb_of_light()[levels.astype(np.uint16)]
        return converted


ColourSpace = IccProfile | Encoding


class UnknownColoursError(ValueError):
    """The file's statement of its colour space is damaged, or of a kind that is not known."""


@lru_cache(maxsize=8)
def of_profile(icc: bytes) -> IccProfile | None:
    """None for sRGB, which most cameras embed, and which needs no work."""
    profile = IccProfile(icc)
    probe = np.stack(np.meshgrid(*[PROBE_LEVELS] * (4 if profile.model == "CMYK" else 3)), axis=-1)
    probe = probe.reshape(len(PROBE_LEVELS), -1, probe.shape[-1])
    try:
        converted = profile.to_srgb(probe)
    except (RuntimeError, ValueError, KeyError) as error:
        raise UnknownColoursError from error
    return None if profile.model == "RGB" and cv2.absdiff(converted, probe).max() <= 1 else profile


def of_codes(primaries: int, transfer: int) -> Encoding | None:
    """By the codes of ITU-T H.273, which HEIC, AVIF and PNG use. None for sRGB."""
    if primaries not in PRIMARIES or transfer not in CURVES:
        raise UnknownColoursError
    encoding = Encoding(PRIMARIES[primaries], CURVES[transfer])
    return None if encoding == Encoding(BT709, srgb_curve) else encoding


def of_chromaticities(chromaticities: Chromaticities, curve: Curve) -> Encoding:
    with suppress(np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
        if np.isfinite(_cones_from_bgr(chromaticities)).all():
            return Encoding(chromaticities, curve)
    raise UnknownColoursError


def power_curve(gamma: float) -> Curve:
    return lambda values: values**gamma


def srgb_curve(values: np.ndarray) -> np.ndarray:
    return np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)


def _pq(values: np.ndarray) -> np.ndarray:
    root = values ** (32 / 2523)
    return (
        (np.maximum(root - 107 / 128, 0) / (2413 / 128 - 299 / 16 * root)) ** (8192 / 1305) * PQ_PEAK_NITS / WHITE_NITS
    )


def _hlg(values: np.ndarray) -> np.ndarray:
    scene = np.where(values <= 0.5, values**2 / 3, (np.exp((values - 0.55991073) / 0.17883277) + 0.28466892) / 12)
    return scene * (HLG_PEAK_NITS / WHITE_NITS) ** (1 / HLG_SYSTEM_GAMMA)


# By their code in ITU-T H.273. Those of television, and the unspecified one, are shown as sRGB is.
CURVES: dict[int, Curve] = dict.fromkeys((1, 2, 6, 13, 14, 15), srgb_curve)
CURVES |= {4: power_curve(2.2), 5: power_curve(2.8), 8: power_curve(1), 16: _pq, 18: _hlg}


def _cones_from_bgr(chromaticities: Chromaticities) -> np.ndarray:
    """To Bradford's cone responses, relative to those of the space's own white."""
    x, y = np.reshape(chromaticities, (4, 2)).T
    white, red, green, blue = np.c_[x, y, 1 - x - y] @ BRADFORD.T
    primaries = np.c_[blue, green, red]
    return primaries * np.linalg.solve(primaries, white) / white[:, None]


@cache
def _srgb_of_light() -> np.ndarray:
    borders = srgb_curve((np.arange(255) + 0.5) / 255)
    return np.searchsorted(borders, (np.arange(LIGHT_LEVELS) + 0.5) / (LIGHT_LEVELS - 1)).astype(np.uint8)


@cache
def _srgb_profile() -> bytes:
    import imagecodecs

    return imagecodecs.cms_profile("srgb")
