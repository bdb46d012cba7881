"""Trainings and estimators for the cascaded channel of an IRS link. No I/O."""

from estimators.arrays import Array
from estimators.channel import Channel
from estimators.estimate import Estimate, Path
from estimators.plan import Plan, PlanError
from estimators.probes import Measurement, Probe, Training, Weights
from estimators.system import Network, System

__all__ = [
    "Array",
    "Channel",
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
]
