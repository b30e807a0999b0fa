"""The rays that touch the object, which complete its survey."""

from matching.silhouettes.agreement import Silhouettes
from matching.silhouettes.outlines import trace
from turnscan.reconstruction.findings import Finding
from turnscan.reconstruction.points import PairPoints, SkinPoints, cut_into
from turnscan.reconstruction.poses import Poses
from turnscan.reconstruction.survey import Survey, unless_chance

REACH_PX = 4  # how far from a body's outline the photograph's is looked for
CUTTING_POINTS = 40_000  # at most are cut into the visual hull: enough for its voxels
CUTTING_SIGMA_PX = 0.45  # less sure points may be highlights, and no outline could undo the dent that they would cut


def trace_outlines(
    poses: Poses, silhouettes: Silhouettes, paired: PairPoints, skin: SkinPoints, findings: tuple[Finding, ...]
) -> Survey:
    hull, points = silhouettes.hull, unless_chance(skin.points, skin.windows, silhouettes.hull)
    cutting = points[points.sigma_mm < CUTTING_SIGMA_PX * skin.windows[0].pixel_mm(hull.mesh.vertices_mm.mean(axis=0))]
    rough = cut_into(hull, cutting[:: len(cutting) // CUTTING_POINTS + 1])  # without hollows that only the pairs saw
    survey = Survey(
        photos=skin.windows,
        cameras=(poses.photos.stored_views(),),
        points=skin.points,
        outlines=trace(skin.windows, [rough.mesh, hull.mesh], reach_px=REACH_PX),
        hull=hull,
        rough=rough,
        example=paired.example,
        up=poses.up,
        table_mm=poses.table.height_mm if poses.table else None,
        scale_sigma=poses.scale_sigma,
        height_sigma=poses.fit.uncertainty.height if poses.fit else 0.0,
        scale_flag=poses.scale_flag,
        findings=findings,
    )
    if poses.have_given_frame:
        return survey
    base_mm = float(rough.mesh.vertices_mm[:, 2].min()) if survey.table_mm is None else survey.table_mm
    return survey.scaled(1.0, origin_mm=base_mm * survey.up)
