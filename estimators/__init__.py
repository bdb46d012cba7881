"""Trainings and estimators for the cascaded channel of an IRS link. No I/O."""

from estimators.arrays import Array
from estimators.beams import BeamDesign, design_beams
from estimators.bounds import cramer_rao_bound
from estimators.channel import Channel
from estimators.directions import find_directions
from estimators.estimate import Drift, Estimate, Path
from estimators.guards import MethodError
from estimators.hybrid import realise_combiner, realise_precoder
from estimators.methods import METHODS, Method, find_method, known_methods, register_method
from estimators.plan import Plan, PlanError
from estimators.probes import Measurement, Probe, Training, Weights
from estimators.sounding import estimate_channel, resolve_plan, run_training, sound_channel, train
from estimators.system import Network, System

__all__ = [
    "METHODS",
    "Array",
    "BeamDesign",
    "Channel",
    "Drift",
    "Estimate",
    "Measurement",
    "Method",
    "MethodError",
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
    "find_method",
    "known_methods",
    "realise_combiner",
    "realise_precoder",
    "register_method",
    "resolve_plan",
    "run_training",
    "sound_channel",
    "train",
]
