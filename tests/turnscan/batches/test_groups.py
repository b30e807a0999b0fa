"""Groups: their figures beside a hand calculation, their mean fruit, and the page."""

import csv
import json
import re
import shutil
from pathlib import Path

import pytest

import turnscan
from benchmarks.fruit_shapes import store
from modelling.nurbs.shapes import ellipsoid
from tests.browser import needs_chromium, page_in_browser
from turnscan.trials.groups import describe, variance_between

VOLUMES = {"a1": 10.0, "a2": 12.0, "a3": 14.0, "b1": 20.0, "b2": 24.0, "b3": 999.0, "c1": 16.0}
SHEET = "id,Genotype\na1,A/x\na2,A/x\na3,A/x\nb1,<b>\nb2,<b>\nb3,<b>\nc1,\nd1,D\n"
PROBE = """<script>
  const set = (control, value) => { control.value = value; control.dispatchEvent(new Event("input")); };
  const shown = () => [...document.querySelectorAll("article:not([hidden]) h3")].map(each => each.textContent).join();
  const seen = [shown()];
  document.getElementById("reversed").checked = true;
  set(document.getElementById("order"), "volume_mm3"); seen.push(shown());
  set(document.querySelector("[data-filter=group]"), "<b>"); seen.push(shown());
  set(document.getElementById("find"), "GOOD"); seen.push(shown());
  document.body.dataset.seen = seen.join(" ");
</script>"""


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    home = tmp_path_factory.mktemp("trial")
    report = json.loads((store(home / "solid", ellipsoid((9, 8, 5))) / "report.json").read_text())
    for name, volume in VOLUMES.items():
        entries = {"volume_mm3": volume, "verdict": "doubtful" if name == "b3" else "good"}
        entries |= {} if name in ("a1", "a2") else {"model": "fused"}  # which keeps the others out of the means
        (shutil.copytree(home / "solid", home / name) / "report.json").write_text(json.dumps(report | entries))
    (home / "trial.csv").write_text(SHEET)
    return turnscan.batch([home / name for name in VOLUMES], sheet=home / "trial.csv", by="GENOTYPE", out=home / "out")


def table(trial, name):
    with Path(trial["folder"], name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_figures_match_a_hand_calculation(trial):
    keys = ("genotype", "count", "volume_mm3_mean", "volume_mm3_sd")
    figures = [[row[key] for key in keys] for row in table(trial, "groups.csv")]
    assert figures == [["A/x", "3", "12", "2"], ["<b>", "2", "22", "2.828427"], ["D", "0", "", ""]]
    # About the mean of 16, the squares sum to 3 * 16 + 2 * 36 = 120 between the groups, and to 8 + 8 = 16 within.
    # A usual group has 5 - 13 / 5 = 2.4 fruit, so the components are (120 - 16 / 3) / 2.4 = 430 / 9, and 48 / 9.
    volume = table(trial, "variance.csv")[0]
    assert (volume["trait"], volume["groups"], volume["count"]) == ("volume_mm3", "2", "5")
    assert [float(volume["between_share"]), float(volume["repeatability"])] == pytest.approx([120 / 136, 430 / 478])
    assert "These have no genotype, and are in none: c1." in trial["summary"]
    assert json.loads(json.dumps(trial)) == trial


def test_two_spellings_of_a_group_are_pointed_out(tmp_path):
    (sheet := tmp_path / "trial.csv").write_text("id,line\na,Kerr's\nb,Gala\nc,kerr\u2019s\n", encoding="utf-8")
    done = turnscan.batch(tmp_path / "a", sheet=sheet, by="line", out=tmp_path / "out")
    assert "only in case or punctuation: Kerr's, kerr\u2019s." in done["summary"]


def test_hues_wrap_and_a_share_needs_replicates():
    assert describe([359.0, 3.0], circular=True)["mean"] == pytest.approx(1)
    assert variance_between([[359.0, 1.0], [1.0, 359.0]], circular=True)["between_share"] == pytest.approx(0)
    for groups in ([[1.0], [2.0]], [[1.0, 2.0], []], [[1.0, 1.0], [1.0]], []):
        assert variance_between(groups)["between_share"] is None


@pytest.mark.slow
@needs_chromium
def test_the_page_sorts_and_filters(trial, tmp_path):
    text = Path(trial["folder"], "index.html").read_text(encoding="utf-8")
    (page := tmp_path / "index.html").write_text(text.replace("</body>", PROBE + "</body>"), encoding="utf-8")
    seen = re.search(r'data-seen="(.*?)"', page_in_browser(page, tmp_path))[1].split()
    assert seen == ["b3,d1,a1,a2,a3,b1,b2,c1", "b3,b2,b1,c1,a3,a2,a1,d1", "b3,b2,b1", "b2,b1"]


def test_a_group_has_its_own_mean_fruit_until_it_is_gone(trial, tmp_path):
    page, mean = Path(trial["folder"], "index.html").read_text(encoding="utf-8"), trial["groups"]["A/x"]["mean"]
    assert page.count("<img") == len(VOLUMES) and "<b>" not in page and "Volume, by genotype" in page
    assert mean["mean_of"] == ["a1", "a2"] and Path(mean["folder"]).name == "mean-genotype-A%2Fx"
    assert trial["groups"]["<b>"]["mean"] is None and "fused" in trial["groups"]["<b>"]["why_no_mean"]
    out = shutil.copytree(trial["folder"], tmp_path / "out")
    turnscan.batch(Path(trial["folder"]).with_name("a1"), out=out)
    assert not [*out.glob("mean*"), *out.glob("groups.csv"), *out.glob("variance.csv")]
