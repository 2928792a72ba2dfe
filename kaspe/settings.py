"""The method's settings, with their defaults and limits. The config file is built from these."""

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


Whole = Annotated[int, BeforeValidator(_number)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_number)]
Simulations = Annotated[int, Field(ge=100, le=10**10), BeforeValidator(_number)]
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
        """The ladder wants neither tails, which let in a distant crowd, nor a hard edge."""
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
    """In place of a number of simulations: as many as it takes."""

    error: Positive = Field(lt=1)
    at_most: Simulations = 1_000_000


class MethodSettings(Settings):
    """What a config's experiment and `kaspe.infer` have in common."""

    simulations: Annotated[
        Annotated[Target, Tag("mapping")] | Annotated[Simulations, Tag("other")],
        Discriminator(form),
    ] = 125_000
    rounds: Annotated[Count, Field(le=50)] | Literal["auto"] | None = None
    shard_size: Count = 25_000
    kernel: KernelSettings = KernelSettings()
    network: NetworkSettings = NetworkSettings()

    @property
    def most_simulations(self) -> int:
        given = self.simulations
        return given.at_most if isinstance(given, Target) else given

    @model_validator(mode="after")
    def _rounds_suit_the_budget(self) -> Self:
        if isinstance(self.simulations, Target) and self.rounds not in (None, "auto", 1):
            raise ValueError(
                "a fixed number of rounds cannot grow towards simulations.error without losing "
                "its simulations: set rounds to auto or 1, or give simulations as a number"
            )
        if isinstance(self.rounds, int) and self.most_simulations < 100 * self.rounds:
            raise ValueError(
                "a round needs at least 100 simulations: raise simulations or lower rounds"
            )
        return self
