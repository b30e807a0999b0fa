"""The skin in a result: skin.png, the coloured model, and the pictures of what was counted."""

from pathlib import Path

import cv2
import numpy as np

from matching.views.colour_spaces import LINEAR
from turnscan.exchange.glb import Wrapping, write_glb
from turnscan.reconstruction.body import Body
from turnscan.report.viewer import Colouring
from turnscan.traits.atlas import enlarged
from turnscan.traits.colours import ColourTraits
from turnscan.traits.texture import UNSEEN_RGB, SkinColours

GROUND, BLUSH, BLEMISH = (235, 220, 130), (215, 50, 70), (0, 40, 200)
FADED = 0.55  # how far skin that was not searched for blemishes fades to white


def write_skin(folder: Path, body: Body, skin: SkinColours, *, up: np.ndarray) -> None:
    """model.glb, and skin.png if the skin is unwrapped. That is transparent where no photograph shows it."""
    colours: np.ndarray | Wrapping
    if texture := skin.texture:
        red, green, blue = cv2.split(texture.picture)
        png = cv2.imencode(".png", cv2.merge([blue, green, red, texture.shown * np.uint8(255)]))[1].tobytes()
        (folder / "skin.png").write_bytes(png)
        colours = Wrapping(png, texture.places)
    else:
        colours = LINEAR[skin.rgb]
    write_glb(folder / "model.glb", body.vertices_mm, body.faces, normals=body.normals, colours=colours, up=up)


def skin_colourings(skin: SkinColours, traits: ColourTraits) -> list[Colouring]:
    """For the 3-D view: the skin itself, and what was counted on it if anything was."""
    legend = "The skin without shading and highlights; grey was not seen. Drag to turn, scroll to zoom."
    own = Colouring("Skin", skin.texture.picture if skin.texture else skin.rgb, legend)
    return [own] if traits.blush is None and traits.blemishes is None else [own, _counted(skin, traits)]


def _counted(skin: SkinColours, traits: ColourTraits) -> Colouring:
    colours, legend = np.full(skin.linear.shape, GROUND, np.float32), []
    if traits.blush is not None:
        colours[traits.blush] = BLUSH
        legend.append("Red was counted as blush.")
    if traits.searched is not None:
        colours[~traits.searched] += FADED * (255 - colours[~traits.searched])
        legend.append("Blue was counted as blemish; pale parts, the ends and the shadow, were not searched for any.")
    colours[~skin.seen] = UNSEEN_RGB
    if texture := skin.texture:
        colours = enlarged(colours.reshape(*texture.atlas.shape, 3), texture.zoom)
    if traits.blemishes is not None:
        colours[traits.blemishes] = BLEMISH
    return Colouring("Counted", colours.astype(np.uint8), " ".join([*legend, "Grey was not seen squarely enough."]))


def unwrapped_pictures(colourings: list[Colouring]) -> dict[str, np.ndarray]:
    """Those of `skin_colourings` that are pictures, side by side, by their caption."""
    if colourings[0].colours.ndim < 3:
        return {}
    caption = " ".join(["The skin unwrapped, as in skin.png.", *(one.legend for one in colourings[1:])])
    return {caption: np.hstack([one.colours for one in colourings])}
