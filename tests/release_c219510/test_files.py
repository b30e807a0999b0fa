"""What users stored with release c219510 opens whole.

That release wrote `files/` from its simulator: the settings and the rig file by `doctor --save` and `calibrate`, a scan
of six pairs at 320 x 240, and `batch pear --out batch --tolerance-mm 1`. The result's three files of over a megabyte
(model.stl, model.glb and report.html) are left out.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import turnscan
from acquisition.folder import read_record
from acquisition.recorded import read_scan
from acquisition.rig_file import read_rig_file
from modelling.nurbs.measure import volume
from turnscan.batches import ledger
from turnscan.exchange.geomdl_json import read_curve_json
from turnscan.exchange.reading import read_cloud
from turnscan.exchange.stored import read_report, read_surface
from turnscan.rig.settings import load_settings
from turnscan.traits.shape import SHAPE_TRAITS

FILES = Path(__file__).with_name("files")
RESULT = FILES / "batch" / "pear"


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


def table(folder):
    with (folder / "measurements.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_settings_and_their_rig_file(monkeypatch):
    monkeypatch.chdir(FILES)
    settings = load_settings()
    table = (settings.turntable, settings.port, settings.baud, settings.degrees_per_unit)
    assert table == ("grbl", "sim://grbl", 115200, 28.125)
    rig, written = read_rig_file(settings.rig), stored(FILES / "calibration-001" / "rig.json")
    assert rig.simulated and rig.table_height_known
    for part in ("camera", "camera_from_table"):
        assert all(np.allclose(getattr(getattr(rig, part), key), value) for key, value in written[part].items())


def test_the_scan_folder():
    scan, record = read_scan(FILES / "pear"), read_record(FILES / "pear")
    assert [path.name for path in scan.images] == [f"{number:03}.jpg" for number in range(12)]
    assert np.allclose(scan.angles_deg, (np.arange(0, 360, 60)[:, None] + [0, 5]).ravel())
    assert np.allclose(scan.camera.matrix, stored(FILES / "pear" / "rig.json")["camera"]["matrix"])
    assert scan.metric and scan.simulated and len(scan.views) == 12 and not scan.notes
    assert record.finished and (record.plan.views, record.plan.pair_angle_deg) == (6, 5)


def test_the_result():
    report, solid, surface = read_report(RESULT), read_surface(RESULT), turnscan.surface(RESULT)
    assert report == stored(RESULT / "report.json") and volume(solid) == pytest.approx(report["volume_mm3"])
    uv = np.random.default_rng(0).random((20, 2))
    assert np.allclose(surface.evaluate_list(uv.tolist()), solid.at(uv))
    assert len(read_curve_json(RESULT / "sections.json")) == stored(RESULT / "sections.json")["shape"]["count"]
    assert read_cloud(RESULT / "points.ply").normals is not None


def test_the_result_is_meshed(tmp_path):
    pytest.importorskip("netgen", reason="needs the extra `cad`")
    made = turnscan.mesh(RESULT, out=tmp_path, size_mm=14, centred=True)
    assert made["volume_mm3"] == pytest.approx(read_report(RESULT)["volume_mm3"], rel=0.005)


def test_the_batch_resumes_and_its_table_only_grows(tmp_path, monkeypatch):
    out = shutil.copytree(FILES / "batch", tmp_path / "batch")
    for name, size in stored(out / "batch.json")["scans"]["pear"]["sizes"].items():
        if not (out / "pear" / name).exists():
            (out / "pear" / name).write_bytes(bytes(size))
    monkeypatch.setattr(ledger, "program_version", lambda: "0.2.0")  # any other release measures it again
    heard = []
    done = turnscan.batch(FILES / "pear", out=out, tolerance_mm=1, progress=lambda *said: heard.append(said))
    (then,), (now,) = table(FILES / "batch"), table(out)
    assert heard == [("pear", "kept")] and list(now)[: len(then) + 5] == [*then, "verdict", *SHAPE_TRAITS]
    assert now.pop("rests_on_unseen").split() == [*then.pop("rests_on_unseen").split(), *SHAPE_TRAITS]
    assert now.items() >= then.items() and now["verdict"] == "" and done["statistics"]["volume_mm3"]["count"] == 1
    assert float(now["centre_line_length_mm"]) == pytest.approx(float(then["length_mm"]), rel=0.02)
    assert (out / "pear" / "report.json").read_bytes() == (RESULT / "report.json").read_bytes()


def test_the_result_takes_a_mass_from_a_sheet_and_stays_as_it_is(tmp_path):
    (sheet := tmp_path / "trial.csv").write_text("id,mass_g,length_mm\npear,160,90\n")
    before = (RESULT / "report.json").read_bytes()
    (row,) = turnscan.batch(RESULT, sheet=sheet, out=tmp_path / "out")["rows"]
    assert row["status"] == "good" and row["density_kg_m3"] == pytest.approx(160e6 / 159393.1)
    assert (RESULT / "report.json").read_bytes() == before and (tmp_path / "out/pear/model.step").is_file()


def test_results_without_a_verdict_have_a_mean(tmp_path):
    mean = turnscan.batch([RESULT, shutil.copytree(RESULT, tmp_path / "twin")], out=tmp_path / "out")["mean"]
    assert mean["volume_mm3"] == pytest.approx(read_report(RESULT)["volume_mm3"], rel=0.001)
    assert mean["verdict"] is None and mean["calyx_basin_depth_mm"] is None and "length_mm" in mean["rests_on_unseen"]
