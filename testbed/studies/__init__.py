"""Seeded Monte Carlo sweeps of simulated trials: their file, journal, workers and plots."""
