"""The two-stage training and Algorithm 1 of Masood et al., arXiv:2209.07642."""

from estimators.paper.algorithm import estimate_paper
from estimators.paper.sizes import resolve_two_stage
from estimators.paper.training import sampling_mask, sampling_order, two_stage_training

__all__ = ["estimate_paper", "resolve_two_stage", "sampling_mask", "sampling_order", "two_stage_training"]
