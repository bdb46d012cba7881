"""Bench files, links, the sequencer, captures and the command line."""
