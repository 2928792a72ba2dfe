"""The method's settings, with their defaults and limits. The config file is built from these."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

TIME_UNITS = {
    name: seconds
    for names, seconds in {
        "s sec secs second seconds": 1,
        "m min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86_400,
    }.items()
    for name in names.split()
}


def _number(value: Any) -> Any:
    """YAML and `--config` deliver 1e5 as text, and `yes` as something that counts as 1."""
    if isinstance(value, bool):
        raise ValueError("should be a number")
    if isinstance(value, str):
        for kind in (int, float):
            try:
                return kind(value)
            except ValueError:
                continue
    return value


def _count(value: Any) -> Any:
    """Also from 100,000 or 100.000."""
    grouped = isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}([,.'’\s]\d{3})+", value)
    return _number(re.sub(r"\D", "", value) if grouped else value)


def _seconds(value: Any) -> float:
    """From 90s, 30min, 2h or 1h 30min."""
    term = rf"\s*(\d+\.?\d*|\.\d+)\s*({'|'.join(TIME_UNITS)})(?![a-z])"
    text = str(value).strip().lower()
    seconds = sum(float(number) * TIME_UNITS[unit] for number, unit in re.findall(term, text))
    if not (seconds and re.fullmatch(f"({term})+", text)):
        raise ValueError("should be a time with its unit, such as 90s, 30min, 2h or 1d")
    return seconds


Whole = Annotated[int, BeforeValidator(_count)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_count)]
Simulations = Annotated[int, Field(ge=100, le=10**10), BeforeValidator(_count)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_number)]
Rate = Annotated[float, Field(gt=0, le=1), BeforeValidator(_number)]
Device = Annotated[str, Field(pattern=r"^(cpu|mps|(cuda|xpu)(:\d+)?)$")]
Shape = Literal["squared_exponential", "epanechnikov", "uniform"]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


def form(value: Any) -> str:
    """For a key that takes a mapping or something else, so that only one form reports faults."""
    return "mapping" if isinstance(value, dict | Settings) else "other"


class KernelSettings(Settings):
    acceptance: Rate | Literal["auto"] = "auto"
    bandwidth: Positive | None = None
    shape: Shape | None = None
    scale: Literal["mad", "none"] = "mad"

    @model_validator(mode="after")
    def _one_width(self) -> Self:
        if self.bandwidth is not None and self.acceptance != "auto":
            raise ValueError("give either acceptance or bandwidth, not both")
        return self

    @property
    def automatic(self) -> bool:
        return self.acceptance == "auto" and self.bandwidth is None

    @property
    def form(self) -> str:
        """Nested kernels want neither tails, which let in many distant rows, nor a hard edge."""
        return self.shape or ("epanechnikov" if self.automatic else "squared_exponential")


class NetworkSettings(Settings):
    components: Count = Field(default=20, le=200)
    layers: Count = Field(default=2, le=16)
    width: Count = Field(default=64, le=2048)
    covariance: Literal["full", "diagonal", "isotropic"] = "full"
    held_out: Rate = Field(default=0.2, ge=0.1, le=0.5)
    max_steps: Whole = Field(default=0, ge=0, le=10**7)  # 0 leaves it to the number of parameters
    batch_size: Count = Field(default=512, le=65536)
    learning_rate: Rate = 0.012
    device: Device = "cpu"


class AbcSettings(Settings):
    simulations: Count | None = None
    bandwidth: Positive | None = None
    move_rate: Rate = Field(default=0.05, le=0.5)
    chains: Count = Field(default=8, ge=2, le=1000)
    temperatures: Count = Field(default=4, le=100)
    burn_in: Rate = Field(default=0.3, le=0.9)


class EncoderSettings(Settings):
    learned: Literal["set", "sequence", "autoencoder", "pca"]
    features: Count | None = Field(default=None, le=256)
    max_steps: Count = Field(default=3000, le=10**7)
    refit: bool = True
    device: Device = "cpu"


class Target(Settings):
    """In place of a number of simulations: as many as an error takes, or as a time allows."""

    error: Annotated[Positive, Field(lt=1)] | None = None
    time: Annotated[float, BeforeValidator(_seconds)] | None = None
    at_most: Simulations = 1_000_000

    @model_validator(mode="after")
    def _has_an_aim(self) -> Self:
        if self.error is None and self.time is None:
            raise ValueError("give an error, a time or both, as in {error: 0.05} or {time: 2h}")
        return self


class MethodSettings(Settings):
    """What a config's experiment and `kaspe.infer` have in common."""

    simulations: Annotated[
        Annotated[Target, Tag("mapping")] | Annotated[Simulations, Tag("other")],
        Discriminator(form),
    ] = 125_000
    rounds: Annotated[Count, Field(le=50)] | Literal["auto"] | None = None
    shard_size: Count = 25_000
    effort: Positive = Field(default=1.0, le=100)
    robust: bool = False
    kernel: KernelSettings = KernelSettings()
    network: NetworkSettings = NetworkSettings()

    @property
    def most_simulations(self) -> int:
        given = self.simulations
        return given.at_most if isinstance(given, Target) else given

    @property
    def wanted_error(self) -> float | None:
        return self.simulations.error if isinstance(self.simulations, Target) else None

    @property
    def wanted_seconds(self) -> float | None:
        return self.simulations.time if isinstance(self.simulations, Target) else None

    @model_validator(mode="after")
    def _rounds_suit_the_budget(self) -> Self:
        if isinstance(self.rounds, int) and self.most_simulations < 100 * self.rounds:
            raise ValueError(
                "a round needs at least 100 simulations: raise simulations or lower rounds"
            )
        return self
