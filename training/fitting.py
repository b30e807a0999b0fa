"""Training by gradient descent, with checkpoints. Each step's examples depend only on the seed and its number."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from training.examples import Example, crowded, finder_example, sounder_example, tracer_examples
from training.networks import Finder, Sounder, Tracer
from training.scenes.sensor import Shot

FINDER_BATCH, TRACER_BATCH, PATCHES_PER_SHOT, SOUNDER_BATCH = 16, 32, 4, 16
NEAR_ENOUGH = 0.1  # a miss of the sounder counts by its square up to this depth, so that it does not favour none
CROWDED_FROM, CROWDED_SHOTS = 5 / 16, 3  # once the finder knows an object, some shots of each batch get a close one
RATE, ENCODER_RATE, WEIGHT_DECAY = 3e-3, 6e-4, 0.02  # the encoder learns slowly, so that it forgets little
LATER_RATE = 0.5  # of that of the term before
WARM_UP, COOL_DOWN = 0.02, 0.6  # the shares of the steps over which the rate rises from 0, and falls to it
LARGEST_GRADIENT = 1.0
CHECKPOINT_STEPS = 250


@dataclass(frozen=True)
class Course:
    """What one network is, and how it is taught."""

    network: Callable[[], nn.Module]
    batch: Callable[[Generator, Sequence[Any], float], list[Example]]  # given how many terms are done
    loss: Callable[[Tensor, Tensor], Tensor]


def _finder_batch(random: Generator, shots: Sequence[Shot], done: float) -> list[Example]:
    chosen = [shots[at] for at in random.integers(len(shots), size=FINDER_BATCH)]
    if done >= CROWDED_FROM:
        chosen[:CROWDED_SHOTS] = (crowded(random, shot) for shot in chosen[:CROWDED_SHOTS])
    return [finder_example(random, shot) for shot in chosen]


def _tracer_batch(random: Generator, shots: Sequence[Shot], done: float) -> list[Example]:
    examples: list[Example] = []
    while len(examples) < TRACER_BATCH:
        examples += tracer_examples(random, shots[int(random.integers(len(shots)))], PATCHES_PER_SHOT)
    return examples


def _sounder_batch(random: Generator, shots: Sequence[np.ndarray], done: float) -> list[Example]:
    return [sounder_example(random, shots[at]) for at in random.integers(len(shots), size=SOUNDER_BATCH)]


def _sounder_loss(answers: Tensor, true: Tensor) -> Tensor:
    """The misses of the depth, and those of its guess at them, where the hull faces the camera."""
    (depth, error), (true_depth, facing) = answers.unbind(1), true.unbind(1)
    misses = functional.smooth_l1_loss(depth, true_depth, reduction="none", beta=NEAR_ENOUGH)
    misses += (
        functional.smooth_l1_loss(error, (depth.detach() - true_depth).abs(), reduction="none", beta=NEAR_ENOUGH) / 2
    )
    return (misses * facing).sum() / facing.sum()


def _finder_loss(odds: Tensor, true: Tensor) -> Tensor:
    """Cross-entropy, and the lack of overlap, for which a small object counts as much as a large one."""
    chances = odds.sigmoid()
    overlap = (2 * (chances * true).sum((2, 3)) + 4) / ((chances + true).sum((2, 3)) + 4)
    weights = torch.tensor([1.0, 0.3])  # the mask of all objects only proposes candidates
    entropy = functional.binary_cross_entropy_with_logits(odds, true, reduction="none").mean((2, 3))
    return ((2 * entropy + 1 - overlap) @ weights).mean()


# The tracer has cross-entropy alone, which makes its chances honest: a soft border is an unsure one.
COURSES = {
    "finder": Course(Finder, _finder_batch, _finder_loss),
    "tracer": Course(Tracer, _tracer_batch, functional.binary_cross_entropy_with_logits),
    "sounder": Course(Sounder, _sounder_batch, _sounder_loss),
}


def untrained(name: str, *, seed: int, pretrained: bool) -> nn.Module:
    torch.manual_seed(seed)
    network = COURSES[name].network().to(memory_format=torch.channels_last)
    if pretrained and isinstance(network, Finder):
        network.encoder.load_pretrained()
    return network


def fit(
    name: str, network: nn.Module, shots: Sequence[Any], checkpoint: Path, *, term: int, steps: int, seed: int
) -> None:
    """Train for one term, counted from 0, over which the rate rises and falls. It goes on from a checkpoint, if any."""
    course, first, losses = COURSES[name], 0, []
    optimiser = torch.optim.AdamW(_groups(network), weight_decay=WEIGHT_DECAY, betas=(0.9, 0.98), fused=True)
    if checkpoint.exists():
        weights, moments, first = torch.load(checkpoint)
        network.load_state_dict(weights)
        optimiser.load_state_dict(moments)
    network.train()
    for step in range(first, steps):
        for group, rate in zip(optimiser.param_groups, (RATE, ENCODER_RATE), strict=True):
            group["lr"] = rate * LATER_RATE**term * min((step + 1) / steps / WARM_UP, 1, (1 - step / steps) / COOL_DOWN)
        examples = course.batch(np.random.default_rng([seed, step, term + 1]), shots, term + step / steps)
        shown, true = (torch.from_numpy(np.stack(part)) for part in zip(*examples, strict=True))
        with torch.autocast("cpu", enabled=bool(torch.cpu.get_capabilities().get("avx512_bf16"))):
            odds = network(shown.contiguous(memory_format=torch.channels_last))
        loss = course.loss(odds.float(), true)
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), LARGEST_GRADIENT)
        optimiser.step()
        losses.append(loss.item())
        if (step + 1) % CHECKPOINT_STEPS == 0 or step + 1 == steps:
            torch.save(
                (network.state_dict(), optimiser.state_dict(), step + 1), part := checkpoint.with_suffix(".part")
            )
            part.replace(checkpoint)
            print(
                f"{name}, term {term + 1}: step {step + 1} of {steps}, loss {np.mean(losses[-CHECKPOINT_STEPS:]):.4f}",
                flush=True,
            )
    network.eval()


def _groups(network: nn.Module) -> list[dict[str, list[nn.Parameter]]]:
    """The weights that start from nothing, and those of the encoder."""
    free = {name: weight for name, weight in network.named_parameters() if weight.requires_grad}
    return [{"params": [free[name] for name in free if name.startswith("encoder") == own]} for own in (False, True)]
