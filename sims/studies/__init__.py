"""Seeded Monte Carlo studies of the estimators, on scenes evaluated directly."""
