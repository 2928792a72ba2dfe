"""How a long computation is run: how hard it works, and where its state and its progress go."""

from typing import Any

State = dict[str, Any]  # numbers, arrays, and lists and dicts of them


class Runtime:
    """Keeps nothing. The workflow passes a subclass that writes checkpoints and shows progress."""

    effort = 1.0  # the config's key of that name

    def scaled(self, amount: int, least: int = 1) -> int:
        """A number of training steps or of draws, at this effort."""
        return max(min(least, amount), round(self.effort * amount))

    def raised(self, amount: int) -> int:
        """A number of simulations to learn from. Less effort does not lower it."""
        return self.scaled(amount, amount)

    def load(self, name: str) -> State | None:
        return None

    def save(self, name: str, state: State) -> None:
        pass

    def due(self) -> bool:
        """Whether enough work has been done since the last save to be worth keeping."""
        return False

    def progress(self, name: str, done: int, total: int) -> None:
        pass

    def log(self, text: str) -> None:
        pass
