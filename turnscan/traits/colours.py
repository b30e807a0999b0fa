"""The colour traits of the seen skin, weighted by its area. docs/measurements.md defines each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from matching.views.colour_spaces import lab
from turnscan.reconstruction.body import Body
from turnscan.traits.axes import OVAL
from turnscan.traits.blemishes import find_blemishes
from turnscan.traits.measurements import Measurements
from turnscan.traits.texture import SkinColours, Unwrapped

KEYS = ("colour_lab", "hue_deg", "blush_share", "blemish_area_mm2")
BLUSH_HUES_DEG = (-45.0, 55.0)  # from purple to the red side of orange
BLUSH_CHROMA = 10.0  # a duller skin is not red, whatever its hue
HUELESS_CHROMA = 3.0  # the hue of a duller skin is that of the light
RED_A, RED_HUE_DEG = 22.0, 45.0  # a dark place with more a* and less hue is a streak of blush, not a brown spot
MIN_LIGHT = 0.35  # of the light on well-lit skin: where there is always less, shadows cannot be told from blemishes
END_SHARE = 0.2  # of the body's size: so far from each end, dark places are taken for stalk and calyx
LEAST_SEEN = 0.05  # of the area

UNSEEN = "next to none of the skin faces a camera"
GREY = "the photographs are grey"
HUELESS = "the skin is too near grey"
UNSCALED = "the scale is unknown"
FUSED = "the body is a fused mesh"


@dataclass(frozen=True, eq=False)
class ColourTraits:
    """With what was counted. `blush` and `searched` belong to the skin's places, and `blemishes` to its texels."""

    values: dict[str, Any]  # by those of KEYS that were measured
    missing: dict[str, str]  # why each of the others was not
    blush: np.ndarray | None = None
    searched: np.ndarray | None = None  # for blemishes
    blemishes: np.ndarray | None = None

    @property
    def entries(self) -> dict[str, Any]:
        """Of report.json."""
        return {key: self.values.get(key) for key in KEYS} | {"not_measured": self.missing}


def colour_traits(skin: SkinColours, body: Body, sizes: Measurements, *, metric: bool) -> ColourTraits:
    seen_mm2, texture = skin.areas_mm2 * skin.seen, skin.texture
    if seen_mm2.sum() < LEAST_SEEN * skin.areas_mm2.sum():
        return ColourTraits({}, dict.fromkeys(KEYS, UNSEEN))
    colours, values, missing = lab(skin.linear), {}, {}
    blush = searched = blemishes = None
    blemished = np.zeros(len(seen_mm2))  # the share of each place
    if texture and metric:
        near_ends = _near_ends(texture.atlas.positions_mm.reshape(-1, 3), body, sizes)
        searched = skin.seen & (skin.lit > MIN_LIGHT) & ~near_ends
        blemishes = _blemishes(texture, colours, searched, body.size_mm)
        blemished = texture.at_cells(blemishes).ravel()
        values["blemish_area_mm2"] = float(skin.areas_mm2 @ blemished)
    else:
        missing["blemish_area_mm2"] = UNSCALED if texture else FUSED
    if skin.grey:
        missing |= dict.fromkeys(("colour_lab", "hue_deg", "blush_share"), GREY)
    else:
        blush = skin.seen & _is_blush(colours) & (blemished < 0.5)
        values |= _mean_colour(colours, blush, seen_mm2)
        if "hue_deg" not in values:
            missing["hue_deg"] = HUELESS
    return ColourTraits(values, missing, blush, searched, blemishes)


def _blemishes(texture: Unwrapped, colours: np.ndarray, searched: np.ndarray, size_mm: float) -> np.ndarray:
    red, shape = (colours[:, 1] > RED_A) & (_hue_deg(colours) < RED_HUE_DEG), texture.atlas.shape
    return find_blemishes(texture, searched=searched.reshape(shape), red=red.reshape(shape), size_mm=size_mm)


def _mean_colour(colours: np.ndarray, blush: np.ndarray, areas_mm2: np.ndarray) -> dict[str, Any]:
    """The mean L*a*b*, the blush's share, and the mean's hue unless it is nearly grey."""
    mean = np.average(colours, axis=0, weights=areas_mm2)
    values = {"colour_lab": mean.tolist(), "blush_share": float(np.average(blush, weights=areas_mm2))}
    return values if np.hypot(*mean[1:]) < HUELESS_CHROMA else values | {"hue_deg": float(_hue_deg(mean) % 360)}


def _hue_deg(colours: np.ndarray) -> np.ndarray:
    return np.degrees(np.arctan2(colours[..., 2], colours[..., 1]))


def _is_blush(colours: np.ndarray) -> np.ndarray:
    hues, chromas = _hue_deg(colours), np.hypot(colours[:, 1], colours[:, 2])
    return (hues > BLUSH_HUES_DEG[0]) & (hues < BLUSH_HUES_DEG[1]) & (chromas > BLUSH_CHROMA)


def _near_ends(positions_mm: np.ndarray, body: Body, sizes: Measurements) -> np.ndarray:
    """The ends are the tips of a long fruit, which may be bent, and where the stem axis leaves a round one."""
    offsets = positions_mm - sizes.centroid_mm
    along = offsets @ sizes.axes["length"]
    if sizes.length_mm < OVAL * sizes.width_mm:
        along /= np.linalg.norm(offsets, axis=1)
    ends = offsets[[along.argmin(), along.argmax()]]
    return np.linalg.norm(offsets[:, None] - ends, axis=2).min(axis=1) < END_SHARE * body.size_mm
