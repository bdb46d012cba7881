"""Maximum likelihood on the path model, and the training that aims its probes by it."""

from estimators.refined.adaptive import adaptive_training, resolve_adaptive
from estimators.refined.estimator import estimate_refined

__all__ = ["adaptive_training", "estimate_refined", "resolve_adaptive"]
