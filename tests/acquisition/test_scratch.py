import os

from acquisition.scratch import scratch_folder


def test_a_scratch_folder_is_as_open_as_any_other_and_goes_away(tmp_path):
    (plain := tmp_path / "plain").mkdir()
    with scratch_folder(tmp_path) as scratch:
        (scratch / "file").touch()
        assert scratch.stat().st_mode == plain.stat().st_mode
    assert list(tmp_path.iterdir()) == [plain]


def test_another_computers_folder_stays_until_it_is_old(tmp_path):
    (folder := tmp_path / ".turnscan-0123abcd").mkdir()
    (folder / "lock").write_text("another computer")
    with scratch_folder(tmp_path):
        assert folder.exists()
    os.utime(folder, (0, 0))
    with scratch_folder(tmp_path):
        assert not folder.exists()
