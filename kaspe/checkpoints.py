"""How a long computation hands over its state, without knowing where that is kept."""

from typing import Any

State = dict[str, Any]  # numbers, arrays, and lists and dicts of them


class Checkpoints:
    """Keeps nothing. The workflow passes a subclass that writes files and shows progress."""

    def load(self, name: str) -> State | None:
        return None

    def save(self, name: str, state: State) -> None:
        pass

    def due(self) -> bool:
        """Whether enough work has been done since the last save to be worth keeping."""
        return False

    def progress(self, name: str, done: int, total: int) -> None:
        pass
