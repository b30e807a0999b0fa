"""What shading shows of a skin that is too plain to be matched all over."""

from collections.abc import Sequence

import numpy as np

from matching.stereo.appearances import sample_photos
from matching.stereo.shading import shaded_normals
from matching.stereo.sounding import sound
from matching.views.photo import Photo, thinned
from modelling.nurbs.surface import Surface
from modelling.nurbs.tessellation import tessellate
from modelling.solid.evidence import Evidence
from modelling.solid.refinement import precise_points
from modelling.solid.slopes import Slopes
from turnscan.reconstruction.survey import Survey

TEXTURED = 0.5  # where more of the evidence is precise points, shading adds time and no accuracy
SAME_PLACE = 0.05  # cameras that see `up` within this many radians of each other may be one that stood still
FEWEST_PHOTOS, MOST_PHOTOS = 10, 24  # of that camera: a place must be seen in several, and more add only time
MODEL_RAD = 0.03  # added to every slope's sigma: the light that table and fruit throw back is not in the map
WORST_RAD = 0.1  # a less sure slope says no more than smoothness does
# Lengths are shares of the radius of the ball of the same volume.
SPACING = 0.05  # of the places
SHARED = 0.055  # places within a square of this side have their errors in common


def shading_soundings(survey: Survey, evidence: Evidence) -> Evidence | None:
    """The depths of its hollows. None where the points suffice."""
    if precise_points(evidence, survey.rough.radius_mm).mean() > TEXTURED:
        return None
    found = sound(thinned(survey.photos, MOST_PHOTOS), survey.hull)
    return Evidence(found.positions_mm.astype(float), np.zeros((len(found), 3)), found.sigma_mm) or None


def shading_slopes(survey: Survey, evidence: Evidence, surface: Surface) -> Slopes | None:
    """On a surface that is nearly right. None where the points suffice, or the photographs from one place do not."""
    radius_mm, photos = survey.rough.radius_mm, _fullest_ring(survey.photos, survey.up)
    if len(photos) < FEWEST_PHOTOS or precise_points(evidence, radius_mm).mean() > TEXTURED:
        return None
    mesh = tessellate(surface, edge_mm=SPACING * radius_mm)
    off_poles = (mesh.uv[:, 1] > 0) & (mesh.uv[:, 1] < 1)
    uv, areas_mm2 = mesh.uv[off_poles], mesh.vertex_areas[off_poles]
    positions_mm, normals = (each.astype(np.float32) for each in surface.tangent_planes(uv))
    blur_px = int(SPACING * radius_mm / survey.pixel_mm) | 1
    appearances = sample_photos(mesh, photos, positions_mm, normals, blur_px=blur_px)
    found = shaded_normals([photo.view for photo in photos], appearances, normals)
    if found is None or found.sigmas.min() >= WORST_RAD:
        return None
    place, way = np.nonzero(found.sigmas < WORST_RAD)
    sigmas, shares = np.hypot(found.sigmas[place, way], MODEL_RAD), areas_mm2[place] / (SHARED * radius_mm) ** 2
    return Slopes(uv[place], found.normals[place], found.tangents[place, way], sigmas, shares)


def _fullest_ring(photos: Sequence[Photo], up: np.ndarray) -> list[Photo]:
    """The most photographs that have the same tilt against the axis, evenly thinned."""
    ups = np.array([photo.view.camera_from_object.rotation @ up for photo in photos])
    alike = ups @ ups.T > np.cos(SAME_PLACE)
    ring = np.flatnonzero(alike[alike.sum(axis=1).argmax()])
    return thinned([photos[at] for at in ring.tolist()], MOST_PHOTOS)
