import itertools
import os
import shutil

import pytest

from turnscan import InputError
from turnscan.exchange.results import put_right, whole_folder
from turnscan.exchange.stored import read_report


def write(out, **files):
    with whole_folder(out) as staged:
        for name, text in files.items():
            (staged / name).write_text(text)


def content(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != ".turnscan.json"}


def test_a_result_replaces_the_earlier_one_and_nothing_else(tmp_path):
    write(tmp_path, model="old", stale="old")
    (tmp_path / "notes").write_text("mine")
    write(tmp_path, model="new")
    assert content(tmp_path) == {"model": "new", "notes": "mine"}


def test_a_file_that_is_not_ours_is_not_replaced(tmp_path):
    (tmp_path / "model").write_text("mine")
    with pytest.raises(InputError, match="not from an earlier result"):
        write(tmp_path, model="new")
    assert content(tmp_path) == {"model": "mine"}


def test_a_full_disk_leaves_no_folder(tmp_path):
    with pytest.raises(OSError), whole_folder(tmp_path / "result") as staged:
        (staged / "model").write_text("half")
        raise OSError(28, "No space left on device")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("moves", range(6))
def test_ctrl_c_at_any_move_leaves_the_earlier_result_whole(tmp_path, monkeypatch, moves):
    write(tmp_path, model="old", report="old")
    move, count = shutil.move, iter(range(100))

    def interrupted(source, target):
        if next(count) == moves:
            raise KeyboardInterrupt
        move(source, target)

    monkeypatch.setattr(shutil, "move", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, model="new", report="new")
    assert content(tmp_path) == {"model": "old", "report": "old"}


def killed_at(step, work):
    """Run `work` in a process that dies, with no tidying up, before that change to the disk. Gives whether it died."""
    if process := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(process, 0)[1]) == 9
    steps = itertools.count()

    def dying(change):
        return lambda *names, **keywords: os._exit(9) if next(steps) == step else change(*names, **keywords)

    try:
        for name in ("rename", "mkdir", "unlink", "rmdir"):
            setattr(os, name, dying(getattr(os, name)))
        work()
    finally:
        os._exit(0)


def version(out, age, keep_earlier=False):
    with whole_folder(out, keep_earlier=keep_earlier) as staged:
        (staged / "cameras").mkdir()
        for name in ("report.json", "cameras/images.txt", age):
            (staged / name).write_text(f'{{"version": 1, "age": "{age}"}}')


def tree(folder):
    return {path.relative_to(folder): path.is_file() and path.read_text() for path in folder.rglob("*")}


needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


@needs_fork
@pytest.mark.parametrize("keep_earlier", [False, True])
def test_after_a_kill_at_any_instant_the_next_reader_finds_one_whole_result(tmp_path, keep_earlier):
    version(model := tmp_path / "model", "old")
    (model / "notes").write_text("mine")
    whole, seen = {"old": tree(shutil.copytree(model, tmp_path / "old"))}, set()
    version(model, "new", keep_earlier)
    whole["new"] = tree(model)
    for step in itertools.count():
        out = shutil.copytree(tmp_path / "old", tmp_path / str(step))
        if not killed_at(step, lambda out=out: version(out, "new", keep_earlier)):
            break
        killed_at(step % 5, lambda out=out: put_right(out))
        seen.add(age := read_report(out)["age"])
        assert tree(out) == whole[age]
    assert seen == {"old", "new"}


@needs_fork
def test_a_later_run_removes_a_killed_ones_folder_but_not_a_living_ones(tmp_path):
    with whole_folder(tmp_path / "living") as staged:
        assert killed_at(3, lambda: version(tmp_path / "killed", "old"))
        assert len(list(tmp_path.iterdir())) == 2
        version(tmp_path / "later", "new")
        (staged / "model").touch()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["later", "living"]


def test_a_swap_that_was_cut_off_does_not_replace_a_later_result(tmp_path):
    version(out := tmp_path / "out", "new")
    before = tree(out)
    version(tmp_path / "staged", "stale")
    (out / ".turnscan-0123abcd/earlier").mkdir(parents=True)
    (out / ".turnscan-0123abcd/earlier/report.json").touch()
    (tmp_path / "staged").rename(out / ".turnscan-0123abcd/result")
    put_right(out)
    assert tree(out) == before


def test_a_result_with_a_folder_in_it_is_replaced_file_by_file(tmp_path):
    def write_cameras(*folders):
        with whole_folder(tmp_path) as staged:
            for folder in folders:
                (staged / folder).mkdir()
                (staged / folder / "images.txt").write_text(str(len(folders)))

    write_cameras("cameras", "cameras-flipped")
    (tmp_path / "cameras/notes").write_text("mine")
    write_cameras("cameras")
    assert content(tmp_path / "cameras") == {"images.txt": "1", "notes": "mine"}
    assert not (tmp_path / "cameras-flipped").exists()
