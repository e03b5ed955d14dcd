from typing import Any

from .spec import Mode, Spec

NODES: list[str]

class Recorder:
    def __init__(self, spec: Spec, mode: Mode, most_nodes: int, fuses: bool) -> None: ...
    def live_pieces(self, given: bool) -> list[int]: ...
    def record(self, key: int) -> tuple[dict[str, Any] | None, list[int]]: ...
