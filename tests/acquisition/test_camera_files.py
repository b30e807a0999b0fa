"""Each writer follows its program's own conventions, and the views that are read must project as the rig does."""

import json
import struct
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from acquisition.errors import InputError
from acquisition.recorded import read_scan
from acquisition.rig_file import read_own_rig_file, read_rig_file
from calibration.geometry.camera import Camera, View, turn
from matching.views.photo import Photo
from tests.acquisition.test_recorded import ANGLES_DEG, NAMES, POINTS, assert_views, write_images
from tests.calibration.scenes import rig_at

WIDTH, HEIGHT = 80, 60
MATRIX = np.array([[120, 0, 41.5], [0, 123, 27.0], [0, 0, 1]])
RIG = rig_at(camera=Camera(WIDTH, HEIGHT, MATRIX, np.array([-0.1, 0.05, 0.002, -0.004, 0.03])))
PINHOLE = rig_at(camera=Camera(WIDTH, HEIGHT, MATRIX))
(FX, _, CX), (_, FY, CY), _ = MATRIX.tolist()
K1, K2, P1, P2, K3 = RIG.camera.distortion.tolist()


@pytest.fixture
def folder(tmp_path):
    write_images(tmp_path)
    return tmp_path


def poses_in_metres():
    poses = [RIG.view(angle_deg).camera_from_object for angle_deg in ANGLES_DEG]
    return [(name, pose.rotation, pose.translation_mm / 1000) for name, pose in zip(NAMES, poses, strict=True)]


def words(*values):
    return " ".join(str(value) for part in values for value in np.ravel(part).tolist())


def middlebury(folder):
    lines = [words(name, RIG.camera.matrix, rotation, shift) for name, rotation, shift in poses_in_metres()]
    (folder / "a_par.txt").write_text("\n".join(["4", *lines[::-1]]))
    return folder / "a_par.txt", PINHOLE


def opencv(folder, suffix=".xml"):
    storage = cv2.FileStorage(str(folder / f"a{suffix}"), cv2.FILE_STORAGE_WRITE)
    for number, (_, rotation, shift) in enumerate(poses_in_metres()):
        storage.write(f"view{9 - number}", (-2) ** number * RIG.camera.matrix @ np.column_stack([rotation, shift]))
    storage.release()
    return folder / f"a{suffix}", PINHOLE


def colmap(folder, binary=False, names=NAMES):
    (model := folder / "sparse" / "0").mkdir(parents=True)
    lens = [FX, FY, CX + 0.5, CY + 0.5, *RIG.camera.distortion, 0, 0, 0]
    poses = [[*np.roll(Rotation.from_matrix(r).as_quat(), 1), *t] for _, r, t in poses_in_metres()]
    named = list(zip(names, poses, strict=True))
    if binary:
        (model / "cameras.bin").write_bytes(struct.pack("<QIiQQ12d", 1, 7, 6, WIDTH, HEIGHT, *lens))
        rows = [struct.pack("<I7dI", 1, *pose, 7) + name.encode() + struct.pack("<xQ24x", 1) for name, pose in named]
        (model / "images.bin").write_bytes(struct.pack("<Q", len(rows)) + b"".join(rows))
    else:
        (model / "cameras.txt").write_text(f"# one camera\n7 FULL_OPENCV {WIDTH} {HEIGHT} {words(lens)}\n")
        (model / "images.txt").write_text("".join(f"1 {words(pose)} 7 images/{name}\n\n" for name, pose in named))
    return model, RIG


def nerfstudio(folder, per_frame=False):
    lens = {"fl_x": FX, "fl_y": FY, "cx": CX + 0.5, "cy": CY + 0.5, "w": WIDTH, "h": HEIGHT}
    lens |= {"k1": K1, "k2": K2, "k3": K3, "p1": P1, "p2": P2}
    frames = []
    for name, (right, down, forward), shift in poses_in_metres():
        centre = -shift @ [right, down, forward]
        matrix = [*np.column_stack([right, -down, -forward, centre]).tolist(), [0, 0, 0, 1]]
        frames.append({"file_path": f"./images/{name}", "transform_matrix": matrix, **(lens if per_frame else {})})
    data = {"camera_model": "OPENCV", **({} if per_frame else lens), "frames": frames}
    (folder / "transforms.json").write_text(json.dumps(data))
    return folder / "transforms.json", RIG


def meshroom(folder, version="1.2.6"):
    centred = {"principalPoint": [CX - WIDTH / 2, CY - HEIGHT / 2], "sensorWidth": WIDTH / 10}
    lens = {
        "1.2.0": {"type": "brown", "pxFocalLength": [FX, FY], "principalPoint": [CX, CY]},
        "1.2.4": {"type": "brown", "focalLength": FX / 10, "pixelRatio": FX / FY, **centred},
        "1.2.6": {"type": "brown", "focalLength": FX / 10, "pixelRatio": FY / FX, **centred},
        "1.2.12": {
            "type": "pinhole",
            "distortionType": "brown",
            "focalLength": FY / 10,
            "pixelRatio": FY / FX,
            **centred,
        },
    }[version]
    lens |= {"intrinsicId": 5, "width": WIDTH, "height": HEIGHT, "distortionParams": [K1, K2, K3, P1, P2]}
    views, poses = [{"viewId": 99, "poseId": 99, "intrinsicId": 5, "path": "unplaced.png"}], []
    for number, (name, rotation, shift) in enumerate(poses_in_metres()):
        views.append({"viewId": number, "poseId": number, "intrinsicId": 5, "path": f"C:/scans/pear/{name}"})
        transform = {"rotation": rotation.ravel(order="F").tolist(), "center": (-rotation.T @ shift).tolist()}
        poses.append({"poseId": number, "pose": {"transform": transform}})
    data = json.dumps({"version": version.split("."), "views": views, "intrinsics": [lens], "poses": poses})
    (folder / "cameras.sfm").write_text(json.dumps(json.loads(data, parse_float=str, parse_int=str)))
    return folder / "cameras.sfm", RIG


def metashape(folder, in_component=False):
    turn, origin, scale = Rotation.from_rotvec([0.3, -1, 2]).as_matrix(), np.array([1.0, 2, 3]), 0.07
    similarity = (
        f"<transform><rotation>{words(turn)}</rotation><translation>{words(origin)}</translation>"
        f"<scale>{scale}</scale></transform>"
    )
    terms = {"f": FY, "b1": FX - FY, "k1": K1, "k2": K2, "k3": K3, "p1": P2, "p2": P1}
    terms |= {"cx": CX + 0.5 - WIDTH / 2, "cy": CY + 0.5 - HEIGHT / 2}
    lens = f'<resolution width="{WIDTH}" height="{HEIGHT}"/>' + "".join(f"<{key}>{terms[key]}</{key}>" for key in terms)
    cameras = '<camera sensor_id="0" label="unaligned"/>'
    for name, rotation, shift in poses_in_metres():
        matrix = np.column_stack([turn.T @ rotation.T, turn.T @ (-rotation.T @ shift - origin) / scale])
        transform = f"<transform>{words(matrix)} 0 0 0 1</transform>"
        cameras += f'<camera sensor_id="0" component_id="0" label="{Path(name).stem}">{transform}</camera>'
    cameras += f'<camera sensor_id="0" component_id="1" label="apart">{transform}</camera>'
    cameras += f'<camera sensor_id="0" component_id="0" label="off" enabled="false">{transform}</camera>'
    placed = f'<components><component id="0">{similarity}</component></components>' if in_component else similarity
    (folder / "cameras.xml").write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n<document version="2.0.0"><chunk><sensors><sensor id="0" type="frame">'
        f'<calibration class="initial"><f>9</f></calibration><calibration class="adjusted">{lens}</calibration>'
        f"</sensor></sensors><cameras><group>{cameras}</group></cameras>{placed}</chunk></document>"
    )
    return folder / "cameras.xml", RIG


WRITERS = [middlebury, opencv, colmap, nerfstudio, meshroom, metashape]
VARIANTS = [
    (opencv, ".yaml"),
    *((write, True) for write in (colmap, nerfstudio, metashape)),
    *((meshroom, version) for version in ("1.2.0", "1.2.4", "1.2.12")),
]


@pytest.mark.parametrize("case", [*((write,) for write in WRITERS), *VARIANTS])
def test_camera_files(folder, case):
    path, rig = case[0](folder, *case[1:])
    scan = read_scan(folder, cameras=path.relative_to(folder), unit_mm=1000)
    assert_views(scan, rig)
    assert (scan.metric, scan.table_known, scan.rig) == (True, False, None)
    assert not read_scan(folder, cameras=path).metric


@pytest.mark.parametrize("case", [*((write,) for write in WRITERS), *VARIANTS[:2]])
def test_a_cut_off_camera_file_is_refused(folder, case):
    path, _ = case[0](folder, *case[1:])
    file = max(path.iterdir()) if path.is_dir() else path
    whole = file.read_bytes()
    for length in range(0, len(whole) * 3 // 4, 41):
        file.write_bytes(whole[:length])
        with pytest.raises(InputError):
            read_scan(folder, cameras=path)


@pytest.mark.parametrize(
    ("write", "old", "new", "cause"),
    [
        (nerfstudio, "OPENCV", "OPENCV_FISHEYE", "OPENCV_FISHEYE"),
        (nerfstudio, "fl_x", "focal", "lacks 'fl_x'"),
        (meshroom, "brown", "fisheye4", "fisheye4"),
        (meshroom, '"poses"', '"none"', "no cameras with a pose"),
        (metashape, 'type="frame"', 'type="spherical"', "spherical"),
        (metashape, "<k1>", "<k4>90000</k4><k1>", "miss by"),
        (metashape, "document", "page", "OpenCV"),
    ],
)
def test_what_cannot_be_used_is_named(folder, write, old, new, cause):
    path, _ = write(folder)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_scan(folder, cameras=path)


def test_nerfs_own_files_give_only_the_field_of_view(folder):
    path, _ = nerfstudio(folder)
    path.write_text(json.dumps({"camera_angle_x": np.pi / 2, "frames": json.loads(path.read_text())["frames"]}))
    assert read_scan(folder, cameras=path).views[0].camera.matrix[:2].ravel() == pytest.approx(
        [40, 0, 39.5, 0, 40, 29.5]
    )


@pytest.mark.parametrize(
    ("stated", "own", "focals_px"),
    [
        ({"camera_angle_x": np.pi / 2, "camera_angle_y": np.pi / 2}, {}, [40, 30]),
        ({"camera_angle_y": np.pi / 2}, {}, [30, 30]),
        ({"x_fov": 90, "fl_y": 50}, {}, [40, 50]),
        ({"fl_x": 45, "fl_y": 50, "camera_angle_y": 1}, {}, [45, 50]),
        ({"fl_x": 70}, {"camera_angle_x": np.pi / 2}, [40, 40]),
    ],
)
def test_each_axis_has_its_own_length_or_field_of_view(folder, stated, own, focals_px):
    path, _ = nerfstudio(folder)
    path.write_text(json.dumps({**stated, "frames": [one | own for one in json.loads(path.read_text())["frames"]]}))
    assert np.diag(read_scan(folder, cameras=path).views[0].camera.matrix)[:2] == pytest.approx(focals_px)


@pytest.mark.parametrize("scale", [1, 0.5])
@pytest.mark.parametrize("k1", [0, -0.05])
def test_a_window_keeps_the_skew(k1, scale):
    camera = Camera(400, 300, np.array([[500, -20, 200], [0, 500, 150], [0, 0, 1]]), np.array([k1, 0, 0, 0, 0]))
    image = cv2.circle(np.zeros((300, 400, 3), np.uint8), (200, 250), 5, (255, 255, 255), -1)
    window = Photo("a", image, View(camera, turn(0))).window(np.array([150, 200]), np.array([100, 90]), scale)
    dot = cv2.moments(window.grey)
    meant = window.view.project(camera.rays(np.array([200.0, 250.0])))
    assert [dot["m10"] / dot["m00"], dot["m01"] / dot["m00"]] == pytest.approx(meant, abs=0.1)


def test_images_of_one_name_may_lie_in_several_folders(tmp_path):
    for below in ("images/high", "images/low", "images_2/high", "masks/low"):
        (tmp_path / below).mkdir(parents=True)
        write_images(tmp_path / below, names=["1.png", "2.png"])
    write_images(tmp_path, (9, 9), ["preview.png"])
    names = ["high/1.png", "high/2.png", "low/1.png", "low/2.png"]
    scan = read_scan(tmp_path, cameras=colmap(tmp_path, binary=True, names=names)[0], unit_mm=1000)
    assert (scan.names, scan.notes) == (names, ())
    assert scan.images == tuple(tmp_path / "images" / name for name in names)
    assert scan.masks == (None, None, tmp_path / "masks/low/1.png", tmp_path / "masks/low/2.png")
    assert scan.views[3].project(POINTS) == pytest.approx(RIG.view(ANGLES_DEG[3]).project(POINTS))
    (tmp_path / "images").rename(tmp_path / "images_1")
    with pytest.raises(InputError, match="may be"):
        read_scan(tmp_path, cameras=tmp_path)


def lens_file(path, distortion=RIG.camera.distortion, keys=("camera_matrix", "distortion_coefficients"), **others):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for key, value in {keys[0]: MATRIX, keys[1]: np.array([distortion]), **others}.items():
        storage.write(key, value)
    storage.release()
    return path


@pytest.mark.parametrize("suffix", [".yml", ".xml", ".json"])
@pytest.mark.parametrize("count", [4, 5, 8, 14])
def test_opencvs_calibration_is_a_lens(tmp_path, suffix, count):
    distortion = np.array([K1, K2, P1, P2, K3, 0.2, 0.1, 0.05, *[0] * 6][:count])
    path = lens_file(tmp_path / f"a{suffix}", distortion, image_width=80, image_height=60)
    stored, rays = read_rig_file(path), RIG.view(0).camera_from_object.apply(POINTS)
    meant = cv2.projectPoints(rays, np.zeros(3), np.zeros(3), MATRIX, distortion)[0][:, 0]
    assert stored.rig is None and stored.camera.project(rays) == pytest.approx(meant, abs=1e-3)
    with pytest.raises(InputError):  # so `calibrate` does not write over it
        read_own_rig_file(path)


def test_a_lens_without_a_size_takes_that_of_images_which_suit_it(folder):
    path = lens_file(folder / "a.yaml", keys=("mtx", "distCoeffs"))
    assert np.array_equal(read_scan(folder, rig=path).camera.matrix, MATRIX)
    write_images(folder, (40, 30))
    with pytest.raises(InputError, match="Add image_width"):
        read_scan(folder, rig=path)


@pytest.mark.parametrize("flow", [False, None, True])
@pytest.mark.parametrize("form", [np.ndarray.tolist, np.array, np.asfortranarray, np.float32])
def test_a_lens_that_python_dumped(tmp_path, form, flow):
    distortion = np.array([[K1, K2, 1e-05, P2, K3]])
    lens = {"camera_matrix": form(MATRIX), "dist_coeff": form(distortion), "size": (80, 60), "fisheye_model": False}
    (tmp_path / "a.yaml").write_text(yaml.dump(lens, default_flow_style=flow))
    camera = read_rig_file(tmp_path / "a.yaml").camera
    assert np.array_equal(camera.matrix, MATRIX) and camera.distortion == pytest.approx(distortion[0])


@pytest.mark.parametrize("text", ["k: !!python/name:os.getcwd\nd: 0a", "k: &a [*a]\nd: 0a", "k: [1,\n"])
def test_yaml_that_holds_no_lens_is_refused_by_name(tmp_path, text):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=r"a\.yaml"):
        read_rig_file(tmp_path / "a.yaml")


@pytest.mark.parametrize("name", ["narrow_stereo/left", "0a12", "046d_0825", "3d-cam", "''"])
def test_a_lens_of_ros(tmp_path, name):
    text = (
        f"camera_name: {name}\n"
        f"image_width: 80\nimage_height: 60\ncamera_matrix:\n  rows: 3\n  cols: 3\n  data: {MATRIX.ravel().tolist()}\n"
        f"distortion_model: plumb_bob\ndistortion_coefficients:\n  rows: 1\n  cols: 5\n  data: {[K1, K2, P1, P2, K3]}"
    )
    (tmp_path / "ost.yaml").write_text(text)
    assert np.array_equal(read_rig_file(tmp_path / "ost.yaml").camera.distortion, RIG.camera.distortion)
    (tmp_path / "ost.yaml").write_text(text.replace("plumb_bob", "equidistant"))
    with pytest.raises(InputError, match="equidistant"):
        read_rig_file(tmp_path / "ost.yaml")


def test_a_rig_file_may_have_four_coefficients(tmp_path):
    lens = {"width": 80, "height": 60, "matrix": MATRIX.tolist(), "distortion": [K1, K2, P1, P2]}
    (tmp_path / "rig.json").write_text(json.dumps({"version": 1, "camera": lens}))
    assert read_rig_file(tmp_path / "rig.json").camera.distortion.tolist() == [K1, K2, P1, P2, 0]
