"""Scenes, impairments, emulated devices and Monte Carlo studies."""
