"""Readers for files as people really save them. TOML is in `sims.inputs.documents`, which needs pydantic."""

from sims.inputs.errors import InputError, suggest
from sims.inputs.quantities import parse_quantity
from sims.inputs.tables import Table, parse_table, read_table
from sims.inputs.text import read_text

__all__ = ["InputError", "Table", "parse_quantity", "parse_table", "read_table", "read_text", "suggest"]
