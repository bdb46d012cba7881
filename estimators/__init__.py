"""Trainings and estimators for the cascaded channel of an IRS link. No I/O."""

from estimators.arrays import Array
from estimators.beams import BeamDesign, design_beams
from estimators.bounds import cramer_rao_bound
from estimators.channel import Channel
from estimators.directions import find_directions
from estimators.estimate import Drift, Estimate, Path
from estimators.hybrid import realise_combiner, realise_precoder
from estimators.plan import Plan, PlanError
from estimators.probes import Measurement, Probe, Training, Weights
from estimators.sounding import METHODS, estimate_channel, resolve_plan, run_training, sound_channel, train
from estimators.system import Network, System

__all__ = [
    "METHODS",
    "Array",
    "BeamDesign",
    "Channel",
    "Drift",
    "Estimate",
    "Measurement",
    "Network",
    "Path",
    "Plan",
    "PlanError",
    "Probe",
    "System",
    "Training",
    "Weights",
    "cramer_rao_bound",
    "design_beams",
    "estimate_channel",
    "find_directions",
    "realise_combiner",
    "realise_precoder",
    "resolve_plan",
    "run_training",
    "sound_channel",
    "train",
]
