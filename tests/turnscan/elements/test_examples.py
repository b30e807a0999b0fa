import shutil
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.spheres import RADIUS_MM, cooling_ratios, shrinkage_ratio
from examples import cool, press

pytest.importorskip("netgen", reason="needs the extra `cad`")
pytest.importorskip("matplotlib", reason="needs the extra `examples`")
pytestmark = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")


@pytest.fixture(scope="module")
def ball(tmp_path_factory):
    return press.sphere(tmp_path_factory.mktemp("ball"), RADIUS_MM)


def columns(path):
    table = np.genfromtxt(path, delimiter=",", names=True)
    assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    return {name: table[name] for name in table.dtype.names}


@pytest.mark.slow
def test_a_pressed_sphere_follows_hertz(ball, tmp_path):
    press.main([str(ball), "--out", str(tmp_path), "--size-mm", "20", "--steps", "1", "--flesh-mpa", "5"])
    plain = columns(tmp_path / "force.csv")
    hertz = 4 / 3 * 5 / (1 - 0.3**2) * RADIUS_MM**0.5 * (RADIUS_MM * press.SQUEEZE) ** 1.5
    assert plain["hertz_n"] == pytest.approx([0, hertz], rel=0.002)
    assert plain["force_n"] == pytest.approx([0, hertz], rel=0.1)


@pytest.mark.slow
def test_layers_of_one_material_press_like_the_plain_mesh(ball, tmp_path):
    plain = press.Study(skin_mpa=4, core_mpa=4, along="1,2,2", travel_mm=6, size_mm=20, steps=1)
    forces = [press.press(ball, tmp_path, study)["force_n"] for study in (plain, replace(plain, skin_mm=0.5, core=0.1))]
    assert forces[1] == pytest.approx(forces[0], rel=0.03) and forces[0][1] > 150  # Hertz's is 167 N


@pytest.mark.slow
def test_a_stiff_skin_under_pressure_follows_lame(ball, tmp_path):
    study = press.Study(skin_mm=1, skin_mpa=100, size_mm=15)  # without its skin it would shrink twice as far
    assert shrinkage_ratio(ball, tmp_path, study) == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_a_cooling_sphere_follows_the_series(ball, tmp_path):
    options = ["--size-mm", "20", "--skin-mm", "0.5", "--core", "0.1", "--steps", "8", "--minutes", "45"]
    cool.main([str(ball), "--out", str(tmp_path), *options])
    found = columns(tmp_path / "temperature.csv")
    assert cooling_ratios(found, cool.Study()) == pytest.approx(1, abs=0.02) and found["core_c"][-1] < 13


@pytest.mark.parametrize(
    ("example", "options", "cause"), [(press, ["--along", "up"], "thickness"), (cool, ["--core", "2"], "share")]
)
def test_a_bad_option_is_named(ball, tmp_path, example, options, cause):
    with pytest.raises(SystemExit, match=cause):
        example.main([str(ball), "--out", str(tmp_path), *options])
