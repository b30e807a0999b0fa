"""YAML as Python and ROS write it, which OpenCV's own parser refuses. No tag is acted on, so no code runs."""

import base64
import itertools
from contextlib import suppress
from typing import Any

import numpy as np

MOST_CHARACTERS = 1 << 20  # a calibration has a few thousand, and the parser is slow
MOST_VALUES = 1_000_000  # an alias repeats a part, so a short file may stand for very many
TRUE = ("true", "yes", "on")


def read_plain_yaml(text: str) -> Any:
    """As dictionaries, lists, numbers and strings. Raises ValueError if it is not such a file."""
    import yaml

    count = itertools.count()

    def contents(node: Any) -> Any:
        if next(count) > MOST_VALUES:
            raise ValueError("it has too many values")
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node.tag, node.value)
        if isinstance(node, yaml.SequenceNode):
            return [contents(item) for item in node.value]
        mapping = {str(key.value): contents(value) for key, value in node.value}
        return _array(*mapping["state"][1:]) if node.tag.endswith("multiarray._reconstruct") else mapping

    if len(text) > MOST_CHARACTERS:
        raise ValueError("it is too long")
    try:
        return contents(yaml.compose(text, yaml.SafeLoader))
    except (yaml.YAMLError, RecursionError, LookupError, TypeError, AttributeError) as error:
        raise ValueError("it is damaged") from error


def _scalar(tag: str, value: str) -> Any:
    if tag.endswith(":binary"):
        return base64.b64decode(value)
    if tag.endswith((":bool", ":null")):
        return value.lower() in TRUE
    with suppress(ValueError):
        return float(value)
    return value


def _array(shape: list[float], dtype: dict[str, Any], by_columns: bool, data: bytes) -> list:
    """From the state of a numpy array that was dumped as it was."""
    values = np.frombuffer(data, dtype["state"][1] + dtype["args"][0])
    return values.reshape([int(side) for side in shape], order="F" if by_columns else "C").tolist()
