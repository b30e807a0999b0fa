"""What the simulated camera looks at, and from where."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibration.geometry.camera import Camera, Pose, Rig, turn
from hardware.simulated import shapes
from hardware.simulated.skin import LIGHTS, Paint
from modelling.mesh import Mesh

FRUITS = tuple(shapes.FRUIT_PROFILES)
SUBJECTS = (*FRUITS, "part", "none")
BACKGROUNDS = ("dark", "clutter", "white")
CUT_OUT = "cut-out"  # neither room nor table, as a program leaves a picture that removes them
STAND_RADIUS_MM, PIN_RADIUS_MM = 15.0, 1.5
FIELD_MM = 165.0  # what the image's shorter side spans at the table's axis


@dataclass(frozen=True, eq=False)
class Printout:
    """A printed picture. Its frame starts at the picture's middle: x right, y down, and z into the paper."""

    picture: np.ndarray  # (height, width) uint8
    px_per_mm: float
    pose: Pose  # object_from_sheet, or table_from_sheet if it is held
    held: bool = False  # in the hand, so it does not turn

    @staticmethod
    def lying(picture: np.ndarray, px_per_mm: float, *, thickness_mm: float = 0.0) -> "Printout":
        """Face up on the table, a little askew and off centre."""
        return Printout(picture, px_per_mm, turn(8) @ Pose(np.diag([1.0, -1, -1]), np.array([3, -2, thickness_mm])))

    @staticmethod
    def in_hand(picture: np.ndarray, px_per_mm: float, rig: Rig, *, seed: int) -> "Printout":
        """Shown to the camera. Successive seeds tilt it every way and go round the frame."""
        random, camera = np.random.default_rng(seed), rig.camera
        tilt = np.radians(random.uniform(20, 40))
        tip = Pose(
            np.array([[1, 0, 0], [0, np.cos(tilt), -np.sin(tilt)], [0, np.sin(tilt), np.cos(tilt)]]), np.zeros(3)
        )
        attitude = turn(97 * seed) @ tip @ turn(random.uniform(-25, 25) - 97 * seed)
        size_px = np.array([camera.width, camera.height])
        depth_mm = camera.focal_px * np.max(picture.shape[::-1] / size_px) / px_per_mm / random.uniform(0.65, 0.85)
        middle_px = size_px * (0.5 + 0.15 * turn(137.5 * seed).rotation[:2, 0])
        camera_from_sheet = Pose(attitude.rotation, depth_mm * camera.rays(middle_px))
        return Printout(picture, px_per_mm, rig.camera_from_table.inverse() @ camera_from_sheet, held=True)


@dataclass(frozen=True, eq=False)
class Scene:
    """A subject on the table, in a room. The seed fixes the subject's shape and every texture."""

    subject: str = "pear"  # one of SUBJECTS
    seed: int = 0
    place_mm: tuple[float, float] = (3.0, -2.0)  # of the subject's middle, from the axis
    contrast: float = 1.0  # of the skin's texture; 0 is plain
    gloss: float = 0.15  # 0 is matt, 1 is waxed
    background: str = "dark"  # one of BACKGROUNDS, or CUT_OUT
    stalk: bool = False
    stand_mm: float = 0.0  # the height of a cap under the subject
    pin_mm: float = 0.0  # or of a pin
    sheet: Printout | None = None
    pale: bool = False  # a cream skin, next to the white background's colour
    card: bool = False  # a colour card that stands still behind the table
    light: str = "studio"  # one of LIGHTS
    paint: Paint | None = None  # in place of the subject's own colours

    def __post_init__(self) -> None:
        choices = (self.subject, SUBJECTS), (self.background, (*BACKGROUNDS, CUT_OUT)), (self.light, tuple(LIGHTS))
        for value, known in choices:
            if value not in known:
                raise ValueError(f"{value!r} is not one of {', '.join(known)}")

    @cached_property
    def body(self) -> Mesh:
        """The true shape in the object's frame, without stalk and stand."""
        if self.subject == "none":
            raise ValueError("an empty table has no body")
        random = np.random.default_rng([self.seed, SUBJECTS.index(self.subject)])
        body = shapes.part() if self.subject == "part" else shapes.fruit(self.subject, random)
        points = body.vertices_mm
        middle = (points.min(axis=0) + points.max(axis=0))[:2] / 2
        if self.stand_mm:
            points = points[np.linalg.norm(points[:, :2] - middle, axis=1) <= STAND_RADIUS_MM]
        return body.shifted(np.r_[self.place_mm - middle, self.stand_mm + self.pin_mm - points[:, 2].min()])

    @cached_property
    def things(self) -> dict[str, Mesh]:
        """All that stands on the table, by the name of its material."""
        if self.subject == "none":
            return {}
        things = {self.subject: self.body}
        if self.stalk:
            things["stalk"] = shapes.stalk(self.body)
        if self.stand_mm:
            things["stand"] = shapes.cap(STAND_RADIUS_MM, self.stand_mm).shifted(np.r_[self.place_mm, 0])
        if self.pin_mm:
            things["pin"] = shapes.cap(PIN_RADIUS_MM, self.pin_mm + 12).shifted(np.r_[self.place_mm, 0])
        return things


def simulated_rig(
    *,
    size: tuple[int, int] = (1024, 768),
    elevation_deg: float = 25.0,
    distance_mm: float = 380.0,
    roll_deg: float = 0.8,
    aim_mm: tuple[float, float, float] = (4.0, 0.0, 48.0),
    field_mm: float = FIELD_MM,
) -> Rig:
    """A camera with a distorting lens, at x = 0 and y < 0, that looks down at `aim_mm` in the table frame.

    `size` is width and height, so swap them for a portrait. A roll near 90 lays the camera on its side.
    """
    width, height = size
    focal_px = min(size) * distance_mm / field_mm
    matrix = np.array([[focal_px, 0, 0.507 * width], [0, focal_px, 0.492 * height], [0, 0, 1]])
    elevation = np.radians(elevation_deg)
    centre_mm = np.array([0, -distance_mm * np.cos(elevation), aim_mm[2] + distance_mm * np.sin(elevation)])
    forward = (aim_mm - centre_mm) / np.linalg.norm(aim_mm - centre_mm)
    right = np.cross(forward, [0, 0, 1]) / np.hypot(*forward[:2])
    rotation = turn(roll_deg).rotation @ np.array([right, np.cross(forward, right), forward])
    camera = Camera(width, height, matrix, np.array([-0.14, 0.08, 0.0005, -0.0004, 0]))
    return Rig(camera, Pose(rotation, -rotation @ centre_mm))
