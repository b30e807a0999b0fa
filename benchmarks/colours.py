"""Blush and blemishes of painted fruit under three lights, and the hue of one lemon under two."""

import itertools
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import turnscan
from acquisition.simulated import write_simulated_scan
from calibration.geometry.camera import Rig
from hardware.simulated.scene import FRUITS, Scene, simulated_rig
from hardware.simulated.skin import LIGHTS, Paint

SEEDS = range(100, 106)  # the constants were chosen on seeds below 100
SPOTS = 5


def painted(seed: int, light: str, *, spotted: bool) -> Scene:
    """A fruit with a red cheek and a stalk. It has spots of 3 to 10 mm, or else is clean and waxed."""
    random = np.random.default_rng(seed)
    scene = Scene(FRUITS[seed % len(FRUITS)], seed=seed, light=light, stalk=True)
    points, normals = scene.body.vertices_mm, scene.body.normals
    cheek = random.normal(size=3) * [1, 1, 0.5]
    cheek /= np.linalg.norm(cheek)
    paint = Paint(tuple(cheek), float(np.quantile(points @ cheek, random.uniform(0.3, 0.85))))
    if not spotted:
        return replace(scene, paint=paint, gloss=1.0)
    from_ends = np.linalg.norm(points[:, None] - points[[0, -1]], axis=2).min(axis=1)
    free, spots = (from_ends > 24) & (normals[:, 2] > -0.35), []
    for diameter in random.uniform(3, random.choice([3, 6, 10]), SPOTS):
        spots.append((*random.choice(points[free]), diameter))
        free &= np.linalg.norm(points - spots[-1][:3], axis=1) > 14
    return replace(scene, paint=replace(paint, spots_mm=tuple(spots)), gloss=random.uniform(0.1, 0.9))


def true_traits(scene: Scene, rig: Rig) -> tuple[float, float]:
    """The blush's share of the skin that comes within 70 degrees of facing the camera, and the spots' area."""
    assert scene.paint
    body, centres = scene.body, scene.body.vertices_mm[scene.body.faces].mean(axis=1)
    areas, seen = np.linalg.norm(body.face_areas, axis=1), np.zeros(len(centres), bool)
    for angle_deg in range(0, 360, 15):
        sights = rig.view(angle_deg).centre_mm - centres
        seen |= np.sum(sights * body.face_areas, 1) > np.cos(np.radians(70)) * areas * np.linalg.norm(sights, axis=1)
    blush = (scene.paint.blush(centres) > 0.5) & (scene.paint.spots(centres) < 0.5)
    return float(np.average(blush, weights=areas * seen)), sum(
        np.pi * spot[3] ** 2 / 4 for spot in scene.paint.spots_mm
    )


def main(shared: Path | None) -> None:
    blush_errors, spot_errors, clean_areas = [], [], []
    for seed, light, spotted in itertools.product(SEEDS, LIGHTS, (True, False)):
        scene = painted(seed, light, spotted=spotted)
        with tempfile.TemporaryDirectory() as scratch:
            report = turnscan.reconstruct(write_simulated_scan(Path(scratch, "scan"), scene), out=Path(scratch, "out"))
        blush, spots_mm2 = true_traits(scene, simulated_rig())
        found_blush, found_mm2 = report["blush_share"], report["blemish_area_mm2"]
        blush_errors.append(abs(found_blush - blush))
        if spotted:
            spot_errors.append(abs(found_mm2 / spots_mm2 - 1))
        else:
            clean_areas.append(found_mm2)
        figures = f"blush {found_blush:.3f} of {blush:.3f}, blemishes {found_mm2:5.1f} of {spots_mm2:5.1f} mm2"
        print(f"{seed} {scene.subject:5} {light:6} gloss {scene.gloss:.1f}: {figures}", flush=True)
    print(f"Blush: median error {np.median(blush_errors):.3f}, worst {max(blush_errors):.3f}.")
    print(f"Spots: median error {np.median(spot_errors):.1%}, worst {max(spot_errors):.1%}.")
    print(f"Clean fruit: at most {max(clean_areas):.1f} mm2.")
    if shared:
        for name in ("spotlights", "colour-card"):
            with tempfile.TemporaryDirectory() as scratch:
                report = turnscan.reconstruct(shared / "scans" / name, out=Path(scratch, "out"))
            print(f"The lemon in {name}: hue {report['hue_deg']:.1f} deg, L*a*b* {np.round(report['colour_lab'], 1)}")
