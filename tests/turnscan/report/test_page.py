import html
import json
import re
import struct
from dataclasses import asdict

import numpy as np
import pytest
import trimesh

from calibration.geometry.camera import Camera, Pose, View
from matching.views.photo import Photo
from modelling.nurbs.shapes import ellipsoid
from tests.browser import needs_chromium, page_in_browser
from turnscan.exchange.glb import write_glb
from turnscan.exchange.step import write_step
from turnscan.reconstruction.body import Body
from turnscan.report import viewer
from turnscan.report.drawing import SIDE_PX, draw, label_colours
from turnscan.report.page import write_page
from turnscan.report.scan_page import write_scan_page
from turnscan.report.source import asked, stamped
from turnscan.report.stages import MAGENTA, TILE_PX, outline_pictures
from turnscan.traits.colours import colour_traits
from turnscan.traits.measurements import measure
from turnscan.traits.texture import skin_colours

ODD = '<b>"ä"&'
UP = np.array([0.0, 0, 1])

# Runs inside the viewer's frame: presses each button, and tells the page the colour in the middle of the canvas.
PROBE = """<script>(function probe() {
  const buttons = [...document.querySelectorAll("button")], gl = renderer.getContext(), pixel = new Uint8Array(4);
  if (!buttons.length) return setTimeout(probe, 50);
  parent.document.body.dataset.probed = JSON.stringify(Object.fromEntries(buttons.map(button => {
    button.click();
    gl.readPixels(gl.drawingBufferWidth / 2, gl.drawingBufferHeight / 2, 1, 1, gl.RGBA, gl.UNSIGNED_BYTE, pixel);
    return [button.textContent, [...pixel]];
  })));
  parent.document.body.dataset.overflow = parent.document.documentElement.scrollWidth > parent.innerWidth;
})()</script>"""


@pytest.fixture(scope="module")
def body():
    return Body.exact(ellipsoid((30, 25, 20)))


@pytest.fixture
def red_photo():
    camera = Camera(200, 200, np.array([[600.0, 0, 99.5], [0, 600, 99.5], [0, 0, 1]]))
    from_below = View(camera, Pose(np.eye(3), 300 * UP))
    return Photo("0.jpg", np.full((200, 200, 3), (0, 0, 200), np.uint8), from_below)


@pytest.fixture
def page(body, red_photo, tmp_path):
    report = {"model": "nurbs", "simulated": True, "metric": True, "seconds": {"solid": 1.0}, "warnings": [ODD]}
    sizes, skin, residuals = measure(body), skin_colours(body, [red_photo], UP), np.zeros(len(body.seen))
    traits = colour_traits(skin, body, sizes, metric=True)
    report |= {"verdict": "doubtful"} | asdict(sizes) | traits.entries
    report |= {"residual_range_mm": 0.0, "source": stamped(asked(tmp_path, {}))}
    shown = {"residuals_mm": residuals, "outlines": outline_pictures(body, [red_photo]), "pictures": {}}
    write_scan_page(tmp_path / "p.html", ODD, report, body, skin=skin, traits=traits, up=-UP, **shown)
    return tmp_path / "p.html"


def test_text_stays_text(tmp_path):
    pictures, tables = {ODD: np.zeros((3000, 9), np.uint8)}, {ODD: [{ODD: ODD}, {"more": [ODD, np.float32(1.5)]}]}
    write_page(tmp_path / "p.html", ODD, summary=ODD, warnings=[ODD], tables=tables, pictures=pictures)
    text = (tmp_path / "p.html").read_text(encoding="utf-8")
    assert "<b>" not in text and text.count(html.escape(ODD)) == 10 and ", 1.5)" in text
    write_step(tmp_path / "m.step", [ellipsoid((1, 1, 1))], name=ODD + "'")
    assert r"""FILE_NAME('<b>"\X2\00E4\X0\"&\X2\0027\X0\',""" in (tmp_path / "m.step").read_text("ascii")


def test_the_scan_page_starts_with_warnings_and_loads_nothing(page):
    text = page.read_text(encoding="utf-8")
    assert (
        text.index("Verdict: doubtful") < text.index("Warnings") < text.index("<iframe")
        and "default-src 'none'" in text
    )
    assert not re.search(r"""(src|href)=("|'|&quot;)(https?:)?//""", text) and page.stat().st_size < 5e6


def test_a_huge_mesh_still_makes_a_small_page():
    ball = trimesh.creation.icosphere(7)
    colourings = [viewer.Colouring("</script>", np.zeros(ball.vertices.shape, np.uint8))] * 4
    text = viewer.viewer_page(ball.vertices, ball.faces, colourings)
    assert len(text) < 4e6 and text.count("</script>") == text.count("<script")


@pytest.mark.slow
@needs_chromium
def test_the_view_shows_each_colouring_in_a_narrow_browser(page, tmp_path):
    start, end, rest = page.read_text(encoding="utf-8").partition("</body>")
    page.write_text(start + html.escape(PROBE) + end + rest, encoding="utf-8")
    shown = page_in_browser(page, tmp_path)
    colours = json.loads(html.unescape(re.search(r'data-probed="(.*?)"', shown)[1]))
    strongest = {name: "rgb"[np.argmax(colour[:3])] for name, colour in colours.items()}
    assert strongest == {"Skin": "r", "Counted": "r", "Residual": "b", "Curvature": "g", "Seen": "b"}
    assert colours["Skin"][1] < 10 < colours["Counted"][1] < 80  # neither is the grey of unseen skin
    assert 'data-overflow="false"' in shown and f"<h1>{html.escape(ODD, quote=False)}</h1>" in shown


def test_the_outline_is_the_models(body, red_photo):
    (picture,) = outline_pictures(body, [red_photo]).values()
    rows, columns = np.nonzero(np.all(picture[:, :TILE_PX] == MAGENTA, axis=2))
    radii = np.hypot((columns - TILE_PX / 2) / 30, (rows - TILE_PX / 2) / 25)
    assert len(radii) > 2 * TILE_PX and np.ptp(radii) < 0.03 * radii.mean()


@pytest.mark.parametrize("meshed", [False, True])
def test_a_drawing_shows_the_top_and_then_the_bottom(body, meshed):
    labels = (body.vertices_mm[:, 2] > 0).astype(int)
    picture = draw(body.vertices_mm, label_colours(labels), faces=body.faces if meshed else None)
    middles = picture[SIDE_PX // 2, SIDE_PX // 2 :: SIDE_PX]
    assert middles.argmax(axis=1).tolist() == label_colours(np.array([1, 0])).argmax(axis=1).tolist()


def test_glb_is_in_metres_with_y_up_and_linear_colours(body, tmp_path):
    colours = np.full(body.vertices_mm.shape, 0.5)
    write_glb(tmp_path / "m.glb", body.vertices_mm + 20 * UP, body.faces, normals=body.normals, colours=colours, up=UP)
    (mesh,) = trimesh.load(tmp_path / "m.glb").geometry.values()
    assert np.allclose(mesh.bounds, [[-0.03, 0, -0.025], [0.03, 0.04, 0.025]], atol=1e-4) and mesh.is_volume
    assert np.all(mesh.visual.vertex_attributes["color"][:, :3] == 128)
    data = (tmp_path / "m.glb").read_bytes()
    tree = json.loads(data[20 : 20 + struct.unpack_from("<I", data, 12)[0]])
    assert tree["materials"][0]["pbrMetallicRoughness"]["metallicFactor"] == 0
