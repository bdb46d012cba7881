"""The open bench: record probes, take out drift, stop safely and resume."""
