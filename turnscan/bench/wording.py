"""The commands' messages in the page's words, which has no flags and no long paths."""

import os
import re
from pathlib import Path

PHRASES = {  # the first that fits is used
    r" Open .*diagnosis\.html to see why\.": "",
    r"with --at X,Y(, a mask in masks/ or an alpha channel| or a mask in masks/)": "with “Point out the fruit”",
    r"Give --at one nearer to the object's middle, or put a mask in masks/": "Click nearer to its middle, or paint it",
    r"What --at points at does not turn\. Give it a pixel on": "What was clicked on does not turn. Click on",
    r"Give (that height with --support-mm|--support-mm with the stand's height)": "Give the stand's height",
    r"Give another --out\.": "Move it out of the way.",
    r"--widest-mm": "the greatest width",
    r"--support-mm": "the stand's height",
    r"--(height|length|width|thickness)-mm": r"the \1",
    r"--mass-g": "the mass",
    r"--mat\b": "the mat's name",
}


def for_page(text: str, root: Path) -> str:
    """Paths are given from the bench's folder, and a file that was just sent by its name."""
    slash = re.escape(os.sep)
    text = re.sub(rf"{re.escape(str(root))}{slash}(\.bench{slash}scratch{slash}\w+{slash})?", "", text)
    text = re.sub(rf"^fruit{slash}[^:]*: ", "", text)
    for pattern, words in PHRASES.items():
        text = re.sub(pattern, words, text)
    return re.sub(r"(^|\. )the ", r"\1The ", text)
