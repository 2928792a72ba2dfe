"""Validate settings, and say each fault in one line: the place, the cause and the mend."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from kaspe.errors import KaspeError

Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], values: Any, place: str) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults: dict[str, list[str]] = {}
        for fault in error.errors():
            path, text = _explain(model, fault)
            faults.setdefault(".".join([place, *path]).strip("."), []).append(text)
    # A union reports a fault for each of its forms; the deepest place is the one that was meant.
    lines = [
        f"{path}: {' or '.join(dict.fromkeys(texts))}{_given(values, path.removeprefix(place))}"
        for path, texts in faults.items()
        if not any(other.startswith(f"{path}.") for other in faults)
    ]
    raise KaspeError("\n".join(lines[:10]))


def listed(value: Any) -> Any:
    """One entry will do where a list is expected."""
    return [value] if isinstance(value, str | int | float) else value


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the closest choice, or lists them."""
    options = list(choices)
    lowered = {option.lower(): option for option in options}
    if close := difflib.get_close_matches(word.strip().lower(), lowered, n=1):
        return f"Did you mean {lowered[close[0]]!r}?"
    return f"Choose from {', '.join(options[:30])}."


def _explain(model: type[BaseModel], fault: Mapping[str, Any]) -> tuple[list[str], str]:
    path, owner = [], model
    for part in fault["loc"]:
        if part in owner.model_fields:
            path.append(part)
            owner = _section(owner.model_fields[part].annotation) or owner
    if fault["type"] == "extra_forbidden":
        key = str(fault["loc"][-1])
        homes = [
            name
            for name, field in owner.model_fields.items()
            if key in getattr(_section(field.annotation), "model_fields", ())
        ]
        mend = f"Put it under {' or '.join(homes)}." if homes else nearest(key, owner.model_fields)
        if ":" in key or "=" in key:
            mend = "Write a colon and a space between a key and its value."
        return [*(path[:-1] if path[-1:] == [key] else path), key], f"unknown key. {mend}"
    if fault["type"] == "missing":
        return path, "this key is required. Add it."
    if fault["input"] is None:
        return path, "has no value. Give one, or remove the line"
    if fault["type"] in ("model_type", "dict_type"):
        return path, "should be a mapping of keys to values, each written as `key: value`"
    return path, fault["msg"].removeprefix("Value error, ").removeprefix("Input ")


def _section(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section, get_args(annotation))), None)


def _given(values: Any, path: str) -> str:
    for part in filter(None, path.split(".")):
        values = values.get(part, {}) if isinstance(values, dict) else {}
    return "" if isinstance(values, dict) else f" (given: {values!r:.60})"
