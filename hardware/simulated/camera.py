"""The simulated camera."""

from collections.abc import Callable

from calibration.geometry.camera import Rig
from hardware.devices import CameraDevice, Exposure
from hardware.simulated.render import Renderer
from hardware.simulated.scene import Scene


class SimulatedCamera(CameraDevice):
    """Renders `scene`, which may be changed between photographs, at the angle that the table has truly reached.

    The scene stands at `first_deg` in the first photograph, wherever the table then is.
    """

    name = "The simulated camera"

    def __init__(self, scene: Scene, rig: Rig, table_deg: Callable[[], float], *, first_deg: float = 0.0) -> None:
        self.scene, self.rig, self.first_deg = scene, rig, first_deg
        self.angles_deg: list[float] = []  # the truth, for each photograph so far
        self._table_deg = table_deg
        self._renderer: Renderer | None = None

    @property
    def scene_deg(self) -> float:
        """The angle at which the scene stands now."""
        return self._table_deg() + self._offset_deg if self.angles_deg else self.first_deg

    def take(self) -> Exposure:
        if not self.angles_deg:
            self._offset_deg: float = self.first_deg - self._table_deg()
        self.angles_deg.append(self.scene_deg)
        return self.render(self.angles_deg[-1], len(self.angles_deg))

    def render(self, angle_deg: float, shot: int) -> Exposure:
        if self._renderer is None or self._renderer.scene is not self.scene:
            self._renderer = Renderer(self.scene, self.rig)
        return Exposure.of(self._renderer.photograph(angle_deg, shot=shot))
