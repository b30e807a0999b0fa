from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.errors import InputError
from tests.acquisition.test_text import seeded
from turnscan.rig.settings import KINDS, Settings, load_settings, save_settings

FILE = Path("turnscan.toml")
REAL = (
    '# The bench\nturntable = "grbl"\nport = "COM3"  # left socket\ncamera = 0\ndegrees_per_unit = -2\nrig = "é.json"\n'
)
REAL_SETTINGS = Settings(turntable="grbl", port="COM3", camera="0", degrees_per_unit=-2, rig=Path("é.json"))

pytestmark = pytest.mark.usefixtures("run")  # for its empty working and settings folders


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["turnscan.toml", "turnscan.toml.txt"])
def test_a_file_saved_by_notepad_is_read(encoding, name):
    Path(name).write_text(REAL, encoding=encoding, newline="\r\n")
    assert load_settings() == REAL_SETTINGS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('prot = "COM3"', 'unknown key, "prot". Did you mean "port"'),
        ("version = 2\nnovelty = 1", "format version 2"),
        ('version = "1"', '"version" must be a whole number'),
        ('baud = "fast"', '"baud" must be a whole number'),
        ('turntable = "gbrl"', "must be one of"),
        ("degrees_per_unit = 0", "cannot be 0"),
        ("settle_s = nan", "cannot be nan"),
        ("speed_deg_s = -1", "must be from"),
        ("width = 640", "both width and height"),
        ("port = COM3", "not valid TOML.*line 1.*quotes"),
        (r'rig = "C:\Users\rig.json"', "single quotes"),
        (r'rig = "D:\new\rig.json"', "single quotes"),
        ('[turntable]\nport = "COM3"', "has a section"),
    ],
)
def test_a_mistake_is_named_with_its_file(text, message):
    FILE.write_text(text)
    with pytest.raises(InputError, match=f"turnscan.toml.*{message}"):
        load_settings()


@seeded
@given(
    key=st.sampled_from([*KINDS, "version"]),
    value=st.text('01.-e"~x /[]', max_size=6)
    | st.sampled_from(["inf", "true", "2024-05-01", '"~no-one/a"', "9" * 400]),
)
def test_a_value_is_refused_by_name_or_survives_saving(key, value):
    FILE.write_text(f"{key}\N{NO-BREAK SPACE}= {value}", encoding="utf-8")
    try:
        read = load_settings()
    except InputError as error:
        assert "turnscan.toml" in str(error)
    else:
        FILE.unlink()
        save_settings(read)
        assert replace(load_settings(), rig=None) == replace(read, rig=None)


def test_the_working_folder_comes_before_the_users_and_flags_before_both(tmp_path):
    users = tmp_path / "settings" / "turnscan" / FILE
    users.parent.mkdir(parents=True)
    users.write_text(REAL, encoding="utf-8")
    assert load_settings(port="COM4") == replace(REAL_SETTINGS, port="COM4", rig=users.with_name("é.json"))
    assert save_settings(load_settings(port="sim://horus")) == FILE  # the user's real rig stays as it is
    assert load_settings() == Settings(port="sim://horus")


def test_what_was_measured_on_one_device_is_not_used_for_another():
    FILE.write_text(REAL, encoding="utf-8")
    assert load_settings(camera="simulated:apple") == Settings(camera="simulated:apple")
    assert load_settings(turntable="marlin").degrees_per_unit is None
    assert load_settings(turntable="hand").port is None
    assert load_settings(turntable="Turn {degrees}") == Settings("Turn {degrees}", camera="0", rig=Path("é.json"))
    FILE.write_text('turntable = "turn {degrees}"\ndegrees_per_unit = -1')
    assert load_settings(turntable="turn {degrees}").degrees_per_unit == -1
    assert load_settings(port="COM3") == Settings(port="COM3")
    FILE.write_text('port = "sim://grbl"\ndegrees_per_unit = 28.125\nrig = "rig.json"')
    assert load_settings(port="COM3") == Settings(port="COM3")
    assert load_settings(port="sim://marlin") == Settings(port="sim://marlin")
    assert load_settings(port="sim://grbl?fault=slip", camera="simulated:peach").degrees_per_unit == 28.125


def test_saving_keeps_comments_and_reads_back():
    FILE.write_text(REAL, encoding="utf-16")
    changed = replace(REAL_SETTINGS, degrees_per_unit=None, camera='"C:\\a b\\shoot" {file}', rig=Path("sub/rig.json"))
    save_settings(changed)
    assert load_settings() == changed
    assert {"# The bench", 'port = "COM3"  # left socket', "version = 1"} <= set(FILE.read_text().splitlines())
