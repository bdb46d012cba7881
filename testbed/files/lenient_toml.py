"""TOML as people type it: with unquoted text and units, smart quotes and Windows paths."""

from __future__ import annotations

import json
import re
import tomllib
from typing import Any

from testbed.errors import InputError, quoted
from testbed.files.quantities import plain
from testbed.files.text import tidy

_VERBATIM = re.compile(r'''#.*|"""(?:\\[\s\S]|[^\\])*?"{3,5}|\'\'\'[\s\S]*?'{3,5}|'[^'\n]*\'''')
_FOLDER = re.compile(r'"([A-Za-z]:\\[^"\n]*)"(?= *(?:[#,\]}\n]|$))')  # may end in a backslash
_STRING = re.compile(r'"((?:\\.|[^"\\\n])*)"')
_SMART_STRING = re.compile(r"""[“”„«"]([^“”»"\n]*)[“”»"]|[‘’‚']([^‘’'\n]*)[‘’']""")
_BARE_VALUE = re.compile(r"[^#\n]*[^#\s]")
_BARE_ITEM = re.compile(r"[^#\n,\]}]*[^#\s,\]}]")
_WINDOWS_PATH = re.compile(r"[A-Za-z]:\\.*|\.\.?\\.*|.*\.[A-Za-z]\w{0,7}")
_MEANT_ESCAPE = re.compile(r'\\(\\|"|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')
_FENCE = re.compile(r"\A```\w*|^```\n*\Z", re.MULTILINE)  # copied along with an example
_DEEPEST_KEY = 100
_DECIMAL_COMMA = re.compile(r"\d,\d")


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Valid TOML keeps its meaning, except that a backslash in a file's path is not an escape."""
    text = _FENCE.sub("", tidy(text))
    try:
        return tomllib.loads(_repair(text, source))
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip().split("\n")
        cause, _, place = str(error).rpartition(" (at ")
        found = re.match(r"line (\d+)", place)
        number = min(int(found[1]), len(lines)) if found else len(lines)
        if cause.startswith(("Cannot overwrite", "Cannot declare")):
            cause = "this is given twice; keep one"
        else:
            cause = f'{cause[:1].lower()}{cause[1:]}; write key = "value", [table] or # comment'
        raise InputError(f"{source}, line {number}: {quoted(lines[number - 1].strip())}: {cause}") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{source}: a value is nested too deeply or has too many digits") from None


def _repair(text: str, source: str) -> str:
    """Rewrite each value as valid TOML, on the line where it was."""
    pieces: list[str] = []
    brackets: list[str] = []
    in_value, at, dots = False, 0, 0
    while at < len(text):
        char = text[at]
        if match := _VERBATIM.match(text, at):
            piece = match[0]
        elif match := _FOLDER.match(text, at) or _STRING.match(text, at):
            piece = _literal(match[1]) if _has_plain_backslashes(match[1]) else match[0]
        elif match := _SMART_STRING.match(text, at):
            piece = _literal(match[1] or match[2] or "")
        elif in_value and not char.isspace() and char not in "[]{},\"'":
            match = (_BARE_ITEM if brackets else _BARE_VALUE).match(text, at)
            piece = _bare(match[0]) if match else char
            if brackets and piece[0] == '"' and _DECIMAL_COMMA.fullmatch(text, max(at - 2, 0), at + 1):
                line = text.count("\n", 0, at) + 1
                raise InputError(
                    f"{source}, line {line}: a comma between digits is ambiguous in a list; "
                    "write decimal points, and a space after each comma: [5.2 GHz, 5.5 GHz]"
                )
        else:
            piece = " " if char.isspace() and char != "\n" else char
            dots = 0 if char in "=\n" else dots + (char == ".")
            if dots > _DEEPEST_KEY:  # the parser's time grows with the square of this
                raise InputError(f"{source}: a key is nested too deeply")
            if char == "=":
                in_value = True
            elif char in "[{" and in_value:
                brackets.append(char)
                in_value = char == "["
            elif char in "]}" and brackets:
                brackets.pop()
                in_value = True
            elif (char == "," and brackets[-1:] == ["{"]) or (char == "\n" and not brackets):
                in_value = False
        pieces.append(piece)
        at = match.end() if match else at + 1
    return "".join(pieces)


def _has_plain_backslashes(content: str) -> bool:
    """Whether a quoted string is a Windows path, or otherwise has backslashes that cannot be escapes."""
    if "\\" not in _MEANT_ESCAPE.sub("", content):
        return False
    return _WINDOWS_PATH.fullmatch(content) is not None or not _is_toml(f'"{content}"')


def _bare(value: str) -> str:
    for spelling in (value, plain(value).lower()):
        if _is_toml(spelling):
            return spelling
    # With an equals sign it is more likely two settings run together, which TOML then reports.
    return value if " = " in value else _literal(value)


def _literal(content: str) -> str:
    return json.dumps(content, ensure_ascii=False)


def _is_toml(value: str) -> bool:
    try:
        tomllib.loads(f"value = {value}")
    except tomllib.TOMLDecodeError:
        return False
    return True
