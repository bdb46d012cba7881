"""Build, lock, level and turn off devices, and turn a probe into codes and a reading."""
