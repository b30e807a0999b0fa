"""Labels, and a roll cut into folders."""

import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
import zxingcpp

import turnscan
from benchmarks.rolls import Roll, with_label
from turnscan.trials.ids import folder_name, id_of
from turnscan.trials.labels import label_page
from turnscan.trials.sheet import read_sheet

RED, GREEN, YELLOW = (40, 40, 190), (50, 160, 60), (40, 200, 220)
DESK = np.full((240, 320, 3), (90, 120, 150), np.uint8)


def turn(colour, count=9):
    """A ball on a plate, whose mark goes round."""
    pictures = []
    for angle in np.arange(count) * 2 * np.pi / 9:
        picture = cv2.circle(DESK.copy(), (160, 120), 50, colour, -1)
        mark = round(160 + 85 * np.cos(angle)), round(120 + 85 * np.sin(angle))
        pictures.append(cv2.circle(picture, mark, 30, (230, 230, 230), -1))
    return pictures


def label(id):
    return with_label(DESK, id)


def folders(out="fruit"):
    found = (path for path in Path(out).iterdir() if path.is_dir() and path.name != ".aside")
    return {path.name: {file.name for file in path.iterdir()} for path in found}


def contents(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("timed", [True, False])
def test_a_roll_is_cut_at_its_labels_and_again_as_it_grows(run, timed):
    roll = Roll(Path("DCIM/100PHONE"), number=9985, timed=timed)
    stray = roll.take(DESK)
    roll.take(label("007"), label("007"))
    first = roll.take(*turn(RED))
    roll.take(label("7"))
    false_start = roll.take(*turn(GREEN, 3))  # across the end of the counter
    assert run("split", "DCIM", "--out", "fruit")[0] == 0 and folders() == {"007": {*first}, "7": {*false_start}}

    Path("fruit/7/notes.txt").write_text("bruised")
    roll.take(label("unused"), label("7"))
    second, before = roll.take(*turn(GREEN)), contents("DCIM")
    status, text = run("split", "DCIM", "--out", "fruit")
    assert status == 0 and folders() == {"007": {*first}, "7": {*second, "notes.txt"}} and contents("DCIM") == before
    assert {path.name for path in Path("fruit/.aside").glob("*/*")} == {*stray, *false_start}
    assert "photographed again" in text and "unused: No photograph follows" in text
    assert Path("fruit/contact-sheet.html").read_text(encoding="utf-8").count("<img") == 5
    Path("trial.csv").write_text("id,exclude\n007,x\n7,x\n")
    assert [row["id"] for row in turnscan.batch(Path("fruit").iterdir(), sheet="trial.csv")["rows"]] == ["007", "7"]


def test_another_roll_loses_nothing_of_the_first(run):
    roll = Roll(Path("card"))
    _, *first = roll.take(label("a"), *turn(RED, 2))
    _, *other = roll.take(label("b"), *turn(RED, 1))
    turnscan.split("card", out="fruit")
    shutil.rmtree("card")
    Roll(Path("card")).take(label("a"), *turn(GREEN, 1))
    assert "a held photographs that are not in this roll" in turnscan.split("card", out="fruit")["warnings"][-1]
    assert folders() == {"a": {first[0]}, "b": {*other}} and folders("fruit/.aside") == {"a-earlier-1": {*first}}


def test_the_times_outrank_the_names_unless_the_clock_was_put_back(run):
    roll = Roll(Path("roll"), number=500)
    roll.take(label("a"))
    roll.number = 100
    names = roll.take(*turn(RED, 3))
    turnscan.split("roll", out="fruit")
    assert folders() == {"a": {*names}}

    roll = Roll(Path("autumn"), number=1)
    _, *early = roll.take(label("a"), *turn(RED, 3))
    _, *late = roll.take(label("b"), *turn(GREEN, 3), after_s=-5)
    turnscan.split("autumn", out="more")
    assert folders("more") == {"a": {*early}, "b": {*late}}


def test_a_photograph_is_known_by_its_content(run):
    _, name = Roll(Path("roll")).take(label("a"), DESK)
    shutil.copy(Path("roll", name), Path("roll", f"{name}.bak"))
    shutil.copy(Path("roll", name), "roll/sent by a messenger")
    assert f"{name}.bak" in turnscan.split("roll", out="fruit")["warnings"][0]
    assert folders() == {"a": {name, "sent by a messenger"}}


def test_no_id_becomes_a_path(run):
    ids, roll = ["../up", "/root", "..", "a\\b:c", "NUL", "split.json", "Ab", "aB", "-x", "Désirée 1"], Roll(Path("r"))
    for id in ids:
        roll.take(label(id), DESK)
    done = turnscan.split("r", out="out/fruit")
    assert [id_of(Path(fruit["folder"]).name) for fruit in done["fruit"].values()] == ids
    assert len({name.casefold() for name in folders("out/fruit")}) == len(ids) and len([*Path("out").iterdir()]) == 1
    assert folder_name("Kerr's Pink 07") == "Kerr's Pink 07"


def test_an_illegible_or_forgotten_label_is_told(run):
    roll, smudged = Roll(Path("roll")), label("b")
    smudged[105:140, 55:110] = np.random.default_rng(0).integers(0, 2, (7, 11, 1)).repeat(5, 0).repeat(5, 1) * 255
    _, *merged = roll.take(label("a"), *turn(RED), *turn(GREEN))
    name, *last = roll.take(smudged, *turn(YELLOW))
    roll.next_path().write_bytes(Path("roll", name).read_bytes()[:2000])
    text = run("split", "roll", "--out", "fruit")[1]
    assert folders() == {"a": {*merged}, f"unread-{name[:-4]}": {*last}}
    assert f"Another fruit may begin at {merged[9]}" in text and "cannot be read. Give" in text and "cut off" in text


def test_a_label_may_lie_beside_its_fruit(run):
    roll = Roll(Path("roll"))
    wanted = {id: {*roll.take(*(with_label(picture, id, 0.5) for picture in turn(RED)))} for id in "ab"}
    turnscan.split("roll", out="fruit")
    assert folders() == wanted


def test_without_labels_it_cuts_where_the_fruit_changes(run):
    roll = Roll(Path("roll"))
    red, twin = roll.take(*turn(RED)), roll.take(*turn(RED), after_s=40)
    roll.take(*turn(GREEN, 4), after_s=40)
    green, yellow = roll.take(*turn(GREEN), after_s=40), roll.take(*turn(YELLOW))
    assert "no labels" in run("split", "roll", "--out", "fruit")[1]
    assert folders() == {"001": {*red}, "002": {*twin}, "003": {*green}, "004": {*yellow}}


@pytest.mark.parametrize(
    ("roll", "out", "words"),
    [
        ("gone", "f", "not a folder"),
        ("f", "g", "no photographs"),
        ("roll", "roll/f", "one in"),
        ("roll", "own", "stays"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(run, roll, out, words):
    _, name = Roll(Path("roll")).take(label("a"), DESK)
    Path("own/a").mkdir(parents=True)
    Path("own/a", name).write_text("mine")
    Path("f").mkdir()
    before, (status, text) = contents("."), run("split", roll, "--out", out)
    assert status == 2 and words in text and contents(".") == before


def test_the_printed_labels_read_as_the_sheets_ids(run):
    ids = ["007", "Désirée/1", "苹果-" + "long" * 12, *(f"plot {number}" for number in range(19))]
    Path("trial.csv").write_text("\n".join(["id", *ids]), encoding="utf-8")
    Path("own.pdf").write_text("mine")
    assert run("labels", "trial.csv", "--out", "own.pdf")[0] == 2 and Path("own.pdf").read_text() == "mine"
    assert turnscan.labels("trial.csv", out="labels.pdf")["pages"] == 2
    assert run("labels", "trial.csv", "--out", "labels.pdf")[0] == 0
    assert b"/Count 2" in Path("labels.pdf").read_bytes()
    page = label_page(read_sheet(Path("trial.csv")).rows[:21])
    assert sorted(code.text for code in zxingcpp.read_barcodes(page)) == sorted(ids[:21])
