"""The seven things that a person can do, in a real browser, at a desk's width and at a phone's."""

import base64
import csv
import io
import json
import shutil
import zipfile
from urllib.parse import urlsplit

import cv2
import numpy as np
import psutil
import pytest
import zxingcpp
from playwright.sync_api import expect

from benchmarks.bench import chromium, until
from benchmarks.rolls import Roll, with_label
from tests.browser import needs_chromium
from tests.turnscan.bench.conftest import files_in, serving
from turnscan.bench.rig import PROGRAM
from turnscan.rig.settings import Settings

pytestmark = [pytest.mark.slow, needs_chromium]

PATIENCE_MS = 60_000  # the simulator's first picture compiles its kernels
SCREENS = {
    "desk": {"viewport": {"width": 1280, "height": 800}},
    "phone": {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True},
}
ODD = "<img src=x>/7"
DROP = """([selector, files]) => {
  const dataTransfer = new DataTransfer();
  const bytes = text => Uint8Array.from(atob(text), letter => letter.charCodeAt(0));
  for (const [name, text] of files) dataTransfer.items.add(new File([bytes(text)], name));
  document.querySelector(selector).dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
}"""

expect.set_options(timeout=PATIENCE_MS)


class Person:
    """Finds things by the words on them."""

    def __init__(self, page):
        self.page = page

    def open(self, bench, place=""):
        self.page.goto(bench.link + place)

    def control(self, name):
        named = (self.page.get_by_role(role, name=name, exact=True) for role in ("button", "link"))
        return next(named).or_(next(named))

    def press(self, name):
        self.control(name).click()

    def field(self, label):
        return self.page.get_by_label(label).filter(visible=True).and_(self.page.locator("input"))

    def type(self, **texts):
        for label, text in texts.items():
            self.field(label.replace("_", " ")).first.fill(text)

    def choose(self, name, files):
        with self.page.expect_file_chooser() as chooser:
            self.press(name)
        chooser.value.set_files([{"name": name, "mimeType": "", "buffer": contents} for name, contents in files])

    def sees(self, text):
        expect(self.page.get_by_text(text).filter(visible=True).first).to_be_visible()
        assert self.page.evaluate("() => document.documentElement.scrollWidth") <= self.page.viewport_size["width"]

    def open_list(self):
        if self.control("Results").is_visible():
            self.press("Results")

    def open_fruit(self, id):
        self.open_list()
        self.page.locator("#rows a", has_text=id).click()
        expect(self.page.get_by_role("heading", name=id, exact=True)).to_be_visible()

    def download(self, name):
        with self.page.expect_download() as download:
            self.press(name)
        return download.value.suggested_filename, download.value.path().read_bytes()

    def tab_to(self, target, key="Tab"):
        target.wait_for()
        for _ in range(60):
            if target.evaluate("target => target === document.activeElement"):
                return
            self.page.keyboard.press(key)
        raise AssertionError(f"Tab does not reach {target}")


@pytest.fixture(scope="module")
def pages():
    with chromium() as browser:
        yield {name: browser.new_page(reduced_motion="reduce", **screen) for name, screen in SCREENS.items()}


@pytest.fixture(params=SCREENS)
def person(request, pages):
    """No script may fail, and nothing may be fetched from elsewhere."""
    page, errors, hosts = pages[request.param], [], set()
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
    page.route("**/view?*", lambda route: route.abort())  # without a GPU, each 3D view takes seconds
    yield Person(page)
    page.unroute_all()
    page.goto("about:blank")
    assert not errors and hosts <= {"127.0.0.1", None}


@pytest.fixture(scope="module")
def turn(clean_scan):
    return [(path.name, path.read_bytes()) for path in sorted(clean_scan.glob("*.jpg"))]


@pytest.fixture(scope="module")
def result(tmp_path_factory, turn):
    """A real one, which a bench makes from photographs that were sent to it. Later scans only copy it."""
    with serving(tmp_path_factory.mktemp("real")) as bench:
        bench.send(turn, id="peach", options={"widest_mm": "70", "mass_g": "150"})
        assert bench.finished() == {"peach": "good"}
    return bench.root / "results/peach"


def decoded(photograph):
    return cv2.imdecode(np.frombuffer(photograph[1], np.uint8), cv2.IMREAD_COLOR)


def encoded(image):
    return [("image.jpg", cv2.imencode(".jpg", image)[1].tobytes())]


def test_adding_a_fruit(person, bench, turn, started):
    person.open(bench)
    person.page.evaluate(DROP, ["#add .drop", [(name, base64.b64encode(data).decode()) for name, data in turn]])
    person.sees("24 photographs")
    person.type(Id=ODD, Greatest_width="wide", Mass="150")
    person.press("Measure this fruit")
    person.sees('"wide" is not a number')
    person.type(Greatest_width="70,5")
    person.press("Measure this fruit")
    person.sees(f"{ODD} is in the queue")
    assert bench.finished() == {ODD: "good"} and started()[0].endswith("--widest-mm=70.5 --mass-g=150.0")


@pytest.mark.parametrize("person", ["phone"], indirect=True)
def test_adding_a_video_with_the_id_from_its_label(person, bench, turn, tmp_path):
    person.open(bench)
    images = [*map(decoded, turn)]
    video = cv2.VideoWriter(tmp_path / "turn.avi", cv2.VideoWriter.fourcc(*"MJPG"), 10, (480, 360))
    for image in images:
        video.write(image)
    video.release()
    person.choose("Film", [("turn.avi", (tmp_path / "turn.avi").read_bytes())])
    person.choose("Label", encoded(with_label(images[0], "filmed")))
    expect(person.field("Id").first).to_have_value("filmed")
    person.press("Measure this fruit")
    person.sees("filmed is in the queue")
    assert bench.finished() == {"filmed": "good"} and len(bench.details("filmed")["photographs"]) >= 20
    assert (bench.root / "fruit/filmed/video/turn.avi").is_file()


@pytest.mark.parametrize("person", ["desk"], indirect=True)
def test_adding_a_roll_and_a_sheet(person, bench, turn, started, tmp_path):
    images = [*map(decoded, turn)]
    person.open(bench)
    roll = Roll(tmp_path / "roll")
    for id in ("007", "008"):
        roll.take(with_label(images[0], id), *images[::3])
    person.press("A whole roll")
    person.choose("Choose photographs", files_in(roll.folder).items())
    person.choose("Choose a sheet", [("trial.csv", b"ID;Length (cm);Genotype\n007;7,1;Gala\n008;6,9;Fuji\n009;;\n")])
    person.press("Send")
    person.sees("16 of 18 photographs show 2 fruit")
    until(lambda: len(started()) == 2)
    assert bench.finished() == {"007": "good", "008": "good", "009": "missing"}
    assert started() == ["'007' --length-mm=71.0", "'008' --length-mm=69.0"]


def test_a_phone_comes_in_by_the_qr_code_and_sends_photographs_of_one_name(person, pages, serve, turn):
    bench = serve(token="a-token-for-this-test")
    desk = Person(pages["desk"])
    desk.open(bench, "?token=a-token-for-this-test")
    desk.press("Use a phone")
    code = desk.page.get_by_role("img", name="QR code").screenshot()
    desk.page.goto("about:blank")
    desk.page.context.clear_cookies()
    person.open(bench)
    person.sees("scan its QR code")
    person.page.goto(zxingcpp.read_barcode(decoded(("", code))).text)
    for some in (turn[:5], turn[5:8]):
        person.choose("Choose files", [("image.jpg", contents) for _, contents in some])
    person.type(Id="a")
    person.press("Measure this fruit")
    person.sees("a is in the queue")
    assert "token" not in person.page.url
    assert [contents for _, contents in sorted(files_in(bench.root / "fruit/a").items())] == [*dict(turn[:8]).values()]


def test_a_test_shot_shows_the_outline_and_what_is_wrong(person, bench, turn):
    image = cv2.resize(decoded(turn[0]), (960, 720))
    person.open(bench)
    person.press("Test shot")
    person.choose("Choose a photograph", encoded(image))
    person.sees("This set-up will do")
    box = person.page.locator("#shot .photograph path").evaluate(
        "path => { const {x, width} = path.getBBox(); return [x, width]; }"
    )
    assert box[0] < 480 < sum(box) and 250 < box[1] < 400
    person.choose("Choose a photograph", encoded(cv2.GaussianBlur(image[:, :560], (0, 0), 5)))
    person.sees("Cut off")
    person.sees("Blurred")
    person.choose("Choose a photograph", [("notes.jpg", b"no photograph")])
    person.sees("notes.jpg cannot be read as an image")


def test_the_rig_takes_the_next_fruit_while_the_last_is_modelled_and_stops(person, serve, started, turn):
    bench = serve(views=3)
    bench.send(turn[:8], id="slow")
    person.open(bench)
    person.press("Rig")
    expect(person.page.get_by_role("img", name="with the outline that was found")).to_be_visible()
    person.type(Id="next", Mass="160")
    person.press("Go")
    person.sees("next is in the queue")
    assert bench.statuses() == {"slow": "waiting", "next": "waiting"} and started() == ["'slow'"]
    taken = bench.details("next")
    assert (len(taken["photographs"]), taken["has_rig"], taken["given"]) == (6, True, {"mass_g": 160})

    (rig,) = (child for child in psutil.Process().children() if PROGRAM[-1] in child.cmdline())
    rig.suspend()  # or the simulator's turn would be over before anyone could stop it
    try:
        person.type(Id="third")
        person.press("Go")
        person.press("Stop")
        person.sees("Stopping the table")
    finally:
        rig.resume()
    person.sees("third was stopped")
    assert "third" not in bench.fruit()


def test_the_queue_the_verdicts_the_view_and_the_files(person, bench, turn, tmp_path):
    for id in ("refused", "doubted", "slow", "last"):
        bench.send(turn[:8], id=id, options={"widest_mm": 70, "mass_g": 150})
    person.open(bench)
    person.open_fruit("last")
    person.sees("In the queue, behind 1 more")
    person.open_fruit("slow")
    person.sees("Fitting the solid")
    person.page.route("**/view?*", lambda route: route.continue_(), times=1)
    (tmp_path / "go").touch()
    person.sees("The solid agrees with the photographs")
    person.sees("Not seen: the underside.")
    view = person.page.frame_locator("#fruit iframe")
    person.tab_to(view.get_by_role("button", name="Seen"))
    person.page.keyboard.press("Enter")
    expect(view.get_by_text("orange is filled in")).to_be_visible()
    person.page.keyboard.press("ArrowDown")
    assert view.locator("body").evaluate("() => camera.position.y") > 0.5

    assert person.download("STEP solid") == ("slow-model.step", (bench.root / "results/slow/model.step").read_bytes())
    names = zipfile.ZipFile(io.BytesIO(person.download("All, as a zip")[1])).namelist()
    assert {"slow/result/model.stl", "slow/result/cameras/images.txt", "slow/photographs/000.jpg"} <= {*names}
    person.open_fruit("refused")
    person.sees("Is the table empty?")
    expect(person.control("See what was found")).to_be_visible()
    person.open_fruit("doubted")
    person.sees("Photograph a full turn.")
    person.open_list()
    table = {row["id"]: row for row in csv.DictReader(io.StringIO(person.download("Table")[1].decode("utf-8-sig")))}
    assert [row["status"] for row in table.values()] == ["failed", "doubtful", "good", "good"]
    assert float(table["slow"]["volume_mm3"]) == pytest.approx(bench.fruit()["slow"]["figures"]["volume_mm3"])


def test_putting_a_fruit_right(person, bench, turn, started):
    bench.send(turn[:8], id="refused", options={"widest_mm": 70, "mass_g": 150})
    person.open(bench)
    person.open_fruit("refused")
    person.sees("It could not be measured")
    person.press("Point out the fruit")
    canvas = person.page.locator("#mark canvas")
    canvas.click()
    person.press("Measure it again")
    person.sees("The solid agrees")
    x, y = map(int, started()[1].split()[1].removeprefix("--at=000.jpg:").split(","))
    assert abs(x - 240) < 3 and abs(y - 180) < 3

    volume = bench.fruit()["refused"]["figures"]["volume_mm3"]
    person.type(Greatest_width="77")
    person.press("Save")
    person.sees(f"{volume * 1.1**3 / 1000:.1f}")
    assert len(started()) == 2  # no new scan

    person.press("Point out the fruit")
    person.field("Paint").check()
    canvas.wait_for()
    box = canvas.bounding_box()
    canvas.click(position={"x": 0.9 * box["width"], "y": 0.2 * box["height"]})
    person.press("Measure it again")
    person.sees("Undo the pointing out")
    mask = cv2.imread(bench.root / "fruit/refused/masks/000.png", cv2.IMREAD_GRAYSCALE)
    assert mask[72, 432] == mask[180, 240] == 255 and mask[72, 48] == 0

    person.press("Exclude")
    person.sees("It is left out of the statistics")
    person.press("Include it again")
    person.press("Take it again")
    person.sees("The earlier take and its result are kept")
    person.choose("Choose files", turn[8:16])
    person.press("Measure this fruit")
    person.sees("refused is in the queue")
    assert files_in(bench.root / "fruit/refused") == dict(turn[8:16])
    assert files_in(bench.root / "fruit/.aside/refused-take-1").items() >= dict(turn[:8]).items()


@pytest.mark.parametrize("person", ["desk"], indirect=True)
def test_by_keyboard_alone(person, serve, turn, tmp_path):
    (shot := tmp_path / "shot.jpg").write_bytes(turn[0][1])
    bench = serve(settings=Settings(turntable="hand", camera=f"{shutil.which('cp')} '{shot}' {{file}}"))
    page, keys = person.page, person.page.keyboard
    bench.send(turn[:8], id="earlier")
    person.open(bench)

    def use(name):
        person.tab_to(person.control(name))
        keys.press("Enter")

    with page.expect_file_chooser() as chooser:
        use("Choose files")
    chooser.value.set_files([{"name": name, "mimeType": "", "buffer": contents} for name, contents in turn[:8]])
    expect(person.field("Id").first).to_be_focused()
    keys.type("scanned\n70")  # a hand scanner ends the id with Enter
    keys.press("Tab")
    keys.type("150\n")
    person.sees("scanned is in the queue")
    assert bench.finished()["scanned"] == "good" and bench.fruit()["scanned"]["given"] == {
        "widest_mm": 70,
        "mass_g": 150,
    }

    person.sees("2 good")
    person.tab_to(page.locator("#rows a").first)
    keys.press("ArrowDown")
    keys.press("Enter")
    expect(page.get_by_role("heading", name="earlier")).to_be_focused()
    use("Point out the fruit")
    person.tab_to(page.locator("#mark canvas"))
    keys.press("ArrowRight")
    keys.press("Space")
    expect(person.control("Measure it again")).to_be_enabled()
    use("Measure it again")
    person.sees("Undo the pointing out")
    assert "000.jpg:249,180" in (bench.root / "sheet.csv").read_text(encoding="utf-8")

    person.tab_to(person.control("Rig"), "Shift+Tab")
    keys.press("Enter")
    person.tab_to(person.field("Id").first)
    keys.type("turned\n\n")
    expect(person.control("It is there")).to_be_focused()
    person.sees("Turn the table counter-clockwise to 0 degrees")
    keys.press("Enter")
    person.sees("to 5 degrees")
    keys.press("Escape")
    person.sees("1 of 24 photographs are kept")
    assert not json.loads((bench.root / "fruit/.aside/turned-take-1/scan.json").read_text())["finished"]
