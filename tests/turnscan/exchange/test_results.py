import shutil

import pytest

from turnscan import InputError
from turnscan.exchange.results import whole_folder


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
