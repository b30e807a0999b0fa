"""What the segmenter's two networks are shown. Training and scanning share it, so a change needs new weights."""

import cv2
import numpy as np

FINDER_PX = 160  # the side of the finder's picture
CLICK_PX, GUESS_PX = 4.0, 2.5  # the sigmas that blur a click and a guessed mask, which is not to be copied
WHITE, WHITE_QUANTILE, MOST_GAIN = 220, 0.99, 4.0  # a dark picture is brightened, but not so far that noise rules
DETAIL_BOX, DETAIL_GAIN = (7, 7), 6.0  # a faint edge is a small part of the colours, so it is shown apart too


def brightened(image: np.ndarray) -> np.ndarray:
    """A BGR image as floats from about -0.5 to 0.5."""
    gain = np.clip(WHITE / (np.quantile(image[::4, ::4], WHITE_QUANTILE) + 1), 1, MOST_GAIN)
    return cv2.LUT(image, np.minimum(np.arange(256, dtype=np.float32) * np.float32(gain / 255), 1) - np.float32(0.5))


def finder_input(picture: np.ndarray, click_px: np.ndarray | None, guess: np.ndarray | None) -> np.ndarray:
    """(5, height, width): a brightened picture; a pixel on the object, if one is known; and a guess at its mask."""
    hints = np.zeros((2, *picture.shape[:2]), np.float32)
    if click_px is not None:
        across, down = (np.exp(-0.5 * ((np.arange(FINDER_PX) - at) / CLICK_PX) ** 2) for at in click_px)
        hints[0] = np.outer(down, across)
    if guess is not None:
        hints[1] = cv2.GaussianBlur(guess, (0, 0), GUESS_PX)
    return np.concatenate([picture.transpose(2, 0, 1), hints])


def tracer_input(picture: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """(7, height, width): a brightened picture, its detail, and a guess at the mask, from 0 to 1."""
    shown = np.empty((7, *guess.shape), np.float32)
    for colour, detail in zip(cv2.split(picture, list(shown[:3])), shown[3:6], strict=True):
        cv2.addWeighted(colour, DETAIL_GAIN, cv2.blur(colour, DETAIL_BOX), -DETAIL_GAIN, 0, detail)
    shown[6] = cv2.GaussianBlur(guess, (0, 0), GUESS_PX) - 0.5
    return shown
