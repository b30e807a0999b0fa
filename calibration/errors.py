"""What a calibration can raise."""


class CalibrationError(RuntimeError):
    """The observations do not fix the cameras. The message says what is missing."""
