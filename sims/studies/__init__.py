"""One simulated trial of the estimators, on a scene evaluated directly."""
