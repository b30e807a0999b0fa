import numpy as np
import pytest
from PIL import Image

from acquisition.errors import InputError
from turnscan.exchange.pfm import read_pfm, write_pfm
from turnscan.exchange.ply import write_ply
from turnscan.exchange.reading import read_cloud
from turnscan.exchange.stl import write_stl

POINTS = np.random.default_rng(0).integers(-400, 400, (30, 3)) / 8  # exact in single precision and in text
COLOURS = np.random.default_rng(1).integers(0, 256, (30, 3)).astype(np.uint8)
NORMALS = POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True)
CORNERS = np.array([[0, 0, 0], [10, 0, 0], [10, 10, 0], [0, 10, 0], [5, 5, 8.0]])
PYRAMID = [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4], [3, 2, 1, 0]]
TRIANGLES = np.array([*PYRAMID[:4], [3, 2, 1], [3, 1, 0]])


def rows(values, between=" "):
    return "".join(between.join(map(str, row)) + "\n" for row in np.asarray(values, object).tolist())


def saved(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def pyramid_ply(encoding):
    header = (
        f"ply\nformat {encoding} 1.0\nelement vertex 5\nproperty double x\nproperty double y\nproperty double z\n"
        "element face 5\nproperty list uchar int vertex_indices\nend_header\n"
    ).encode()
    if encoding == "ascii":
        return header + (rows(CORNERS) + rows([[len(face), *face] for face in PYRAMID])).encode()
    order = "<" if "little" in encoding else ">"
    faces = b"".join(bytes([len(face)]) + np.array(face, order + "i4").tobytes() for face in PYRAMID)
    return header + CORNERS.astype(order + "f8").tobytes() + faces


def pcd(encoding):
    header = f"VERSION .7\nFIELDS x y z rgb\nSIZE 4 4 4 4\nTYPE F F F U\nPOINTS 30\nDATA {encoding}\n".encode()
    packed = COLOURS.astype(int) @ [65536, 256, 1]
    if encoding == "ascii":
        return header + rows([[*point, colour] for point, colour in zip(POINTS, packed, strict=True)]).encode()
    table = np.column_stack([POINTS.astype("<f4").view("<u4"), packed.astype("<u4")])
    if encoding == "binary":
        return header + table.tobytes()
    plain = table.T.tobytes()
    runs = b"".join(b"\x1f" + plain[start : start + 32] for start in range(0, len(plain), 32))
    return header + np.array([len(runs), len(plain)], "<u4").tobytes() + runs


MESHES = {
    "text.ply": pyramid_ply("ascii"),
    "notepad.ply": pyramid_ply("ascii").decode().replace("\n", "\r\n").encode("utf-16"),
    "little.ply": pyramid_ply("binary_little_endian"),
    "big.PLY": pyramid_ply("binary_big_endian"),
    "quads.obj": "".join(f"v {rows([corner])}" for corner in CORNERS)
    + "".join("f " + " ".join(f"{corner - 5}//1" for corner in face) + "\n" for face in PYRAMID),
    "text.stl": "solid a\n"
    + "".join("facet\n" + "".join(f"vertex {rows([corner])}" for corner in CORNERS[face]) for face in TRIANGLES)
    + "endsolid a\n",
}
PAINTED = np.column_stack([POINTS.astype(object), COLOURS])
CLOUDS = {
    "text.pcd": pcd("ascii"),
    "binary.pcd": pcd("binary"),
    "compressed.pcd": pcd("binary_compressed"),
    "plain.xyz": rows(PAINTED),
    "normals.xyz": rows(np.column_stack([PAINTED, NORMALS]), "\t"),
    "two scans.pts": "".join("15\n" + rows(np.insert(half, 3, 7, axis=1)) for half in np.split(PAINTED, 2)),
    "Größe.csv": ("Birne Größe 2\n\nB;G;R;Z;Y;X\n" + rows(PAINTED[:, ::-1], ";").replace(".", ",")).encode("cp1252"),
    "excel.csv": ("x,y,z,red,green,blue\n" + rows(PAINTED, ",") + ",,,,,\n").encode("utf-16"),
    "numbered.txt": rows(np.column_stack([np.arange(30), PAINTED])),
}


@pytest.mark.parametrize("name", CLOUDS)
def test_clouds_read_alike(tmp_path, name):
    cloud = read_cloud(saved(tmp_path, name, CLOUDS[name]))
    assert np.array_equal(cloud.points_mm, POINTS) and np.array_equal(cloud.colours, COLOURS)


@pytest.mark.parametrize("name", MESHES)
def test_meshes_read_alike(tmp_path, name):
    mesh = read_cloud(saved(tmp_path, name, MESHES[name]))
    assert len(mesh.points_mm) == 5 and np.array_equal(mesh.points_mm[mesh.faces], CORNERS[TRIANGLES])


def test_compressed_pcd_may_refer_back(tmp_path):
    header = b"FIELDS x y z\nSIZE 1 1 1\nTYPE U U U\nPOINTS 12\nDATA binary_compressed\n"
    runs = bytes([11, *range(12), 0b001_00000, 11, 0b111_00000, 12, 2])
    cloud = read_cloud(saved(tmp_path, "a.pcd", header + np.array([len(runs), 36], "<u4").tobytes() + runs))
    assert cloud.points_mm.tolist() == [[index, index % 3, index % 3] for index in range(12)]


def test_another_library_reads_what_we_write(tmp_path):
    trimesh = pytest.importorskip("trimesh")
    write_stl(tmp_path / "a.stl", CORNERS, TRIANGLES)
    write_ply(tmp_path / "a.ply", CORNERS, faces=TRIANGLES, face_colours=COLOURS[:6], scalars={"seen": np.ones(5)})
    for name in ("a.stl", "a.ply"):
        mesh = trimesh.load(tmp_path / name)
        assert mesh.is_watertight and mesh.volume == pytest.approx(800 / 3)
        assert len(read_cloud(tmp_path / name).faces) == 6
    assert np.array_equal(mesh.visual.face_colors[:, :3], COLOURS[:6])


@pytest.mark.parametrize("seed", range(10))
def test_written_points_come_back_without_gaps_and_repeats_at_any_distance(tmp_path, seed):
    random = np.random.default_rng(seed)
    points = POINTS + random.normal(size=3) * 10.0**seed
    order = np.r_[np.arange(30), random.integers(0, 30, 9)]
    spoilt = points[order]
    spoilt[-2:, random.integers(3)] = np.nan, np.inf
    write_ply(tmp_path / "a.ply", spoilt, normals=NORMALS[order], colours=COLOURS[order])
    cloud = read_cloud(tmp_path / "a.ply")
    assert np.abs(cloud.points_mm - points).max() < 1e-3
    assert np.allclose(cloud.normals, NORMALS) and np.array_equal(cloud.colours, COLOURS)
    assert "2 points with no finite" in cloud.warnings[0] and "7 duplicate" in cloud.warnings[1]


@pytest.mark.parametrize("name", [*CLOUDS, *MESHES])
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, name):
    random = np.random.default_rng(0)
    whole = saved(tmp_path, name, (CLOUDS | MESHES)[name]).read_bytes()
    for _ in range(25):
        damaged = np.frombuffer(whole, "u1")[: random.integers(len(whole) // 2, 2 * len(whole))].copy()
        damaged[random.integers(len(damaged), size=2)] = random.integers(256, size=2)
        try:
            assert np.isfinite(read_cloud(saved(tmp_path, name, damaged.tobytes())).points_mm).all()
        except InputError as error:
            assert name in str(error)


def test_metres_are_recognised_and_said(tmp_path):
    path = saved(tmp_path, "a.xyz", rows(POINTS / 1000))
    assert np.allclose(read_cloud(path).points_mm, POINTS) and "metres" in read_cloud(path).warnings[0]
    assert np.allclose(read_cloud(path, unit_mm=1).points_mm, POINTS / 1000)
    stated = read_cloud(saved(tmp_path, "a.csv", "X (cm),Y (cm),Z (cm)\n" + rows(POINTS / 10, ",")))
    assert np.allclose(stated.points_mm, POINTS) and not stated.warnings


def test_a_stray_point_does_not_hide_the_metres(tmp_path):
    points = np.r_[POINTS, POINTS + 1, [[9000, 0, 0]]]
    assert np.allclose(read_cloud(saved(tmp_path, "a.xyz", rows(points / 1000))).points_mm, points)


@pytest.mark.parametrize("seed", range(40))
def test_a_table_reads_alike_however_it_was_saved(tmp_path, seed):
    random = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    points = (random.normal(size=(25, 3)) * 30 + random.normal(size=3) * 10.0 ** random.integers(7)).round(4)
    between, style, headed = one_of(" ", "   ", ",", ", ", ";", "\t"), one_of(".4f", "+.4f", ".14e"), one_of(0, 1)
    order = random.permutation(4) if headed else range(4)
    table = [[format(value, style) for value in row] for row in np.c_[points, random.random(25)][:, order]]
    lines = [between.join(row).replace(".", "." if "," in between else one_of(".", ",")) for row in table]
    lines.insert(random.integers(25), "")
    names = one_of("x y z Stärke", "X Y Z Intensity", '"X(mm)" "Y(mm)" "Z(mm)" "Q"').split()
    header = [one_of("", "//", "# ") + between.join(names[column] for column in order)] * headed
    text = one_of("\n", "\r\n", "\r").join([*one_of([], ["Größe der Birne"], ["# scan 3", ""]), *header, *lines, ""])
    content = text.encode(one_of("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"))
    cloud = read_cloud(saved(tmp_path, one_of("a.xyz", "a.CSV", "梨 1.txt"), content))
    assert np.abs(cloud.points_mm - points).max() < 1e-6 and not cloud.warnings


def test_a_damaged_first_point_is_not_passed_off_as_a_title(tmp_path):
    cloud = read_cloud(saved(tmp_path, "a.xyz", "?1.5 2.5 3.5\n" + rows(POINTS)))
    assert len(cloud.points_mm) == 30 and "line 1" in cloud.warnings[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(("name", "word"), [("a.xyz", "1"), ("a.obj", "v"), ("a.obj", " f"), ("a.stl", "facet vertex")])
def test_too_long_a_text_is_refused_before_it_is_parsed(tmp_path, monkeypatch, name, word, encoding):
    monkeypatch.setattr("turnscan.exchange.cloud.MAX_POINTS", 10)
    with pytest.raises(InputError, match="limit of 10"):
        read_cloud(saved(tmp_path, name, (f"{word}\tnot parsed\r" * 12).encode(encoding)))


def test_arrays_of_points_read_alike(tmp_path):
    wide = np.tile(np.c_[POINTS, NORMALS, COLOURS], (4, 1))
    for array in (POINTS, POINTS.T, POINTS.reshape(5, 6, 3), POINTS[None], wide[:30, :6], wide):
        np.save(tmp_path / "a.npy", array)
        cloud = read_cloud(tmp_path / "a.npy")
        assert np.array_equal(cloud.points_mm, POINTS) and cloud.measured is None
    assert np.allclose(cloud.normals, NORMALS) and np.array_equal(cloud.colours, COLOURS)


@pytest.mark.parametrize(
    ("kind", "mark"), [("f4", np.nan), ("f4", -3.4e38), ("f8", -9999), ("u2", 65535), ("i2", -32768)]
)
def test_the_usual_marks_of_an_empty_pixel_are_known(tmp_path, kind, mark):
    depth = np.full((9, 12), 500, kind)
    depth[2, 3] = mark
    np.save(tmp_path / "a.npy", depth)
    assert np.array_equal(read_cloud(tmp_path / "a.npy").measured, depth == 500)


def test_an_8_bit_range_image_is_doubted(tmp_path):
    Image.fromarray(np.full((9, 12), 50, np.uint8)).save(tmp_path / "a.png")
    assert "256 levels" in read_cloud(tmp_path / "a.png", pixel_mm=1).warnings[0]


def test_range_images_read_alike(tmp_path):
    depth = np.random.default_rng(0).integers(300, 60000, (9, 12)).astype(np.uint16)
    depth[2, 3] = 0
    floats = np.where(depth, depth, np.inf).astype(np.float32)
    write_pfm(tmp_path / "a.pfm", floats)
    assert np.array_equal(read_pfm(tmp_path / "a.pfm"), floats)
    np.save(tmp_path / "a.npy", floats)
    for name, values in {"a.png": depth, "a.tif": depth, "floats.tiff": floats}.items():
        Image.fromarray(values).save(tmp_path / name)
    for path in tmp_path.iterdir():
        cloud = read_cloud(path, unit_mm=0.5, pixel_mm=2)
        assert np.array_equal(cloud.measured, depth > 0) and cloud.metric
        assert cloud.points_mm[-1].tolist() == [22, 16, depth[-1, -1] / 2]
        assert not read_cloud(path).metric


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.ply", MESHES["little.ply"][:-40], "cut off"),
        ("a.ply", MESHES["text.ply"][:-70], "cut off"),
        ("a.pcd", CLOUDS["binary.pcd"][:-9], "cut off"),
        ("a.pts", "31\n" + rows(POINTS), "cut off"),
        ("a.stl", MESHES["text.stl"][:-30], "cut off"),
        ("a.pfm", b"Pf\n20 20\n-1\n1234", "cut off"),
        ("a.ply", MESHES["little.ply"].replace(b"vertex 5", b"vertex 5000000000"), "limit"),
        ("a.pcd", CLOUDS["binary.pcd"].replace(b"POINTS 30", b"POINTS 300000000"), "limit"),
        ("a.pcd", CLOUDS["compressed.pcd"].replace(b"POINTS", b"COUNT 1 1 1 90000000\nPOINTS"), "limit"),
        ("a.stl", bytes(80) + (20_000_000).to_bytes(4, "little"), "limit"),
        ("a.pfm", b"Pf\n90000 90000\n-1\n", "limit"),
        ("a.obj", MESHES["quads.obj"] + "f 1 2 9\n", "not among its 5"),
        ("a.xyz", rows(POINTS) + "1 2 three\n", "line 31"),
        ("a.xyz", rows(POINTS[:, :2]), "x, y and z"),
        ("a.csv", "x,y,w\n" + rows(POINTS, ","), "no z column"),
        ("a.xyz", "", "empty"),
        ("a.las", "LASF", ".ply"),
    ],
    ids=lambda value: value if len(value) < 16 else "",
)
def test_refusals_name_the_file_and_the_cause(tmp_path, name, content, cause):
    with pytest.raises(InputError) as refusal:
        read_cloud(saved(tmp_path, name, content))
    assert name in str(refusal.value) and cause in str(refusal.value).replace(str(tmp_path), "")
