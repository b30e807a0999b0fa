"""What `patch`, `grid` and `polynomials` share: the marked region of one view along z, and its residuals' files."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial import KDTree

from acquisition.errors import InputError
from acquisition.images import read_mask
from modelling.ranges.grid import HeightGrid, filled, natural_grid, spacing
from turnscan.exchange.cloud import Cloud
from turnscan.exchange.pfm import write_pfm
from turnscan.exchange.ply import write_ply
from turnscan.report.drawing import GREY, scale_colours

FEWEST_POINTS = 100
STRAY_EXTENTS = 1.5  # from the middle of a cloud. One point far away would make the grid vast
LEAST_ASPECT = 0.005  # of the points' width to their length, seen along z. Less is a line

# Whether a cloud is one view: in one, few points have their nearest neighbour in x and y far off in z.
TESTED_POINTS = 2000
JUMP_SPACINGS, JUMP_DEPTH = 5, 0.05  # far is more than both so many spacings, and this share of the range of depth
MOST_JUMPS = 0.2  # of the points, as at steps and outliers

# Pictures.
PICTURE_SIDE_PX = 600  # a grid is enlarged by the whole factor that brings it nearest below this
RELIEF_BLUR_PX = 0.7  # so that noise does not hide the shape
SLOPE_PERCENTILE = 75  # the slope that gets most of the shading's range
AMBIENT, DIRECT = 0.72, 0.28  # shares of the light
COLOUR_PERCENTILE = 98  # of the residuals lie within the colour scale


@dataclass(frozen=True, eq=False)
class MarkedRange:
    """A cloud or a range image seen along z, and the region that is marked in it."""

    cloud: Cloud
    chosen: np.ndarray  # (N,) true within the region
    strays: int  # how many points were dropped from the cloud for lying far to one side

    @cached_property
    def points_mm(self) -> np.ndarray:
        return self.cloud.points_mm[self.chosen]

    @cached_property
    def grid(self) -> HeightGrid:
        """A range image's own pixels, or about a node a point, over the region and its surroundings."""
        if self.cloud.measured is None:
            return natural_grid(self.cloud.points_mm)
        pixel_mm = self.cloud.points_mm[:, 0].max() / np.nonzero(self.cloud.measured)[1].max()
        return HeightGrid(np.zeros(2), np.full(2, pixel_mm), (len(self.cloud.measured), self.cloud.measured.shape[1]))

    @cached_property
    def doubts(self) -> list[str]:
        if self.cloud.measured is not None:
            return []
        points, few = self.points_mm, self.points_mm[:: len(self.points_mm) // TESTED_POINTS + 1]
        jumps = np.abs(points[KDTree(points[:, :2]).query(few[:, :2], [2])[1][:, 0], 2] - few[:, 2])
        share = np.mean(jumps > max(JUMP_SPACINGS * spacing(points), JUMP_DEPTH * np.ptp(points[:, 2])))
        doubt = (
            f"{share:.0%} of the points lie over or under others, so the cloud is not one view along z. "
            "For a whole object, use --method skin."
        )
        return [doubt] if share > MOST_JUMPS else []

    @property
    def warnings(self) -> list[str]:
        return [f"{self.strays} points far to one side of the rest were left out."] if self.strays else []

    def image(self, values: np.ndarray, empty: float) -> np.ndarray:
        """One value for each chosen point, on the grid."""
        image = np.full(self.grid.shape, empty, values.dtype)
        image[self.grid.nearest(self.points_mm)] = values
        return image

    def picture(self, colours: np.ndarray) -> np.ndarray:
        """All the data in relief, with a colour for each chosen point."""
        everything = np.full(self.cloud.points_mm.shape, GREY, np.uint8)
        everything[self.chosen] = colours
        index = np.full(self.grid.shape, np.nan)
        index[self.grid.nearest(self.cloud.points_mm)] = np.arange(len(everything))
        shown = filled(index).astype(int)
        depth = np.where(self._covered, self.cloud.points_mm[shown, 2], np.nan)
        return self.relief(depth, everything[shown])

    def relief(self, depth_mm: np.ndarray, colours: np.ndarray) -> np.ndarray:
        """A grid of depths lit from the top left. A range image stands as stored, and a cloud has y upwards."""
        if self.cloud.measured is None:
            depth_mm, colours = depth_mm[::-1], colours[::-1]
        down, across = np.gradient(cv2.GaussianBlur(filled(depth_mm) - np.nanmean(depth_mm), (0, 0), RELIEF_BLUR_PX))
        usual = np.percentile(np.hypot(down, across)[np.isfinite(depth_mm)], SLOPE_PERCENTILE) + 1e-12
        light = AMBIENT + DIRECT * (0.6 * across + 0.8 * down) / np.hypot(np.hypot(down, across), usual)
        picture = np.where(np.isfinite(depth_mm)[..., None], colours * light[..., None], 255).astype(np.uint8)
        zoom = max(PICTURE_SIDE_PX // max(depth_mm.shape), 1)
        return picture.repeat(zoom, axis=0).repeat(zoom, axis=1)

    @cached_property
    def _covered(self) -> np.ndarray:
        return self.grid.covered(self.cloud.points_mm) if self.cloud.measured is None else self.cloud.measured


def select(cloud: Cloud, region: str | None) -> MarkedRange:
    """The points within a box or a mask image, or all."""
    chosen, strays = np.ones(len(cloud.points_mm), bool) if region is None else _within(cloud, region), 0
    if cloud.measured is None and chosen.any():
        low, high = np.percentile(cloud.points_mm[chosen, :2], [1, 99], axis=0)
        near = np.abs(cloud.points_mm[:, :2] - (low + high) / 2).max(axis=1) <= STRAY_EXTENTS * (high - low).max()
        cloud, chosen, strays = Cloud(cloud.points_mm[near], name=cloud.name), chosen[near], int(np.sum(chosen & ~near))
    view = MarkedRange(cloud, chosen, strays)
    if len(view.points_mm) < FEWEST_POINTS:
        where = cloud.name if region is None else f"--region {region}"
        raise InputError(
            f"{where} holds {len(view.points_mm)} points, and {FEWEST_POINTS} are needed. {_extent(cloud)}"
        )
    spread = np.linalg.svd(view.points_mm[:, :2] - view.points_mm[:, :2].mean(axis=0), compute_uv=False)
    if spread[1] <= LEAST_ASPECT * spread[0] or spacing(view.points_mm) == 0:
        raise InputError(f"Seen along z, the points of {cloud.name} cover no area. Turn the cloud to face along z.")
    return view


def _within(cloud: Cloud, region: str) -> np.ndarray:
    try:
        box = np.array(re.split(r"[\s,;:]+", region.strip()), float)
    except ValueError:
        if not Path(region).is_file():
            raise InputError(f"--region {region} is neither a box X0,Y0,X1,Y1 nor a mask image that exists.") from None
        if cloud.measured is None:
            raise InputError(f"{cloud.name} has no pixels for a mask. Give --region a box. {_extent(cloud)}") from None
        return read_mask(Path(region), width=cloud.measured.shape[1], height=cloud.measured.shape[0])[cloud.measured]
    places = _places(cloud)
    if len(box) not in (4, 2 * places.shape[1]):
        raise InputError(f"--region {region} is not a box X0,Y0,X1,Y1 or, for a cloud, X0,Y0,Z0,X1,Y1,Z1.")
    low, high = np.sort(box.reshape(2, -1), axis=0)
    return ((places[:, : len(low)] >= low) & (places[:, : len(low)] <= high)).all(axis=1)


def _places(cloud: Cloud) -> np.ndarray:
    """What a box is measured in: a range image's columns and rows, or a cloud's millimetres."""
    return cloud.points_mm if cloud.measured is None else np.argwhere(cloud.measured)[:, ::-1]


def _extent(cloud: Cloud) -> str:
    places = _places(cloud)[:, :2]
    box = ",".join(f"{value:.7g}" for value in (*places.min(axis=0), *places.max(axis=0)))
    return f"The data fill the box {box}, in {'mm' if cloud.measured is None else 'pixels'}."


def write_residuals(
    folder: Path, view: MarkedRange, residuals_mm: np.ndarray, labels: np.ndarray
) -> dict[str, np.ndarray]:
    """Write each point's residual, and its surface's index or -1. Gives their picture under its caption."""
    limit_mm = float(np.nanpercentile(np.abs(residuals_mm[labels >= 0]), COLOUR_PERCENTILE)) + 1e-9
    colours = scale_colours(np.where(labels >= 0, residuals_mm, np.nan), -limit_mm, limit_mm)
    scalars = {"residual_mm": residuals_mm, "surface": labels}
    write_ply(folder / "residuals.ply", view.points_mm, colours=colours, scalars=scalars)
    if view.cloud.measured is not None:
        write_pfm(folder / "residuals.pfm", view.image(np.where(np.isnan(residuals_mm), np.inf, residuals_mm), np.inf))
    return {
        f"Residuals, from {-limit_mm:.2g} mm (blue) to {limit_mm:.2g} mm (red); grey is left out": view.picture(colours)
    }


def write_png(path: Path, image: np.ndarray) -> None:
    """Grey, of 8 or 16 bits, or RGB."""
    path.write_bytes(cv2.imencode(".png", image[..., ::-1] if image.ndim == 3 else image)[1].tobytes())


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.nansum(values**2) / max(np.isfinite(values).sum(), 1)))
