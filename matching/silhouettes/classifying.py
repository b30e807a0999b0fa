"""Pixels sorted into object and background, by the colours inside and outside a guess at the silhouettes."""

from collections.abc import Sequence

import cv2
import numpy as np

from matching.silhouettes.cues import Cues, colour_density, with_shadows
from matching.silhouettes.edges import by_colour, by_contour
from matching.silhouettes.masks import filled_components, grown
from modelling.parallel import parallel_map, side_by_side

MOTION_ODDS, COLOUR_ODDS = 3.0, 6.0  # the largest log odds that each cue contributes
BORDER_PX = 6  # the strip round a thumbnail that is taken for background
INSET = 0.08  # of the object's radius. Its colours are sampled this far inside a guess, whose border is unsure
LEAST_MOTION = -0.4  # of the motion cue. A pixel with less is static or on the table, and no sample of the object
# Added to the densities of a colour cell. An unseen colour is more likely the object's: the room is sampled far better.
OBJECT_PRIOR, TEXTURE_PRIOR, BACKGROUND_PRIOR = 2e-5, 2e-6, 1e-6
BACKGROUND_BIAS = 1  # log odds. A colour that both sides show equally often is background
COMMON_DENSITY = 3e-5  # of a colour in the background, from which the motion cue has its full weight
ODDS_SIGMA_PX = 1.0  # the blur that keeps single noisy pixels from being classified alone
CONTOUR_REACH, LEAST_REACH_PX = 0.1, 3  # of the object's radius: how far from a guess its edge is searched for
STATIC_VOTES = 2  # of four photos spread over the turn, that show the same tint at a background pixel


def border_colours(thumbs: Sequence[Cues]) -> np.ndarray:
    """The density of the colours along the frame's border, which are not the object's."""
    border = np.ones(thumbs[0].motion.shape, bool)
    border[BORDER_PX:-BORDER_PX, BORDER_PX:-BORDER_PX] = False
    # A stalk may sweep past the border, so a colour counts only if it is static there or occurs in most photos.
    return np.maximum(
        colour_density(thumbs, [border & static for static in _static_tints(thumbs)]),
        np.sort([colour_density([thumb], [border]) for thumb in thumbs], axis=0)[len(thumbs) // 3],
    )


def classify_pixels(
    all_cues: Sequence[Cues],
    guesses: Sequence[np.ndarray],
    surroundings: np.ndarray,
    *,
    by_texture: bool,
    margin: float,
    contour: bool = False,
    shaded: bool = False,
) -> list[np.ndarray]:
    """A mask for each photo, from `guesses` at the masks and the density of colours that are not the object's.

    `margin` is how far the object may reach beyond a guess, as a share of its radius. With `contour`, each mask is
    its guess with the border moved onto the photograph's edge. With `shaded`, the guesses may lack the dark side.
    """
    radius = np.sqrt(np.mean([np.count_nonzero(guess) for guess in guesses]) / np.pi)
    own, background = _colour_models(all_cues, guesses, inset_px=INSET * radius, margin_px=margin * radius)
    own = with_shadows(own) if shaded else own
    odds, motion_weight = _log_odds(own, np.maximum(background, surroundings), by_texture=by_texture)

    def classify(one: Cues, guess: np.ndarray) -> np.ndarray:
        if one.photo.given_mask is not None:
            return one.photo.given_mask > 127
        if contour:
            reach_px = max(round(CONTOUR_REACH * radius), LEAST_REACH_PX)
            return by_contour(guess, one.photo.grey, odds[one.colours], reach_px=reach_px)
        pixel_odds = odds.take(one.colours) + motion_weight.take(one.colours) * one.motion
        mask = filled_components(cv2.GaussianBlur(pixel_odds, (0, 0), ODDS_SIGMA_PX) > 0, guess)
        return filled_components(by_colour(mask, one.photo.image), guess)

    return parallel_map(classify, all_cues, guesses)


def _colour_models(
    all_cues: Sequence[Cues], guesses: Sequence[np.ndarray], *, inset_px: float, margin_px: float
) -> tuple[np.ndarray, np.ndarray]:
    """The colour densities of the object, from well inside the guesses, and of the background, from well outside."""

    def own() -> np.ndarray:
        inner = [
            grown(guess, -inset_px) & (one.motion > LEAST_MOTION) for one, guess in zip(all_cues, guesses, strict=True)
        ]
        return colour_density(all_cues, inner)

    def background() -> np.ndarray:
        """What moves, or lies near a guess, may be a part that the guess lacks, so it is not learnt as background."""
        outer = [
            ~grown(guess, margin_px) & static for guess, static in zip(guesses, _static_tints(all_cues), strict=True)
        ]
        return colour_density(all_cues, outer)

    return tuple(side_by_side(own, background))


def _log_odds(own: np.ndarray, background: np.ndarray, *, by_texture: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each colour cell: the log odds that it shows the object, and the weight of the motion cue."""
    if by_texture:
        odds = np.log((own + TEXTURE_PRIOR) / (background + BACKGROUND_PRIOR))
    else:
        background = with_shadows(background)
        odds = np.log((own + OBJECT_PRIOR) / (background + BACKGROUND_PRIOR)) - BACKGROUND_BIAS
    # An edge that slides along itself seems static, so motion counts only for colours that the background has too.
    return np.clip(odds, -COLOUR_ODDS, COLOUR_ODDS), MOTION_ODDS * np.minimum(background / COMMON_DENSITY, 1)


def _static_tints(all_cues: Sequence[Cues]) -> list[np.ndarray]:
    """Where each photo shows a tint that photos far away in the turn show there too."""
    tints = [one.tints for one in all_cues]
    count = len(tints)
    alike = ([tint == tints[(at + count * k // 5) % count] for k in range(1, 5)] for at, tint in enumerate(tints))
    return [np.asarray(np.sum(votes, axis=0, dtype=np.uint8) >= STATIC_VOTES) for votes in alike]
