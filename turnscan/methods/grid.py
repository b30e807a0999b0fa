"""`--method grid`: scattered depths to a regular grid, and a spline surface."""

from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from modelling.ranges.grid import HeightGrid, filled, labelled_faces, natural_grid
from modelling.ranges.gridding import Gridded, fit_grid
from modelling.support import in_patches
from turnscan.exchange.cad import write_surfaces
from turnscan.exchange.cloud import Cloud
from turnscan.exchange.pfm import write_pfm
from turnscan.exchange.stl import write_stl
from turnscan.methods import Outcome, Scheme
from turnscan.methods.faults import UNSEEN
from turnscan.methods.one_view import MarkedRange, rms, select, write_png, write_residuals
from turnscan.report.drawing import GREY, scale_colours

MOST_MISSED = 0.03  # of the points may be left out in patches
MOST_FILLED = 0.05  # of the grid may lie in holes
MOST_OUTLIERS = 0.02  # of the points may be left out without a warning
FEWEST_NODES = 4  # across: what a cubic needs
MOST_CHECKED = 50_000  # points that the spline's residual is measured on, for speed
SPLINE_RATIO, SPLINE_STEPS = 2, 0.02  # the spline may leave so many times the grid's residual, plus so many steps


def fit(
    cloud: Cloud,
    folder: Path,
    *,
    region: str | None = None,
    scheme: str = Scheme.WEIGHTED,
    cell_mm: float | None = None,
    smoothing_mm: float | None = None,
) -> Outcome:
    if scheme not in list(Scheme):
        raise InputError(f"--scheme is one of {', '.join(Scheme)}, not {scheme!r}.")
    if smoothing_mm and scheme in (Scheme.TRIANGULAR, Scheme.BILINEAR, Scheme.MEDIAN):
        raise InputError(f"--smoothing-mm does not apply to --scheme {scheme}, which interpolates.")
    view = select(cloud, region)
    points = view.points_mm
    grid = _grid(view, cell_mm, whole=region is None)
    if min(grid.shape) < FEWEST_NODES:
        raise InputError(f"The grid would have only {min(grid.shape)} nodes across. Give a smaller --cell-mm.")

    found = fit_grid(points, grid, scheme=scheme, smoothing_mm=smoothing_mm)
    depth, known = found.depth_mm, np.isfinite(found.depth_mm)
    residuals = points[:, 2] - grid.bilinear(points) @ filled(depth).ravel()
    few = points[found.inliers][:: len(points) // MOST_CHECKED + 1]
    spline_rms_mm = rms(found.surface.at(grid.parameters(few))[:, 2] - few[:, 2])
    rms_mm, median_mm = rms(residuals[found.inliers]), float(np.median(np.abs(residuals[found.inliers])))
    outliers, holes = np.mean(~found.inliers), np.mean(~found.measured[known])
    missed = in_patches(points, ~found.inliers).mean()

    warnings = view.warnings
    if missed <= MOST_MISSED and outliers > MOST_OUTLIERS:
        warnings.append(f"{outliers:.0%} of the points were left out: outliers, or features only a few points wide.")
    if spline_rms_mm > SPLINE_RATIO * rms_mm + SPLINE_STEPS * grid.step_mm.min():
        warnings.append(
            f"The CAD surface rounds off steps and fine detail, and misses the points by {spline_rms_mm:.2g} mm (rms). "
            "grid.pfm and model.stl keep them."
        )
    count, net = found.inliers.sum(), found.surface.weights.shape
    return Outcome(
        summary=f"A grid of {grid.shape[1]} x {grid.shape[0]} depths ({scheme}) fits {count:,} of "
        f"{len(points):,} points to {rms_mm:.3g} mm (rms; the median is {median_mm:.3g}).",
        surfaces=[{"type": "spline", "points": count, "rms_mm": spline_rms_mm, "net": net}],
        fields={
            "rms_mm": rms_mm,
            "median_mm": median_mm,
            "scheme": str(scheme),
            "smoothing_mm": found.smoothing_mm,
            "outlier_share": outliers,
            "filled_share": holes,
            "grid": vars(grid),
        },
        warnings=[] if view.doubts else warnings,
        pictures=_write_files(folder, view, grid, found, residuals, show_holes=holes > MOST_FILLED),
        doubts=view.doubts or _first_doubt(missed=missed, holes=holes),
    )


def _grid(view: MarkedRange, cell_mm: float | None, *, whole: bool) -> HeightGrid:
    if cell_mm:
        return HeightGrid.over(view.points_mm, cell_mm)
    return view.grid if whole else natural_grid(view.points_mm)


def _first_doubt(*, missed: float, holes: float) -> list[str]:
    if missed > MOST_MISSED:
        return [f"{missed:.0%} of the points lie together and far from the grid. --scheme triangular keeps them."]
    if holes > MOST_FILLED:
        return [f"{holes:.0%} of the grid lies in holes of the data, and is a guess. Avoid them with --region."]
    return []


def _write_files(
    folder: Path, view: MarkedRange, grid: HeightGrid, found: Gridded, residuals_mm: np.ndarray, *, show_holes: bool
) -> dict[str, np.ndarray]:
    """Gives the page's pictures, by caption."""
    depth, known = found.depth_mm, np.isfinite(found.depth_mm)
    write_pfm(folder / "grid.pfm", np.where(known, depth, np.inf))
    write_surfaces(folder, [found.surface])
    write_stl(folder / "model.stl", np.dstack([grid.nodes_mm, depth]).reshape(-1, 3), labelled_faces(known))
    low_mm, high_mm = np.nanmin(depth), np.nanmax(depth)
    picture = view.relief(depth, scale_colours(depth, low_mm, high_mm))
    write_png(folder / "picture.png", picture)
    pictures = {f"The grid, from {low_mm:.4g} mm (blue) to {high_mm:.4g} mm (red)": picture}
    if show_holes:
        colours = np.where(found.measured[..., None], GREY, UNSEEN)
        pictures["Red: surface with no point near it"] = view.relief(depth, colours)
    return pictures | write_residuals(folder, view, residuals_mm, found.inliers - 1)
