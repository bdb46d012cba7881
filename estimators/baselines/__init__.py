"""The estimators that the paper compares itself with, each with its own training."""

from estimators.baselines.anm import anm_training, estimate_anm, resolve_anm
from estimators.baselines.ls import estimate_ls, ls_training, resolve_ls
from estimators.baselines.trice import estimate_trice, resolve_trice, trice_training

__all__ = [
    "anm_training",
    "estimate_anm",
    "estimate_ls",
    "estimate_trice",
    "ls_training",
    "resolve_anm",
    "resolve_ls",
    "resolve_trice",
    "trice_training",
]
