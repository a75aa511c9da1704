"""Speed and memory, and the calibration of the sizes. None of this runs in CI."""
