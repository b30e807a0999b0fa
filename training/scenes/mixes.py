"""How often each shape and each condition occurs in a set of scenes."""

from collections.abc import Mapping
from dataclasses import dataclass

from numpy.random import Generator


@dataclass(frozen=True)
class Mix:
    shapes: Mapping[str, float]  # their chances add up to 1
    conditions: Mapping[str, float]  # each by itself

    def shape(self, random: Generator) -> str:
        return str(random.choice(list(self.shapes), p=list(self.shapes.values())))

    def some_conditions(self, random: Generator) -> frozenset[str]:
        return frozenset(name for name, chance in self.conditions.items() if random.random() < chance)


USUAL = Mix(
    {
        "fruit": 0.6,
        "stone": 0.08,
        "block": 0.11,
        "turned": 0.03,
        "figure": 0.12,
        "arcade": 0.04,
        "mug": 0.02,
    },
    {
        "neighbours": 0.25,
        "cap": 0.12,
        "pin": 0.07,
        "clamp": 0.07,
        "hand": 0.14,
        "markers": 0.27,
        "plate": 0.5,
        "mirror": 0.13,
        "camouflage": 0.2,
        "black room": 0.1,
        "hard light": 0.25,
        "far": 0.3,
        "cropped": 0.08,
        "grey": 0.06,
        "blurred": 0.25,
        "burnt out": 0.08,
        "dim": 0.08,
        "cut out": 0.02,
        "empty": 0.03,
    },
)
# A network that has learnt only the usual scenes cuts parts off figures, and takes plates for objects.
HARD = Mix(
    {"fruit": 0.3, "stone": 0.04, "block": 0.05, "figure": 0.08, "beast": 0.25, "bunch": 0.1, "ruin": 0.18},
    {**USUAL.conditions, "neighbours": 0.15, "hand": 0.08, "black room": 0.25, "cropped": 0.15, "empty": 0.02}
    | {"far": 0.2, "markers": 0.15, "dish": 0.25, "plaster": 0.3, "on its side": 0.2},
)
# The sounder must find furrows and cavities, and leave a flat face or a dark patch as it is.
HOLLOWS = Mix(
    {"furrowed": 0.62, "fruit": 0.26, "stone": 0.04, "block": 0.08},
    {"plain skin": 0.7, "walked round": 0.2, "hard light": 0.15, "markers": 0.15, "plate": 0.3},
)
