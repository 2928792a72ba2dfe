"""A study's config file: read it strictly, apply the defaults, and validate each experiment."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from kaspe.errors import KaspeError
from kaspe.readers.config.validation import listed, nearest, validate
from kaspe.readers.config.yaml_file import read_yaml
from kaspe.readers.data.sources import DataParts, Source
from kaspe.settings import (
    AbcSettings,
    Count,
    EncoderSettings,
    MethodSettings,
    Positive,
    Settings,
    Whole,
    form,
)

MOST_EXPERIMENTS = 1000
SECTIONS = {"kernel", "network", "abc", "simulator"}
RESERVED_NAMES = {"cache", "logs", "readme.md"}


def _kind_of_source(value: Any) -> str:
    is_parts = isinstance(value, DataParts) or (isinstance(value, dict) and "parts" in value)
    return "several" if is_parts else "single"


def _methods(value: Any) -> Any:
    names = value.replace(",", " ").split() if isinstance(value, str) else value
    return [str(name).lower() for name in names] if isinstance(names, list) else names


class SimulatorSettings(Settings):
    command: list[Annotated[str, Field(coerce_numbers_to_str=True)]] | None = Field(
        default=None, min_length=1
    )
    timeout: Positive = Field(default=3600.0, le=2e6)
    on_error: Literal["stop", "invalid"] = "stop"
    check_randomness: bool = True


class Experiment(MethodSettings):
    model: str
    observed: Annotated[
        Annotated[DataParts, Tag("several")] | Annotated[Source, Tag("single")],
        Discriminator(_kind_of_source),
    ]
    summary: Annotated[
        Annotated[EncoderSettings, Tag("mapping")] | Annotated[str | None, Tag("other")],
        Discriminator(form),
    ] = None
    methods: Annotated[
        list[Literal["kaspe", "mdn", "abc"]], Field(min_length=1), BeforeValidator(_methods)
    ] = Field(default=["kaspe"])
    replicates: Count = Field(default=1, le=1000)
    abc: AbcSettings = AbcSettings()
    simulator: SimulatorSettings = SimulatorSettings()
    files: Annotated[list[str], BeforeValidator(listed)] = Field(default=[])
    unobserved: Annotated[list[str], BeforeValidator(listed)] = Field(default=[])
    table: str | None = None
    reference: str | None = None

    @model_validator(mode="after")
    def _each_method_once(self) -> Self:
        if len(set(self.methods)) < len(self.methods):
            raise ValueError("methods names a method twice. Use replicates for repeats")
        return self

    @model_validator(mode="after")
    def _a_target_needs_an_error(self) -> Self:
        if self.wanted_error and "kaspe" not in self.methods:
            raise ValueError(
                "only kaspe estimates its error: add it to methods, or give simulations as a number"
            )
        return self


class _Weights(Settings):
    weights: dict[str, Positive]


class _Outline(Settings):
    seed: Whole = Field(default=1, ge=0, lt=2**63)
    defaults: dict[str, Any] | None = None
    experiments: dict[Any, Any]
    comparisons: dict[Any, Any] | None = None


@dataclass(frozen=True)
class Study:
    folder: Path  # that paths are relative to
    seed: int
    experiments: dict[str, Experiment]
    # Each one's experiments, with their probabilities before the data.
    comparisons: dict[str, dict[str, float]] = field(default_factory=dict)
    recovery: dict[str, Any] | None = None  # the design of one, which stands in for observed data


def merge(base: Mapping[str, Any], override: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in override.items():
        old = result.get(key)
        if value is None and key in SECTIONS:  # all its lines are commented out
            continue
        if isinstance(old, Mapping) and isinstance(value, Mapping):
            if key == "kernel" and {"acceptance", "bandwidth"} & set(
                value
            ):  # one displaces the other
                old = {k: v for k, v in old.items() if k not in ("acceptance", "bandwidth")}
            if key == "comparisons":  # a comparison is replaced whole
                old = {k: v for k, v in old.items() if k not in value}
            if (
                key == "observed"
                and ("parts" in old) != ("parts" in value)
                and {"parts", "file"} & set(value)
            ):
                old = {k: v for k, v in old.items() if k == "missing"}
            value = merge(old, value)
        result[key] = value
    return result


def read_study(files: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> Study:
    values: dict[str, Any] = {}
    for layer in (*map(read_yaml, files), overrides or {}):
        values = merge(values, layer)
    return parse_study(values, files[0].absolute().parent)


def parse_study(values: Mapping[str, Any], folder: Path) -> Study:
    if strays := [key for key in values if key in Experiment.model_fields]:
        raise KaspeError(
            f"{strays[0]}: unknown key at the top level. Put it under defaults, or in an "
            "experiment."
        )
    outline = validate(_Outline, dict(values), "")
    if not 1 <= len(outline.experiments) <= MOST_EXPERIMENTS:
        raise KaspeError(
            f"experiments: there are {len(outline.experiments)}. Give 1 to {MOST_EXPERIMENTS}."
        )
    defaults = outline.defaults or {}
    placeholders = {"model": "", "observed": {"file": ""}}
    validate(
        Experiment, merge(placeholders, defaults), "defaults"
    )  # so that its faults are named there
    experiments: dict[str, Experiment] = {}
    for key, own in outline.experiments.items():
        name = _folder_name(str(key), experiments)
        given = merge(defaults, own or {}) if isinstance(own, Mapping | None) else own
        experiments[name] = validate(Experiment, given, f"experiments.{name}")
    comparisons: dict[str, dict[str, float]] = {}
    for key, members in (outline.comparisons or {}).items():
        name = _folder_name(str(key), {**experiments, **comparisons}, "comparisons")
        comparisons[name] = prior_odds(members, experiments, f"comparisons.{name}")
        for member in (x for x in comparisons[name] if experiments[x].robust):
            raise KaspeError(
                f"comparisons.{name}: {member} is robust, and so may be fitted to other data than "
                "its rivals. Compare experiments that have robust: false."
            )
    return Study(folder, outline.seed, experiments, comparisons)


def prior_odds(members: Any, known: Collection[str], place: str) -> dict[str, float]:
    """From a list of names, or a weight for each. They sum to one."""
    names = [str(name) for name in members] if isinstance(members, Mapping | list) else []
    if len(set(names)) < max(2, len(names)):
        raise KaspeError(
            f"{place}: name two or more models, each once: [a, b], or {{a: 0.8, b: 0.2}} with "
            "their probabilities before the data."
        )
    for name in (name for name in names if name not in known):
        raise KaspeError(f"{place}: there is no experiment {name!r}. {nearest(name, known)}")
    given = members.values() if isinstance(members, Mapping) else [1] * len(names)
    weights = validate(_Weights, {"weights": dict(zip(names, given, strict=True))}, place).weights
    return {name: weight / sum(weights.values()) for name, weight in weights.items()}


def _folder_name(name: str, taken: Mapping[str, Any], section: str = "experiments") -> str:
    if not re.fullmatch(r"\w([\w .+=-]{0,98}\w)?", name) or len(name.encode()) > 200:
        raise KaspeError(
            f"{section}: {name!r} cannot name a folder in results/. Use up to 100 letters, "
            "digits and underscores, with spaces or . + = - between them."
        )
    if name.casefold() in RESERVED_NAMES | {other.casefold() for other in taken}:
        raise KaspeError(
            f"{section}: results/{name} is already in use, letter case aside. Choose another name."
        )
    return name
