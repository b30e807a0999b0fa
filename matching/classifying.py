"""Pixels sorted into object and background, by the colours inside and outside a guess at the silhouettes."""

from collections.abc import Sequence

import cv2
import numpy as np

from matching.cues import Cues, colour_density, with_shadows
from matching.edges import by_colour, by_contour
from matching.masks import grown, whole
from modelling.parallel import parallel_map

MOTION_ODDS, COLOUR_ODDS = 3.0, 6.0  # the most that each cue is worth, as log odds
BORDER_PX = 6  # of a thumbnail


def border_colours(thumbs: Sequence[Cues]) -> np.ndarray:
    """The density of the colours along the frame's border, which are not the object's."""
    border = np.ones(thumbs[0].motion.shape, bool)
    border[BORDER_PX:-BORDER_PX, BORDER_PX:-BORDER_PX] = False
    # A stalk may sweep past the border. What stays there, or is somewhere along it in most photos, is not the object.
    return np.maximum(
        colour_density(thumbs, [border & lasting for lasting in _lasting(thumbs)]),
        np.sort([colour_density([thumb], [border]) for thumb in thumbs], axis=0)[len(thumbs) // 3],
    )


def classified(
    all_cues: Sequence[Cues],
    covers: Sequence[np.ndarray],
    surroundings: np.ndarray,
    *,
    by_texture: bool,
    doubt: float,
    contour: bool = False,
    shaded: bool = False,
) -> list[np.ndarray]:
    """A mask for each photo, from the `covers` that guess at them and the density of colours that are not the object's.

    `doubt` is how far the object may reach beyond its cover, as a share of its radius. With `contour`, each mask is
    its cover with the border moved onto the photograph's edge. With `shaded`, covers may lack the dark side.
    """
    radius = np.sqrt(np.mean([np.count_nonzero(cover) for cover in covers]) / np.pi)
    inner = parallel_map(lambda one, cover: grown(cover, -0.08 * radius) & (one.motion > -0.4), all_cues, covers)
    # What passes by, or lies near the cover, may be a part that it lacks so far, so it is not learnt as background.
    outer = parallel_map(lambda cover, lasting: ~grown(cover, doubt * radius) & lasting, covers, _lasting(all_cues))
    own, beside = colour_density(all_cues, inner), np.maximum(colour_density(all_cues, outer), surroundings)
    own = with_shadows(own) if shaded else own
    if by_texture:
        odds = np.log((own + 2e-6) / (beside + 1e-6))
    else:  # a colour that neither side has shown is more likely the object's: the room is known far better
        beside = with_shadows(beside)
        odds = np.log((own + 2e-5) / (beside + 1e-6)) - 1
    odds = np.clip(odds, -COLOUR_ODDS, COLOUR_ODDS)
    # An edge that slides along itself seems to stand still, so motion speaks only on colours that the room has too.
    worth = MOTION_ODDS * np.minimum(beside / 3e-5, 1)

    def classify(one: Cues, cover: np.ndarray) -> np.ndarray:
        if one.photo.given_mask is not None:
            return one.photo.given_mask > 127
        if contour:
            return by_contour(cover, one.photo.grey, odds[one.colours], reach_px=max(round(0.1 * radius), 3))
        mask = whole(
            cv2.GaussianBlur(odds.take(one.colours) + worth.take(one.colours) * one.motion, (0, 0), 1.0) > 0, cover
        )
        return whole(by_colour(mask, one.photo.image), cover)

    return parallel_map(classify, all_cues, covers)


def _lasting(all_cues: Sequence[Cues]) -> list[np.ndarray]:
    """Where each photo shows a tint that two far-off photos show there too."""
    tints = [one.tints for one in all_cues]
    count = len(tints)
    alike = ([tint == tints[(at + count * k // 5) % count] for k in range(1, 5)] for at, tint in enumerate(tints))
    return [np.asarray(np.sum(votes, axis=0, dtype=np.uint8) >= 2) for votes in alike]
