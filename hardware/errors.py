"""What a device can raise."""


class DeviceError(RuntimeError):
    """A turntable or a camera failed. The message names the device and the cause."""
