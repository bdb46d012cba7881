"""Procedures that measure a bench's errors, their tables and their pass limits."""
