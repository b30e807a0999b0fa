"""The verdict's checks, each on a sound result that is made wrong in one way; and the diagnosis of a refused scan."""

import html
import json
import shutil
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest

from acquisition.recorded import read_scan
from benchmarks.conditions import MAT, marker_sheet
from benchmarks.spoilt import SCENE
from benchmarks.verdicts import FAULTS, shoot_of
from calibration.boards.board import parse_board
from calibration.boards.corners import measured_marker_mm
from calibration.geometry.camera import Pose, View
from hardware.simulated.render import Renderer
from hardware.simulated.scene import Scene, simulated_rig
from matching.silhouettes.hull import Grid, Hull
from matching.silhouettes.outlines import Outlines
from matching.views.points import Points
from modelling.solid.trimming import Core
from tests.browser import needs_chromium, page_in_browser
from tests.modelling.test_solid import directions
from turnscan.reconstruction import solid
from turnscan.reconstruction.complexion import is_own_foot, without_leaves
from turnscan.reconstruction.findings import Finding, Kind
from turnscan.reconstruction.joining import with_stance
from turnscan.reconstruction.pipeline import model_survey, survey_scan
from turnscan.reconstruction.scale import Ruler, caliper_width, exactly_scaled, roughly_scaled
from turnscan.reconstruction.trimming import is_round
from turnscan.reconstruction.underside import with_knobs_unsure
from turnscan.reconstruction.verdict import Verdict, judge
from turnscan.report.calipers import with_density_note
from turnscan.report.deliver import Reconstruction, deliver
from turnscan.report.source import asked
from turnscan.runtime.progress import Stages
from turnscan.traits.measurements import measure

ODD = "<b>&amp;"


@pytest.fixture(scope="module")
def sound(clean_scan):
    return model_survey(survey_scan(read_scan(clean_scan), Stages()), Stages(), ruler=None)


def slid(survey, chosen, by_mm):
    """As if the object had slid, in these photographs."""
    shift = Pose(np.eye(3), np.array(by_mm, float))
    photos = [
        replace(photo, view=View(photo.view.camera, photo.view.camera_from_object @ shift)) if at in chosen else photo
        for at, photo in enumerate(survey.photos)
    ]
    points = survey.points
    moved = np.isin(survey.measured_in(points), chosen)
    return replace(
        survey, photos=photos, points=replace(points, positions_mm=points.positions_mm - np.outer(moved, by_mm))
    )


def test_a_sound_scan_is_good(sound):
    verdict = sound[2]
    assert verdict.word == "good" and not verdict.warnings
    assert verdict.figures["outline_on_edges"] > 0.9 and verdict.figures["skin_matched"] > 0.7


def test_the_skin_joins_two_stances_whose_exposures_vary_and_whose_outlines_mislead(sound):
    survey, points = sound[0], sound[0].points
    half_turn = Pose(np.diag([-1.0, -1, 1]), np.zeros(3))
    gains = np.exp(np.random.default_rng(0).normal(-0.3, 0.2, (2, len(survey.photos), 1)))
    one, other = (
        replace(survey, points=replace(points, colours=points.colours * own[survey.measured_in(points)])[at::2])
        for at, own in enumerate(gains)
    )
    turned = {name: half_turn.apply(getattr(other.points, name)) for name in ("positions_mm", "normals", "sights")}
    joined = with_stance(one, replace(other, points=replace(other.points, **turned)))
    assert np.abs(joined.points.positions_mm[len(one.points) :] - other.points.positions_mm).max() < 0.2


@pytest.mark.parametrize(("lobes", "height", "expected"), [(10, 0.05, True), (3, 0.3, False), (2, 0.15, False)])
def test_a_ribbed_fruit_is_round_from_above_and_a_knobbly_or_long_one_is_not(lobes, height, expected):
    grid = Grid.around(np.array([[-45.0] * 3, [45.0] * 3]), margin=0, voxels=76)
    x, y, z = np.moveaxis(grid.centres(), -1, 0)
    across = np.hypot(x, y) / (1 + height * np.cos(lobes * np.arctan2(y, x)))
    assert is_round(Hull(grid, (30 - np.hypot(across, z)).astype(np.float32)), np.array([0, 0, 1.0])) == expected


def test_a_height_gives_the_scale(sound):
    ruler, survey = Ruler(height_mm=SCENE.body.vertices_mm[:, 2].max()), replace(sound[0].scaled(0.3), scale_sigma=None)
    assert roughly_scaled(survey, ruler).hull.volume_mm3 == pytest.approx(sound[0].hull.volume_mm3, rel=0.05)
    survey, solid = exactly_scaled(survey, sound[1].scaled(0.3), ruler)
    assert survey.metric and solid.body.volume_mm3 == pytest.approx(SCENE.body.volume_mm3, rel=0.02)


def test_with_no_table_the_underside_is_closed_where_the_sides_meet(sound):
    """A ball on a plain ground, from 45 degrees above: its hull ends in a cone, and no rays touch it below that."""
    survey, radius, rise = sound[0], 30.0, np.sin(np.radians(45))
    grid = Grid.around(radius * np.array([[-1.1, -1.1, -1.5], [1.1, 1.1, 1.1]]), margin=0, voxels=76)
    x, y, z = np.moveaxis(grid.centres(), -1, 0)
    across = np.hypot(x, y)
    hull = Hull(grid, (radius - np.where(-z > across, rise * (across - z), np.hypot(across, z))).astype(np.float32))
    normals = (some := directions(30_000))[some[:, 2] > -0.4]
    points = Points(radius * normals, normals, normals, np.full(len(normals), 0.03), np.full(normals.shape, 99, "u1"))
    touched = some[some[:, 2] > -rise][:4000]
    azimuths = np.arctan2(touched[:, 1], touched[:, 0]) + np.arccos(
        np.clip(-touched[:, 2] / np.hypot(*touched[:, :2].T), -1, 1)
    )
    along = rise * np.c_[np.cos(azimuths), np.sin(azimuths), np.ones(len(touched))]
    rays = Outlines(radius * touched, along, np.full(len(along), 0.05), np.zeros(len(along), int))
    found = solid.fit_solid(replace(survey, hull=hull, rough=hull, points=points, outlines=rays, table_mm=None))
    assert found.body.vertices_mm[:, 2].min() == pytest.approx(-radius, abs=2)
    assert found.body.volume_mm3 == pytest.approx(4 / 3 * np.pi * radius**3, rel=0.01)
    assert found.support_mm == 0 and "do not show the table's height" in found.findings[0].text


def test_a_solid_of_the_wrong_size_is_off_the_edges(sound):
    verdict = judge(sound[0], sound[1].scaled(0.96))
    assert verdict.word == "doubtful" and "does not follow an edge" in verdict.warnings[0]


def test_a_flap_that_no_photograph_shows_is_a_doubt(sound):
    body = sound[1].body
    flap = np.linalg.norm(body.vertices_mm - body.vertices_mm[body.vertices_mm[:, 0].argmax()], axis=1) < 9
    flapped = replace(body, vertices_mm=body.vertices_mm + np.outer(flap, [6, 0, 0]), seen=body.seen & ~flap)
    assert "where the photographs show nothing" in judge(sound[0], replace(sound[1], body=flapped)).warnings[0]


def test_a_photograph_that_the_others_do_not_predict_is_named(sound):
    verdict = judge(slid(sound[0], [7, 19], [0, 0.9, 0.6]), sound[1])
    assert verdict.word == "doubtful" and verdict.warnings[0].startswith(("007.jpg", "019.jpg"))


def test_halves_that_disagree_show(sound):
    verdict = judge(slid(sound[0], range(12, 24), [0.6, 0.6, 0.6]), sound[1])
    assert verdict.word == "doubtful" and verdict.figures["halves_gap"] > 3 * sound[2].figures["halves_gap"]


def test_a_fused_body_is_cut_at_a_given_stand(sound, monkeypatch):
    monkeypatch.setattr(solid, "MOST_FAR", -1)
    fused = solid.fit_solid(sound[0], support_mm=10)
    assert fused.body.surface is None and fused.support_mm == 10
    assert fused.body.vertices_mm[:, 2].min() == pytest.approx(10, abs=0.1)


def test_texture_that_no_neighbour_shows_is_doubted(sound):
    random = np.random.default_rng(0)

    def speckled(photo):
        speckles = cv2.GaussianBlur(random.normal(1, 0.3, photo.image.shape[:2]), (0, 0), 1)
        return replace(photo, image=np.clip(photo.image * speckles[..., None], 0, 255).astype(np.uint8))

    verdict = judge(replace(sound[0], photos=list(map(speckled, sound[0].photos))), sound[1])
    assert any("does not look alike" in finding.text for finding in verdict.findings)


def test_an_absurd_size_a_cut_frame_and_two_things_are_causes(sound):
    survey, solid, _ = sound
    cut = replace(
        survey, photos=[one.cropped(np.zeros(2), np.multiply(one.image.shape[1::-1], 0.8)) for one in survey.photos]
    )
    offsets = survey.rough.grid.centres() - solid.body.moments.centroid_mm
    twins = np.maximum(*(18 - np.linalg.norm(offsets - [x, 0, 0], axis=-1) for x in (-16, 16)))
    assert "mm across" in judge(survey.scaled(150), solid.scaled(150)).warnings[0]
    assert "leaves the frame" in judge(cut, solid).warnings[0]
    assert "two things" in judge(replace(survey, rough=Hull(survey.rough.grid, twins)), solid).warnings[0]


def test_masks_that_disagree_are_no_doubt_where_the_skin_is_matched_all_over(sound):
    suspect = sound[0].with_findings(Finding(Kind.SUSPICION, "The photographs disagree."))
    assert judge(suspect, sound[1]).word == "good"
    assert judge(replace(suspect, points=suspect.points[:0]), sound[1]).warnings[0] == "The photographs disagree."


def test_a_knobbly_bodys_underside_is_less_sure_and_a_smooth_ones_is_not(sound):
    body = sound[1].body
    arms = body.vertices_mm - body.moments.centroid_mm
    knobs = 1 + 0.2 * np.cos(5 * np.arctan2(arms[:, 1], arms[:, 0])) * (1 - (arms[:, 2] / np.abs(arms).max()) ** 2)
    knobbly = replace(body, vertices_mm=arms * knobs[:, None] * [1.4, 1, 1])
    smooth, unsure = (with_knobs_unsure(one, sound[0].up).sigma_mm / body.sigma_mm for one in (body, knobbly))
    assert np.all(smooth == 1) and np.all(unsure[body.seen] == 1) and np.median(unsure[~body.seen]) > 3


def test_a_cause_is_told_first_and_hides_its_symptoms():
    hint, note, symptom, cause = (Finding(kind, kind.name) for kind in (Kind.HINT, Kind.NOTE, Kind.SYMPTOM, Kind.CAUSE))
    assert Verdict((hint, note, symptom, symptom, cause), {}).warnings == ["CAUSE", "NOTE"]
    assert Verdict((hint, note, symptom, symptom), {}).warnings == ["SYMPTOM", "NOTE"]
    assert Verdict((hint, note), {}).warnings == ["NOTE", "HINT"] and Verdict((hint, note), {}).word == "good"


@pytest.mark.parametrize(("stated", "marker_mm"), [(":22:6:", 22), (":25:6:", 22 * 31 / 28), (":22:4:", 22 * 26 / 28)])
def test_a_mats_markers_are_measured_against_their_spacing(stated, marker_mm):
    rig = simulated_rig(size=(720, 540), elevation_deg=35, aim_mm=(0, 0, 0), field_mm=200)
    image = Renderer(Scene("none", sheet=marker_sheet()), rig).photograph(20)
    assert measured_marker_mm(image, parse_board(MAT.replace(":22:6:", stated)))[0] == pytest.approx(
        marker_mm, rel=0.005
    )


def test_the_sweep_spoils_half_of_its_scans_in_every_way(tmp_path):
    faults = [shoot_of(seed)[0] for seed in range(16)]
    assert faults.count("sound") == 8 and set(faults) == {"sound", *FAULTS}
    report = shoot_of(1025)[1].reconstruct(tmp_path)
    assert report["verdict"] == "doubtful" and len(report["warnings"]) == 1 and "full turn" in report["warnings"][0]


@pytest.fixture
def refused(run, tmp_path):
    """A result, and then in its folder a scan in which nothing turns."""
    (tmp_path / "photos").mkdir()
    renderer = Renderer(Scene("peach"), simulated_rig(size=(320, 240)))
    for shot in range(9):
        cv2.imwrite(str(tmp_path / "photos" / f"{ODD}{shot}.jpg"), renderer.photograph(0, shot=shot))
    out = shutil.copytree(Path(__file__).parents[2] / "release_c219510/files/batch/pear", tmp_path / "result")
    before = {path: path.read_bytes() for path in out.glob("[!.]*.*")}
    return *run("reconstruct", "photos", "--out", "result"), before


def test_a_refusal_leaves_a_diagnosis_beside_an_earlier_result(refused, tmp_path):
    status, said, before = refused
    assert status == 2 and "Nothing in the photographs turns" in said and "diagnosis.html" in said
    assert before and all(path.read_bytes() == data for path, data in before.items())
    assert "diagnosis.html" in json.loads((tmp_path / "result/.turnscan.json").read_text())["files"]


@pytest.mark.slow
@needs_chromium
def test_the_diagnosis_shows_every_photograph_and_its_name_as_text(refused, tmp_path):
    probe = (
        "<script>onload = () => document.body.dataset.shown = [...document.images].filter(i => i.width).length</script>"
    )
    page = tmp_path / "result/diagnosis.html"
    page.write_text(page.read_text(encoding="utf-8").replace("</body>", probe + "</body>"), encoding="utf-8")
    shown = page_in_browser(page, tmp_path)
    assert 'data-shown="9"' in shown and "Verdict: refused" in shown
    assert f"<figcaption>9: {html.escape(ODD)}8.jpg" in shown and "<td><b>" not in shown


def test_leaves_of_another_colour_are_left_out_and_skin_is_not(sound):
    survey = sound[0]
    rough, points = survey.rough, survey.points
    core, top = Core.of(rough.inside_mm, rough.grid.origin_mm, rough.grid.voxel_mm), points.positions_mm[:, 2].argmax()
    along_mm = np.linspace(0, 1, 200)[:, None] * [8, 0, 8]
    own = replace(points[np.full(200, top)], positions_mm=points.positions_mm[top] + along_mm)
    own = replace(own, colours=np.tile(np.median(points.colours, axis=0).astype(np.uint8), (200, 1)))
    leaf = replace(own, colours=np.tile(np.uint8([10, 70, 90]), (200, 1)))
    bare, _ = without_leaves(replace(survey, points=Points.joined([points, leaf])), core)
    assert 0.97 * len(points) < len(bare.points) <= len(points)
    assert without_leaves(replace(survey, points=Points.joined([points, own])), core) is None


def test_a_foot_with_the_fruits_skin_is_no_stand(sound):
    points = sound[0].points
    height_mm, colours = np.quantile(points.positions_mm[:, 2], 0.6), points.colours.copy()
    assert is_own_foot(sound[0], 0.0, height_mm)
    colours[points.positions_mm[:, 2] < height_mm] = 40, 60, 200
    assert not is_own_foot(replace(sound[0], points=replace(points, colours=colours)), 0.0, height_mm)


def test_calipers_rest_on_measured_skin_and_are_unsure_where_a_guess_is_wider(sound):
    survey, whole = sound[:2]
    vertices = whole.body.vertices_mm
    guessed = np.clip((vertices[:, 0] - vertices[:, 0].mean()) / 30 - 0.3, 0, 1)
    body = replace(whole.body, vertices_mm=vertices + np.outer(guessed, [12, 0, 0]), sigma_mm=np.sign(guessed))
    half = replace(whole, body=body, residual_mm=np.where(guessed > 0, np.nan, 0))
    true, found = caliper_width(survey, whole), caliper_width(survey, half)
    assert found.mm == pytest.approx(true.mm, rel=0.03) and found.sigma > 5 * true.sigma


def test_a_doubtful_result_has_a_diagnosis_with_every_photograph(sound, clean_scan, tmp_path):
    result = Reconstruction(*sound, read_scan(clean_scan), {})
    ruler = Ruler(widest_mm=caliper_width(*sound[:2]).mm)
    report = deliver(result, tmp_path, name="a", ruler=ruler, mass_g=2000, source=asked(clean_scan, {}))
    assert report["verdict"] == "doubtful" and report["warnings"][0].startswith("The density comes out at")
    assert all(photo.name in (tmp_path / "diagnosis.html").read_text("utf-8") for photo in sound[0].photos)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index('href="./diagnosis.html"') < page.index('class="thumbnails">') < page.index("<iframe")


def test_an_odd_density_is_a_warning_until_the_mass_is_corrected():
    odd = with_density_note({"density_kg_m3": 6059.0, "warnings": ["Another."]})
    assert len(with_density_note(odd)["warnings"]) == 2 and "6,059" in odd["warnings"][1]
    assert with_density_note(odd | {"density_kg_m3": 900.0})["warnings"] == ["Another."]


def test_a_stands_height_is_not_used_without_a_scale(sound):
    _, body, verdict = model_survey(replace(sound[0], scale_sigma=None), Stages(), ruler=None, support_mm=10)
    assert body.support_mm == 0 and any("--support-mm was not used" in text for text in verdict.warnings)


def test_a_stretch_of_the_height_counts_less_in_the_volume_than_a_scale_does(sound):
    stretched, scaled = (
        replace(sound[0], scale_sigma=one, height_sigma=other) for one, other in ((0, 0.01), (0.01, 0))
    )
    assert scaled.volume_sigma == pytest.approx(3 * scaled.size_sigma)
    assert stretched.size_sigma <= stretched.volume_sigma <= 2 * stretched.size_sigma
    found = measure(sound[1].body, scale_sigma=0.1, cubed_sigma=0.2)
    assert found.volume_uncertainty_mm3 / found.volume_mm3 == pytest.approx(1.96 * 0.2, rel=0.03)
