"""Captures: HDF5 files that hold a run's raw data and all that is needed to replay it."""
