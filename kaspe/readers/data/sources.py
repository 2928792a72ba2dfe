"""The config's `observed`: a file with its options, a list of values, or named parts."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from kaspe.errors import KaspeError
from kaspe.readers.config.validation import listed
from kaspe.settings import Settings, form

MOST_VALUES = 1_000_000  # in one data set
Columns = Annotated[list[str | int], BeforeValidator(listed)]  # names, or positions from 1
Code = Annotated[float | str, Field(union_mode="left_to_right")]


def _delimiter(value: Any) -> Any:
    return {"\\t": "\t", "tab": "\t", "space": " "}.get(str(value), value)


class Handling(Settings):
    """What to do about missing values and the order of the rows, whatever the source."""

    missing: Literal["refuse", "skip"] = "refuse"
    na_values: Annotated[list[Code], BeforeValidator(listed)] = Field(default=[])
    order: Literal["check", "keep", "sort"] = "check"

    @property
    def given(self) -> dict[str, Any]:
        """The settings of this class that differ from their defaults."""
        return self.model_dump(include=set(Handling.model_fields), exclude_defaults=True)


class DataFile(Handling):
    file: str  # empty for data that are in memory
    columns: Columns | None = Field(default=None, min_length=1)
    dataset: str | None = None
    sheet: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    delimiter: Annotated[str | None, BeforeValidator(_delimiter)] = Field(
        default=None, min_length=1, max_length=1
    )
    decimal: Literal[".", ","] | None = None
    header: bool | None = None
    totals: bool | None = None
    comments: bool | None = None
    keys: Columns | None = None
    frequencies: str | Literal[False] | None = None
    by: Columns | None = None
    conditions: Columns = Field(default=[])


def _written_short(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else listed(value)


Source = Annotated[
    Annotated[DataFile, Tag("mapping")] | Annotated[list[Any], Tag("other")],
    Discriminator(form),
    BeforeValidator(_written_short),
]


class DataParts(Handling):
    parts: dict[str, Source] = Field(min_length=1)


def check_size(count: float, source: object, about: str = "") -> None:
    if count > MOST_VALUES:
        raise KaspeError(
            f"{source} holds {about}{count:,.0f} values, and one data set may have "
            f"{MOST_VALUES:,}. Check it, or reduce it first."
        )
