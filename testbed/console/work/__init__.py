"""The process that works the devices, so that drawing can neither slow a run nor take it down."""
