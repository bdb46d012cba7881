"""Emulated devices on loopback, all acting on one scene."""
