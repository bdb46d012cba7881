"""Where the modules of earlier releases are now."""

from sims.aliases import Moves

_STUDIES = (
    "catalogue",
    "executor",
    "journal",
    "plots",
    "runner",
    "schedule",
    "statistics",
    "study_file",
    "tables",
)

MOVED: Moves = {
    "sims.inputs": ("testbed.files", "testbed.errors"),
    "sims.inputs.errors": "testbed.errors",
    "sims.scene_file": "testbed.files.scenes",
    "sims.studies.style": "testbed.files.figures",
    **{f"sims.studies.{name}": f"testbed.studies.{name}" for name in _STUDIES},
}
