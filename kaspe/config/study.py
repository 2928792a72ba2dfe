"""A study's config file: read it strictly, apply the defaults, and validate each experiment."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from kaspe.config.validation import listed, validate
from kaspe.data.observed import DataFile
from kaspe.data.text import read_text, require_file
from kaspe.errors import KaspeError
from kaspe.settings import (
    AbcSettings,
    Count,
    EncoderSettings,
    MethodSettings,
    Positive,
    Settings,
    Whole,
)

MOST_BYTES, MOST_ENTRIES, MOST_EXPERIMENTS = 2_000_000, 500_000, 1000
RESERVED_NAMES = {"cache", "logs", "readme.md"}


def _observed(value: Any) -> Any:
    if isinstance(value, str):
        return {"file": value}
    return [value] if isinstance(value, int | float) else value


def _form(value: Any) -> str:
    return "mapping" if isinstance(value, dict | Settings) else "other"


class SimulatorSettings(Settings):
    command: list[Annotated[str, Field(coerce_numbers_to_str=True)]] | None = Field(
        default=None, min_length=1
    )
    timeout: Positive = Field(default=3600.0, le=2e6)
    on_error: Literal["stop", "invalid"] = "stop"


class Experiment(MethodSettings):
    model: str
    observed: Annotated[
        Annotated[DataFile, Tag("mapping")] | Annotated[list[Any], Tag("other")],
        Discriminator(_form),
        BeforeValidator(_observed),
    ]
    summary: Annotated[
        Annotated[EncoderSettings, Tag("mapping")] | Annotated[str | None, Tag("other")],
        Discriminator(_form),
    ] = None
    methods: Annotated[
        list[Literal["kaspe", "mdn", "abc"]], Field(min_length=1), BeforeValidator(listed)
    ] = Field(default=["kaspe"])
    replicates: Count = Field(default=1, le=1000)
    abc: AbcSettings = AbcSettings()
    simulator: SimulatorSettings = SimulatorSettings()
    files: Annotated[list[str], BeforeValidator(listed)] = Field(default=[])
    table: str | None = None
    reference: str | None = None

    @model_validator(mode="after")
    def _each_method_once(self) -> Self:
        if len(set(self.methods)) < len(self.methods):
            raise ValueError("methods names a method twice. Use replicates for repeats")
        return self


class _Outline(Settings):
    seed: Whole = Field(default=1, ge=0, lt=2**63)
    defaults: dict[str, Any] | None = None
    experiments: dict[Any, Any]


@dataclass(frozen=True)
class Study:
    folder: Path  # that paths are relative to
    seed: int
    experiments: dict[str, Experiment]


class _Loader(yaml.SafeLoader):
    """YAML without its traps: a repeated key is an error, and 010, 1:30 and `no` stay as typed."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and not key.tag.endswith("merge"):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key {key.value!r} is a duplicate; remove or rename one",
                        problem_mark=key.start_mark,
                    )
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)

    def construct_number(self, node: yaml.ScalarNode) -> int | float | str:
        for kind in (int, float):
            try:
                return kind(re.sub(r"\.(?=(?i:nan|inf))", "", node.value))
            except ValueError:
                continue
        return node.value


for _tag in ("int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.construct_number)


def read_yaml(path: Path) -> dict[str, Any]:
    text = read_text(require_file(path, MOST_BYTES)).replace("\u00a0", " ")
    try:
        values = yaml.load(text, _Loader)
        _check_entries(values, path)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise KaspeError(
            f"{path}, line {line}: {error.problem}. Check that line; YAML indents with spaces."
        ) from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise KaspeError(
            f"{path} cannot be read as a config: {str(error).splitlines()[0]}"
        ) from None
    if not isinstance(values, dict):
        raise KaspeError(f"{path} holds no settings. It needs at least the key experiments.")
    return values


def _check_entries(values: Any, path: Path) -> None:
    """Aliases can make a small file unfold without end."""
    waiting = [values]
    for _ in range(MOST_ENTRIES):
        if not waiting:
            return
        item = waiting.pop()
        waiting += (
            item.values() if isinstance(item, dict) else item if isinstance(item, list) else []
        )
        if len(waiting) > MOST_ENTRIES:
            break
    raise ValueError(
        f"it has more than {MOST_ENTRIES:,} entries. Keep data in a file of their own."
    )


def merge(base: Mapping[str, Any], override: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in override.items():
        old = result.get(key)
        if isinstance(old, Mapping) and isinstance(value, Mapping):
            if key == "kernel" and {"acceptance", "bandwidth"} & set(
                value
            ):  # one displaces the other
                old = {k: v for k, v in old.items() if k not in ("acceptance", "bandwidth")}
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
    return Study(folder, outline.seed, experiments)


def _folder_name(name: str, taken: Mapping[str, Any]) -> str:
    if not re.fullmatch(r"\w([\w .+=-]{0,98}\w)?", name) or len(name.encode()) > 200:
        raise KaspeError(
            f"experiments: {name!r} cannot name a folder in results/. Use up to 100 letters, "
            "digits and underscores, with spaces or . + = - between them."
        )
    if name.casefold() in RESERVED_NAMES | {other.casefold() for other in taken}:
        raise KaspeError(
            f"experiments: results/{name} is already in use, letter case aside. Choose another "
            "name."
        )
    return name
