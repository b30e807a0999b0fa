"""The segmenter's two networks and the sounder, run by ONNX Runtime. `python -m training` makes their weights."""

import hashlib
import os
import threading
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from matching.errors import WeightsError

WEIGHTS = Path(__file__).with_name("weights")

_loading = threading.Lock()  # so that the threads share one copy of a network


def chances(name: str, shown: np.ndarray) -> np.ndarray:
    """The (masks, height, width) answers of the finder or the tracer to one input, from 0 to 1."""
    return 0.5 + 0.5 * np.tanh(answer(name, shown) / 2)


def answer(name: str, shown: np.ndarray) -> np.ndarray:
    with _loading:
        network = _network(WEIGHTS / f"{name}.onnx")
    return network.run(None, {"shown": np.asarray(shown[None], np.float32)})[0][0]


def digest_of(weights: bytes) -> str:
    """What the file NAME.sha256 holds, beside NAME.onnx."""
    return hashlib.sha256(weights).hexdigest()


@cache
def _network(path: Path) -> Any:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # before it loads, or it would report its use to its maker
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # our own threads fill the cores
    options.enable_cpu_mem_arena = False  # so that later stages can use its memory
    options.log_severity_level = 3  # errors only
    return onnxruntime.InferenceSession(_checked(path), options, providers=["CPUExecutionProvider"])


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
