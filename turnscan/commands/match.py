"""`turnscan match`: the disparity of one normal pair."""

from pathlib import Path
from typing import Annotated

import click

from acquisition.errors import InputError
from turnscan.commands.flags import Argument, Option


def match(
    left: Annotated[Path, Argument(help="The left image of a pair whose rows correspond.")],
    right: Annotated[Path, Argument(help="The right image, of the same size.")],
    max_disparity: Annotated[int, Option(help="The largest x_left - x_right to look for, in pixels.")],
    min_disparity: Annotated[int, Option(help="The smallest; it may be negative.")] = 0,
    out: Annotated[Path | None, Option(help="A .pfm file. By default a new numbered one.")] = None,
) -> None:
    """Write the disparity of the left image of a normal pair; infinity where there is none."""
    import cv2
    import numpy as np

    from acquisition.images import read_image
    from acquisition.scratch import scratch_folder
    from matching.stereo import differential
    from turnscan.exchange.pfm import write_pfm
    from turnscan.exchange.results import numbered

    out = out or numbered("disparity", ".pfm")
    if out.suffix.lower() != ".pfm" or out.is_dir():
        raise InputError(f"--out must name a .pfm file, not {out}.")
    if max_disparity <= min_disparity:
        raise InputError(f"--max-disparity must be more than {min_disparity}, the smallest disparity looked for.")
    one, other = (cv2.cvtColor(read_image(path).astype(np.float32), cv2.COLOR_BGR2GRAY) for path in (left, right))
    if one.shape != other.shape:
        sizes = [f"{image.shape[1]} x {image.shape[0]}" for image in (one, other)]
        raise InputError(f"{left} is {sizes[0]} pixels and {right} is {sizes[1]}. A normal pair has one size.")
    matches = differential.match(one, other, min_disparity=min_disparity, max_disparity=max_disparity)
    out.parent.mkdir(parents=True, exist_ok=True)
    with scratch_folder(out.parent) as scratch:
        write_pfm(Path(scratch, out.name), matches.disparity)
        Path(scratch, out.name).replace(out)
    found, sure = np.isfinite(matches.disparity).mean(), (matches.confidence > differential.SURE).mean()
    print(f"Matched {found:.0%} of the pixels, {sure:.0%} with confidence. The disparities are in {out}.")
    if sure < 0.25:
        advice = "Check that the left image comes first, that the rows correspond, and the range of disparities."
        click.echo(f"Warning: few matches are sure. {advice}", err=True)
