"""The skin's own colour and its traits, on painted ellipsoids whose shape and poses are exact."""

from dataclasses import asdict, replace
from functools import cache, cached_property

import cv2
import numpy as np
import pytest
import trimesh

from benchmarks.colours import true_traits
from calibration.geometry.camera import Z_UP
from hardware.simulated import shapes
from hardware.simulated.render import Renderer
from hardware.simulated.scene import Scene, simulated_rig
from hardware.simulated.skin import LIGHTS, Paint
from matching.views.colour_spaces import LINEAR, encoded, lab
from matching.views.photo import Photo
from modelling.nurbs.shapes import ellipsoid
from turnscan.reconstruction.body import Body
from turnscan.report.skin import BLEMISH, BLUSH, skin_colourings, write_skin
from turnscan.report.tables import terminal_table
from turnscan.traits.atlas import enlarged
from turnscan.traits.colours import FUSED, GREY, HUELESS, KEYS, UNSCALED, UNSEEN, colour_traits
from turnscan.traits.measurements import measure
from turnscan.traits.texture import UNSEEN_RGB, skin_colours

RADII, MIDDLE = np.array([30.0, 28, 40]), 40 * Z_UP
RIG = simulated_rig(size=(280, 280), field_mm=100, aim_mm=(0, 0, 40))


def spot(azimuth_deg, elevation_deg, diameter_mm):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    direction = [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
    return (*(MIDDLE + RADII * direction), diameter_mm)


SPOTS = spot(0, 10, 4), spot(90, 30, 3), spot(250, -10, 3), spot(300, 40, 6)  # the first lies on the seam
SPOTTED = Paint((0.0, 1.0, 0.0), 5.0, SPOTS)


@cache
def solid():
    surface = ellipsoid(RADII)
    body = Body.exact(replace(surface, points=surface.points + MIDDLE))
    return body, measure(body)


class Egg(Scene):
    @cached_property
    def body(self):
        return shapes.Mesh(solid()[0].vertices_mm, solid()[0].faces)


def photos(paint=SPOTTED, light="studio", gloss=0.5):
    return rendered(paint, light, gloss)


@cache
def rendered(paint, light, gloss):
    renderer = Renderer(Egg(paint=paint, light=light, gloss=gloss), RIG)
    frames = (Photo("", renderer.photograph(angle, shot=angle), RIG.view(angle)) for angle in range(0, 360, 36))
    return [frame.reduced(280) for frame in frames]


def measured(pictures, *, metric=True, **changes):
    body, sizes = solid()
    body = replace(body, **changes) if changes else body
    skin = skin_colours(body, pictures, Z_UP)
    return skin, colour_traits(skin, body, sizes, metric=metric)


def recoloured(change):
    return [replace(photo, image=change(photo.image)) for photo in photos()]


@pytest.mark.parametrize("light", LIGHTS)
def test_blush_and_spots_are_measured_under_any_light(light):
    skin, traits = measured(photos(light=light))
    blush, spots_mm2 = true_traits(Egg(paint=SPOTTED), RIG)
    assert traits.values["blush_share"] == pytest.approx(blush, abs=0.03) and not traits.missing
    assert traits.values["blemish_area_mm2"] == pytest.approx(spots_mm2, rel=0.1)
    assert traits.values["hue_deg"] == pytest.approx(measured(photos())[1].values["hue_deg"], abs=1)
    counted = skin_colourings(skin, traits)[1].colours
    assert np.array_equal(np.all(counted == BLEMISH, axis=2), traits.blemishes) and np.all(counted == BLUSH, 2).any()


def test_shading_highlights_and_calyx_leave_no_mark():
    calyx = Paint(spots_mm=(spot(0, 90, 9),))
    skin, traits = measured(photos(calyx, "side", 1.0))
    assert traits.values["blemish_area_mm2"] == traits.values["blush_share"] == 0
    searched = enlarged(traits.searched.reshape(skin.texture.atlas.shape), skin.texture.zoom) > 0.99
    _, green, blue = skin.texture.picture[searched & skin.texture.shown].T
    assert np.ptp(np.percentile(green, [1, 99])) < 40 and np.percentile(blue, 99.9) < 90


def test_a_shadow_that_never_lifts_is_no_blemish():
    def shaded(image):
        rows, columns = np.indices(image.shape[:2])
        return (image * np.where(rows > 185 + 6 * np.cos(columns / 4), 0.35, 1)[..., None]).astype(np.uint8)

    pictures = [replace(photo, image=shaded(photo.image)) for photo in photos(Paint())]
    assert measured(pictures)[1].values["blemish_area_mm2"] == 0


def test_the_glb_wears_skin_png_the_right_way_round(tmp_path):
    (body, _), (skin, _) = solid(), measured(photos())
    write_skin(tmp_path, body, skin, up=Z_UP)
    picture = cv2.imread(str(tmp_path / "skin.png"), cv2.IMREAD_UNCHANGED)
    assert np.all(picture[-1] == (*UNSEEN_RGB, 0)) and np.all(picture[len(picture) // 2, :, 3] == 255)
    (mesh,) = trimesh.load(tmp_path / "model.glb").geometry.values()
    assert np.array_equal(mesh.visual.material.baseColorTexture, picture[..., [2, 1, 0, 3]])
    points, colours = 1000 * mesh.vertices[:, [0, 2, 1]] * [1, -1, 1], mesh.visual.to_color().vertex_colors
    side = abs(points[:, 2] - 45) < 20
    assert np.all(colours[side & (SPOTTED.blush(points) > 0.99), 1] < 100)
    assert np.all(colours[side & (SPOTTED.spots(points) > 0.9999), 0] < 120)
    assert np.median(colours[side & (SPOTTED.blush(points) < 0.01), 1]) > 140
    (ax, ay), (bx, by) = (mesh.visual.uv[mesh.faces[:, 1:]] - mesh.visual.uv[mesh.faces[:, :1]]).transpose(1, 2, 0)
    assert np.all(ax * by > ay * bx)  # nothing is mirrored, or reaches across the seam
    mesh.merge_vertices(merge_tex=True)
    assert mesh.is_volume


def test_a_grey_scan_gives_its_blemishes():
    _, traits = measured(recoloured(lambda image: image[..., 2:].repeat(3, axis=2)))
    assert traits.missing == dict.fromkeys(KEYS[:3], GREY)
    assert traits.values == {"blemish_area_mm2": pytest.approx(true_traits(Egg(paint=SPOTTED), RIG)[1], rel=0.1)}


def test_a_nearly_grey_skin_has_no_hue():
    _, traits = measured(recoloured(lambda image: np.full_like(image, (120, 120, 123))))
    assert traits.missing == {"hue_deg": HUELESS} and traits.values["colour_lab"][0] == pytest.approx(50.7, abs=0.5)


def test_an_unscaled_scan_says_why_it_has_no_blemishes():
    entries = measured(photos(), metric=False)[1].entries
    said = terminal_table(asdict(solid()[1]) | entries | {"metric": False})
    assert entries["blemish_area_mm2"] is None and UNSCALED in said and "Blush" in said and "mm" not in said


def test_a_fused_body_has_the_same_colour_at_its_vertices(tmp_path):
    skin, traits = measured(photos(), surface=None, uv=None)
    whole = measured(photos())[1].values
    assert traits.missing == {"blemish_area_mm2": FUSED}
    assert traits.values["colour_lab"] == pytest.approx(whole["colour_lab"], abs=0.5)
    assert traits.values["blush_share"] == pytest.approx(whole["blush_share"], abs=0.01)
    write_skin(tmp_path, solid()[0], skin, up=Z_UP)
    assert [path.name for path in tmp_path.iterdir()] == ["model.glb"]


def test_what_is_hidden_or_faces_away_has_no_colour():
    body, photo = solid()[0], photos()[0]
    behind = body.vertices_mm + 0.3 * (MIDDLE - photo.view.centre_mm)
    count = len(behind)
    twins = {"vertices_mm": np.r_[body.vertices_mm, behind], "faces": np.r_[body.faces, body.faces + count]}
    skin, _ = measured([photo], surface=None, **twins)
    assert np.all(skin.rgb[count:] == UNSEEN_RGB) and not skin.shown[:count][body.normals[:, 1] > 0.6].any()
    assert skin.shown[:count][body.normals[:, 1] < -0.8].all()


def test_photographs_that_miss_the_body_give_no_traits():
    _, traits = measured([photo.cropped(np.zeros(2), np.array([20, 20])) for photo in photos()])
    assert traits.entries == dict.fromkeys(KEYS) | {"not_measured": dict.fromkeys(KEYS, UNSEEN)}


def test_the_colour_spaces_are_the_standard_ones():
    assert np.allclose(encoded(LINEAR), np.arange(256), atol=0.01)
    known = {(255, 0, 0): (53.24, 80.09, 67.2), (255, 255, 255): (100, 0, 0), (10, 10, 10): (2.74, 0, 0)}
    assert np.allclose(lab(LINEAR[np.array(list(known))]), list(known.values()), atol=0.05)
