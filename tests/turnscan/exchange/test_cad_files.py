import json
from dataclasses import replace

import numpy as np
import pytest
from geomdl import exchange

from acquisition.errors import InputError
from modelling.nurbs.basis import Basis
from modelling.nurbs.curve import Curve
from modelling.nurbs.measure import area, quadrature, volume
from modelling.nurbs.shapes import circle, ellipsoid, revolved
from modelling.nurbs.surface import Surface
from modelling.skin.closed import closed_skin
from turnscan.exchange.cad import write_surfaces
from turnscan.exchange.geomdl_json import read_curve_json, read_surface_json, write_curve_json


@pytest.fixture(scope="module")
def surfaces():
    random, ring, egg = np.random.default_rng(0), circle(), ellipsoid((20, 25, 30))
    sheet = np.dstack([*np.mgrid[:5, :4] * 10.0, random.normal(0, 3, (5, 4))])
    return {
        "skin": closed_skin(egg.at(random.random((4000, 2))) + np.array([5, 0, 30])).surface,
        "ellipsoid": egg,
        "torus": revolved(replace(ring, points=3 * ring.points + [10, 0])),
        "tube": revolved(Curve(Basis.uniform(2, degree=1), np.array([[5.0, 0], [7, 9]]), np.ones(2))),
        "sheet": Surface(Basis.uniform(5), Basis.uniform(4, degree=2), sheet, random.uniform(0.7, 1.3, (5, 4))),
    }


@pytest.fixture
def occ():
    return pytest.importorskip("netgen.occ", reason="OpenCascade comes with the extra `cad`")


@pytest.mark.parametrize("name", ["skin", "ellipsoid", "torus", "tube", "sheet"])
def test_opencascade_reads_the_same_surface_from_step_and_iges(surfaces, name, occ, tmp_path):
    surface = surfaces[name]
    write_surfaces(tmp_path, [surface])
    step = occ.OCCGeometry(str(tmp_path / "model.step")).shape
    iges = occ.OCCGeometry(str((tmp_path / "model.igs").rename(tmp_path / "model.iges"))).shape
    places, areas = quadrature(surface)
    middle = np.average(places, axis=0, weights=np.linalg.norm(areas, axis=1))
    for shape in (step, iges):
        masses, centres = zip(*((face.mass, tuple(face.center)) for face in shape.faces), strict=True)
        assert sum(masses) == pytest.approx(area(surface), rel=1e-4)
        assert np.average(centres, axis=0, weights=masses) == pytest.approx(middle, abs=1e-2)
    assert [solid.mass for solid in step.solids] == pytest.approx([volume(surface)] * surface.closed, rel=1e-5)


def test_the_step_solid_fills_with_tetrahedra_and_no_slivers(surfaces, occ, tmp_path):
    write_surfaces(tmp_path, [surfaces["skin"]])
    mesh = occ.OCCGeometry(str(tmp_path / "model.step")).GenerateMesh(maxh=8, parallel_meshing=False)
    corners = mesh.Coordinates()[mesh.Elements3D().NumPy()["nodes"][:, :4] - 1]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6
    squares = np.sum((corners[:, None] - corners[:, :, None]) ** 2, axis=(1, 2, 3)) / 2
    assert volumes.sum() == pytest.approx(volume(surfaces["skin"]), rel=0.06)
    assert np.min(12 * (3 * volumes) ** (2 / 3) / squares) > 0.3  # 1 for a regular tetrahedron


def test_geomdl_evaluates_our_json_alike_and_we_read_it_back(surfaces, tmp_path):
    write_surfaces(tmp_path, list(surfaces.values()))
    uv, path = np.random.default_rng(0).random((20, 2)), tmp_path / "model.json"
    for ours, theirs, again in zip(
        surfaces.values(), exchange.import_json(str(path)), read_surface_json(path), strict=True
    ):
        assert np.abs(theirs.evaluate_list(uv.tolist()) - ours.at(uv)).max() < 1e-9
        assert again.closed == ours.closed and np.abs(again.points - ours.points).max() < 1e-9


def test_curves_go_through_geomdl_and_stay_closed(surfaces, tmp_path):
    section, path, t = surfaces["skin"].section(0.4), tmp_path / "sections.json", np.linspace(0, 1, 20)
    write_curve_json(path, [section])
    exchange.export_json(exchange.import_json(str(path))[0], str(path))
    (again,) = read_curve_json(path)
    assert again.basis.periodic and np.abs(again.at(t) - section.at(t)).max() < 1e-9


def test_any_name_stays_plain_text(surfaces, occ, tmp_path):
    write_surfaces(tmp_path, [surfaces["ellipsoid"]], name='<b>"ä"&\';\\\n🍐' + "x" * 80)
    coded = r"""'<b>"\X2\00E4\X0\"&\X2\0027\X0\;\X2\005C\X0\\X2\000A\X0\\X4\0001F350\X0\x"""
    assert coded in (tmp_path / "model.step").read_text("ascii")
    assert {len(line) for line in (tmp_path / "model.igs").read_text("ascii").splitlines()} == {80}
    assert len(occ.OCCGeometry(str(tmp_path / "model.step")).shape.solids) == 1
    assert len(occ.OCCGeometry(str((tmp_path / "model.igs").rename(tmp_path / "model.iges"))).shape.faces) >= 1


@pytest.mark.parametrize(
    "name",
    [
        "apple ('Gala')",
        "a', b",
        "a' )",
        "'",
        "é),(",
        "a\\",
        "\\S\\",
        "/* #1=$;",
        "ENDSEC;",
        "",
        "\udce9",
        "梨" * 255,
        "1H,;",
    ],
    ids=range(13),
)
def test_no_name_keeps_opencascade_from_the_solid(surfaces, occ, tmp_path, name):
    write_surfaces(tmp_path, [surfaces["ellipsoid"]], name=name)
    assert len(occ.OCCGeometry(str(tmp_path / "model.step")).shape.solids) == 1
    assert len(occ.OCCGeometry(str((tmp_path / "model.igs").rename(tmp_path / "model.iges"))).shape.faces) >= 1


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda document: document.update(version=2), "Upgrade"),
        (lambda document: document.pop("shape"), "not geomdl's"),
        (lambda document: document["shape"].update(type="curve"), "no surface"),
        (lambda document: document["shape"]["data"][0]["knotvector_u"].reverse(), "do not rise"),
        (lambda document: document["shape"]["data"][0]["control_points"]["points"].pop(), "no valid"),
    ],
)
def test_damaged_json_is_refused_by_name(surfaces, damage, message, tmp_path):
    write_surfaces(tmp_path, [surfaces["sheet"]])
    path = tmp_path / "model.json"
    damage(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"model.json.*{message}"):
        read_surface_json(path)
