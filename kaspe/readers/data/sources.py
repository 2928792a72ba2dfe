"""The config's `observed`: a file with its options, a list of values, or named parts."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from kaspe.readers.config.validation import listed
from kaspe.readers.data.screening import Handling
from kaspe.settings import form


def _delimiter(value: Any) -> Any:
    named = {"\\t": "\t", "tab": "\t", "space": " "}
    return named.get(value, value) if isinstance(value, str) else value


class DataFile(Handling):
    file: str
    columns: Annotated[list[str | int] | None, BeforeValidator(listed)] = Field(
        default=None, min_length=1
    )
    dataset: str | None = None
    sheet: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    delimiter: Annotated[str | None, BeforeValidator(_delimiter)] = Field(
        default=None, min_length=1, max_length=1
    )
    decimal: Literal[".", ","] | None = None
    header: bool | None = None
    totals: bool | None = None
    by: str | int | None = None
    conditions: Annotated[list[str | int], BeforeValidator(listed)] = Field(default=[])


def observed_source(value: Any) -> Any:
    """The short ways to write a source in a config."""
    if isinstance(value, str):
        return {"file": value}
    return [value] if isinstance(value, int | float) else value


Source = Annotated[
    Annotated[DataFile, Tag("mapping")] | Annotated[list[Any], Tag("other")],
    Discriminator(form),
    BeforeValidator(observed_source),
]


class DataParts(Handling):
    parts: dict[str, Source] = Field(min_length=1)
