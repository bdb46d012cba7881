"""The built-in benches. Light to import, since `--help` lists them."""

from __future__ import annotations

from pathlib import Path

BUILT_IN = (
    "paper-ula",
    "paper-upa",
    "paper-ula-impaired",
    "pluto-opensourceris",
    "usrp-opensourceris",
    "vna-opensourceris",
    "analyser-opensourceris",
    "phaser",
    "rough-room",
)


def built_in_text(name: str) -> str:
    if name.lower() not in BUILT_IN:
        raise unknown_bench(name)
    return (Path(__file__).parent / "builtin" / f"{name.lower()}.toml").read_text(encoding="utf-8")


def unknown_bench(name: str) -> ValueError:
    return ValueError(f"no bench {name!r}: the built-in ones are {', '.join(BUILT_IN)}")
