"""Files as people really save them, and safe outputs. TOML is in `documents`, which needs pydantic."""

from testbed.files.quantities import parse_quantity
from testbed.files.tables import Table, parse_table, read_table
from testbed.files.text import read_text

__all__ = ["Table", "parse_quantity", "parse_table", "read_table", "read_text"]
