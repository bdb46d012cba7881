"""Import a module by a name that it had in an earlier release."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

Moves = Mapping[str, str | tuple[str, ...]]


def keep_working(moves: Moves) -> None:
    """Each old name leads to its new module, or to several that now share what it held.

    What lies inside a package that moved follows it.
    """
    sys.meta_path.insert(0, _Finder(moves))


class _Finder:
    def __init__(self, moves: Moves) -> None:
        self._moves = moves

    def find_spec(self, name: str, _path: object = None, _target: object = None) -> ModuleSpec | None:
        if (targets := self._targets(name)) is None:
            return None
        return ModuleSpec(name, self, loader_state=targets, is_package=True)  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        homes = [import_module(target) for target in module.__spec__.loader_state]
        if len(homes) == 1:  # the very same module, so that patching it still takes effect
            sys.modules[module.__name__] = homes[0]
            return
        for home in reversed(homes):
            vars(module).update({name: value for name, value in vars(home).items() if name[:2] != "__"})

    def _targets(self, name: str) -> Sequence[str] | None:
        if target := self._moves.get(name):
            return (target,) if isinstance(target, str) else target
        package, _, inner = name.rpartition(".")
        outer = self._targets(package) if package else None
        return outer and (f"{outer[0]}.{inner}",)
