"""The user's code as objects in memory, which `kaspe.infer` is given."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaspe.store.user.code import PARTS, UserCode
from kaspe.store.user.values import fingerprint, unchanged


@dataclass(kw_only=True)
class LiveCode(UserCode):
    objects: dict[str, Any]

    def definition(self, name: str, required: bool, root: Path) -> Any:
        return self.objects.get(name)

    def state(self, part: str) -> dict[str, str]:
        return fingerprint({name: self.objects.get(name) for name in self.parts[part]})

    def split_prior(self) -> None:
        self.identities = self.identities | {"population": ["in memory"]}

    def unchanged(self, part: str, state: dict[str, str]) -> dict[str, str]:
        return unchanged(state, self.state(part))


def live_code(**objects: Any) -> LiveCode:
    """The keywords are names in `PARTS`."""
    parts = [
        part for part, names in PARTS.items() if any(objects.get(n) is not None for n in names)
    ]
    return LiveCode(
        folder=str(Path.cwd()),
        simulator={"command": None, "timeout": None, "has_set_timeout": False, "on_error": "stop"},
        identities={part: ["in memory"] for part in {"model", *parts}},
        objects=objects,
        may_be_population=False,
    )
