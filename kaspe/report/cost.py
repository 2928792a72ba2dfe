"""The sentence that says what an experiment's simulations will cost."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    simulations: int
    cached: int
    cores: int
    seconds_each: float = 0.0
    seconds: float = 0.0  # of wall time, for those that are lacking
    disk: int = 0  # bytes
    is_bound: bool = False  # the time is an upper bound
    is_judging: bool = False  # whether the cached region holds the new posterior is not yet known
    may_be_fewer: bool = False  # rows of a region that was given up may stand in for new ones
    may_grow_to: int = 0  # towards a target error
    is_robust: bool = False
    has_set_aside: bool = False

    def is_news(self, is_first: bool) -> bool:
        """When an experiment is planned again in the same run, only new simulations are."""
        return bool(self.simulations) and (is_first or self.cached < self.simulations)

    def __str__(self) -> str:
        if self.has_set_aside:
            return f"fitting again, without what is set aside. For that, {self._text()}"
        return self._text() + " Setting values aside may take as many again." * self.is_robust

    def _text(self) -> str:
        if self.cached == self.simulations:
            proviso = ", and will do if their region still holds the posterior" * self.is_judging
            return f"all {self.simulations:,} simulations are cached{proviso}."
        each, time = f"{_rounded(self.seconds_each)} s", duration(self.seconds)
        if self.is_bound:
            each, time = f"under {each}", time.replace("about", "under")
        text = (
            f"{self.simulations:,} simulations at {each} each: {time} on {self.cores} "
            f"core{'s' * (self.cores > 1)}, and {amount(self.disk)}. "
            f"{f'{self.cached:,}' if self.cached else 'None'} are cached."
        )
        if self.may_be_fewer:
            text += " Other cached ones may serve too."
        if self.may_grow_to:
            text += f" The budget may double until it reaches {self.may_grow_to:,}."
        return text


def interruption(simulations: int, kept: int) -> str:
    saved = f"{kept:,} of {simulations:,} simulations are kept, and the" if simulations else "The"
    return f"kaspe: interrupted. {saved} same command goes on from there."


def duration(seconds: float) -> str:
    if seconds < 1.5:
        return "under a second" if seconds < 1 else "about a second"
    units = ((2 * 86_400, 86_400, "days"), (5400, 3600, "hours"), (90, 60, "minutes"))
    _, size, unit = next((each for each in units if seconds >= each[0]), (0, 1, "seconds"))
    return f"about {_rounded(seconds / size if size > 1 else round(seconds))} {unit}"


def amount(size: int) -> str:
    units = ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"))
    scale, unit = next((each for each in units if size >= each[0]), (1e3, "kB"))
    return f"{_rounded(size / scale)} {unit}"


def _rounded(value: float) -> str:
    """Two digits, with no exponent."""
    return f"{float(f'{value:.2g}'):,.12f}".rstrip("0").rstrip(".")
