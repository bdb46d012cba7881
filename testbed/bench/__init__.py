"""Bench files: their schema, the built-in ones, and the hardware that they describe."""
