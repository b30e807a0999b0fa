"""The segmenter's two networks and the sounder, run by OpenCV. `python -m training` makes their weights."""

import hashlib
import threading
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from matching.errors import WeightsError

WEIGHTS = Path(__file__).with_name("weights")

_own = threading.local()  # a network serves one thread at a time


def chances(name: str, shown: np.ndarray) -> np.ndarray:
    """The (masks, height, width) answers of the finder or the tracer to one input, from 0 to 1."""
    return 0.5 + 0.5 * np.tanh(answer(name, shown) / 2)


def answer(name: str, shown: np.ndarray) -> np.ndarray:
    networks, path = vars(_own), WEIGHTS / f"{name}.onnx"
    if (network := networks.get(str(path))) is None:
        network = networks[str(path)] = cv2.dnn.readNetFromONNX(np.frombuffer(_checked(path), np.uint8))
    network.setInput(shown[None])
    return np.asarray(network.forward()[0])


def digest_of(weights: bytes) -> str:
    """What the file NAME.sha256 holds, beside NAME.onnx."""
    return hashlib.sha256(weights).hexdigest()


@cache
def _checked(path: Path) -> bytes:
    """Damaged weights may load all the same, and would then draw wrong masks."""
    try:
        weights, digest = path.read_bytes(), path.with_suffix(".sha256").read_bytes()
    except OSError as error:
        raise WeightsError(
            f"turnscan needs {error.filename}, which cannot be read: {error.strerror}. Install turnscan again."
        ) from error
    if digest.strip() != digest_of(weights).encode():
        raise WeightsError(f"The weights in {path} are damaged. Install turnscan again.")
    return weights
