"""What a trial needs to know of a study's choices. The tables of a study file meet these protocols."""

from __future__ import annotations

from typing import Any, Literal, Protocol


class Budget(Protocol):
    def model_dump(self) -> dict[str, Any]:
        """The fields of a `Plan` that set its size."""


class Method(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def title(self) -> str: ...

    @property
    def paths(self) -> Literal["known", "unknown"] | tuple[int, int]: ...

    @property
    def noise(self) -> Literal["known", "unknown"]: ...

    @property
    def smoothing(self) -> bool: ...

    @property
    def bound(self) -> bool: ...


class Scenes(Protocol):
    """Random scenes with `paths`, or with counts drawn from `path_choices`."""

    @property
    def paths(self) -> tuple[int, int] | None: ...

    @property
    def path_choices(self) -> tuple[int, ...] | None: ...
