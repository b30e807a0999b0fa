"""A trained network as an ONNX file."""

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import nn

from acquisition.writing import write_whole
from matching.silhouettes.inputs import FINDER_PX
from matching.silhouettes.networks import digest_of
from training.networks import Finder

LEAST_HALVED = 1000  # numbers in a tensor that is worth storing in 16 bits


def export(network: nn.Module, path: Path) -> None:
    """The finder takes pictures of one size, and the others of any."""
    is_finder, stream = isinstance(network, Finder), io.BytesIO()
    example = torch.zeros(1, 5 if is_finder else 7, FINDER_PX, FINDER_PX)
    free = {} if is_finder else {"shown": {2: "height", 3: "width"}}
    with warnings.catch_warnings(
        action="ignore", category=DeprecationWarning
    ):  # the newer exporter needs more packages
        torch.onnx.export(network, (example,), stream, input_names=["shown"], dynamic_axes=free, dynamo=False)
    model = onnx.load_from_string(stream.getvalue())
    _halve(model.graph)
    write_whole(path, weights := model.SerializeToString())
    write_whole(path.with_suffix(".sha256"), f"{digest_of(weights)}\n".encode())


def _halve(graph: onnx.GraphProto) -> None:
    """Store the weights in 16 bits. They are cast back to 32 when the file is loaded."""
    for tensor in graph.initializer:
        if (values := onnx.numpy_helper.to_array(tensor)).size >= LEAST_HALVED:
            name = tensor.name
            tensor.CopyFrom(onnx.numpy_helper.from_array(values.astype(np.float16), f"{name}.half"))
            graph.node.insert(0, onnx.helper.make_node("Cast", [tensor.name], [name], to=onnx.TensorProto.FLOAT))
