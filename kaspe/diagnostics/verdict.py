"""One check's outcome, and the verdict that several add up to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

Status = Literal["ok", "warning", "failed", "skipped"]

REMARKS = ("budget", "constants", "noiseless", "observed_data", "prior_sensitivity", "set_aside")
HEADLINES = {
    "ok": "No check found a reason to doubt this posterior.",
    "warning": "Use this posterior with care: read the warnings first.",
    "failed": "Do not trust this posterior.",
}
MANY_HEADLINES = {
    "ok": "No check found a reason to doubt any of these posteriors.",
    "warning": "Read the warnings first. Each data set has a verdict of its own.",
    "failed": "Do not trust these posteriors.",
}
COMPARISON_HEADLINES = {
    "ok": "No check found a reason to doubt these odds.",
    "warning": "Use these odds with care: read the warnings first.",
    "failed": "Do not trust these odds.",
}


@dataclass(frozen=True)
class Check:
    name: str
    status: Status
    message: str

    @property
    def troubled(self) -> bool:
        return self.status in ("warning", "failed")

    @property
    def worth_saying(self) -> bool:
        """Beside the verdict. Whoever asked for an accuracy hears whether it was met."""
        return self.troubled or self.name in REMARKS

    def of(self, method: str) -> "Check":
        """KASPE's checks keep their plain names; a baseline's carry its own."""
        return self if method == "kaspe" else replace(self, name=f"{method}_{self.name}")


def broken(name: str, cause: str, loss: str = "This could not be computed.") -> Check:
    return Check(name, "warning", f"{loss}\n{cause}")


def overall(checks: Sequence[Check]) -> str:
    statuses = {check.status for check in checks}
    return next((status for status in ("failed", "warning") if status in statuses), "ok")


def beside_the_verdict(checks: Sequence[Check]) -> list[Check]:
    """The trouble comes first."""
    return sorted((x for x in checks if x.worth_saying), key=lambda x: not x.troubled)


def listing(items: Sequence[str], most: int = 5) -> str:
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
