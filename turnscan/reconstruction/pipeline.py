"""The stages in order: views, poses, points and outlines. `solid` goes on to layers, sections and surface."""

from concurrent.futures import ThreadPoolExecutor

from acquisition.recorded import Scan
from calibration.board import Board
from matching.carving import cut_within_outlines
from matching.multiview import measure
from matching.outlines import trace
from matching.photo import each, windows_round
from matching.stereo import confirmed_points, match_pair
from modelling.nurbs.basis import Basis
from turnscan.reconstruction.photos import load_shots
from turnscan.reconstruction.poses import settle
from turnscan.reconstruction.survey import Survey, cut_into
from turnscan.runtime.progress import Stopwatch

MEASURING_PX = 700  # the object's size in the windows that measure it
SMALL_PX = 300  # a smaller window has little to show at half size, and gets a second pass at full size


def survey_scan(scan: Scan, watch: Stopwatch, *, pairs: int | None = None, mat: Board | None = None) -> Survey:
    """Measure the object in one scan: its points, its outlines and its rough body."""
    with watch.stage("reading"), ThreadPoolExecutor(1) as aside:
        aside.submit(Basis.uniform(4).local, [0.0])  # numba is slow to start, and needs only one core for it
        shots = load_shots(scan, pairs=pairs, mat=mat)
    shots, found = settle(shots, watch)
    windows, masks, hull = found.windows, found.silhouettes.masks, found.silhouettes.hull
    with watch.stage("matching"):
        firsts, seconds = zip(*shots.pairs, strict=True)
        matched = each(lambda a, b: match_pair(windows[a], windows[b], (masks[a], masks[b]), hull), firsts, seconds)
        confirmed = confirmed_points(matched, hull)
    with watch.stage("carving"):
        rough = cut_within_outlines(hull, confirmed, [windows[first].view for first in firsts], cut_into)
    with watch.stage("points"):
        windows = windows_round(shots.photos, hull.body.vertices_mm, margin=0.05, object_px=MEASURING_PX)
        small = max(windows[0].image.shape) < SMALL_PX
        points = measure(windows, firsts, rough.smoothed().body, levels=(1, 1, 0, 0) if small else (1, 0, 0))
    with watch.stage("outlines"):
        rough = cut_into(hull, points[:: len(points) // 40_000 + 1])  # without the hollows that only the pairs saw
        outlines = trace(windows, [rough.body, hull.body], reach_px=4)
    return Survey(
        windows,
        points,
        outlines,
        hull,
        rough,
        matched[0],
        shots.up,
        shots.table,
        shots.metric,
        shots.scale_sigma,
        (*shots.warnings, *found.warnings),
    )
