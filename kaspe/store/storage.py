"""Versioned, self-describing HDF5 files.

A record is stored under its own field names: arrays as datasets, other values as attributes, and
records and lists as groups. A field that is renamed keeps its released name in files, as
`field(metadata={"stored_as": ...})`. A record that needs another layout has the methods `record`
and `restore`.

None is stored by omission, so an absent field that may be None is None. Any other field that is
added to a record needs a default, which the files from before it then take.
"""

import dataclasses
import functools
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import h5py
import numpy as np

from kaspe import __version__
from kaspe.errors import KaspeError
from kaspe.readers.data.arrays import open_hdf5
from kaspe.store.atomic import replacing
from kaspe.store.glossary import description

FORMAT_VERSION = 2
Record = TypeVar("Record")


class DamagedFileError(KaspeError):
    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"{path} is damaged ({cause}). Delete it and run the same command again: it will be "
            "rebuilt."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return KaspeError, self.args


class MissingFieldError(KaspeError):
    """`reading` adds the file's name, and the mend."""


@contextmanager
def creating(path: Path, **attributes: Any) -> Iterator[h5py.File]:
    # The layout of HDF5 1.10 has checksums on its metadata; Fletcher-32 covers the arrays.
    with (
        replacing(path) as part,
        h5py.File(part, "w", libver=("v110", "v110"), locking=False) as file,
    ):
        file.attrs.update(format_version=FORMAT_VERSION, kaspe_version=__version__, **attributes)
        yield file


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Any failure inside the block counts as damage to this file, so do nothing else in it."""
    if not path.is_file():
        raise KaspeError(f"{path} does not exist. Check the name, or run the workflow to make it.")
    try:
        with open_hdf5(path) as file:
            if "format_version" not in file.attrs:
                raise KaspeError(f"{path} was not written by kaspe: it has no format_version.")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise KaspeError(
                    f"{path} has format {version}, from a newer kaspe "
                    f"({file.attrs.get('kaspe_version')}). This one reads up to format "
                    f"{FORMAT_VERSION}: upgrade kaspe."
                )
            yield file
    except MissingFieldError as error:
        raise DamagedFileError(path, error) from None
    except (OSError, KeyError, RuntimeError, UnicodeDecodeError, json.JSONDecodeError) as error:
        if getattr(error, "errno", None):  # the system's trouble, not the file's
            raise
        if re.search(r"already open|\block", str(error)):
            raise KaspeError(
                f"{path} is locked by a program that has it open. Close it there."
            ) from None
        raise DamagedFileError(path, error) from None


def create_array(group: h5py.Group, name: str, **options: Any) -> h5py.Dataset:
    shape = options["shape"] if "shape" in options else options["data"].shape
    if len(shape) and all(shape):
        rows = max(1, min(shape[0], 1000, 500_000 // int(np.prod(shape[1:]))))
        options |= {
            "fletcher32": True,
            "chunks": (rows, *shape[1:]) if len(shape) > 1 else (min(shape[0], 100_000),),
        }
    dataset = group.create_dataset(name, **options)
    if text := description(dataset.name):
        dataset.attrs["description"] = text
    return dataset


def store(group: h5py.Group, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        if hasattr(value, "record"):
            value = value.record()
        elif dataclasses.is_dataclass(value):
            value = as_stored(value)
        if isinstance(value, np.ndarray):
            create_array(group, name, data=value)
        elif isinstance(value, list) and value and all(isinstance(item, str) for item in value):
            group.attrs[name] = list(map(str, value))  # h5py refuses numpy's strings
        elif isinstance(value, list):
            store(
                group.create_group(name),
                {"length": len(value)} | {str(i): v for i, v in enumerate(value)},
            )
        elif isinstance(value, Mapping):
            store(group.create_group(name), value)
        elif value is not None:
            group.attrs[name] = value


def as_stored(record: Any) -> dict[str, Any]:
    """A record's values, under the names that files have for them."""
    kind: Any = type(record)
    return {stored: getattr(record, name) for stored, (name, _) in _fields(kind).items()}


def fetch(item: h5py.Group | h5py.Dataset) -> Any:
    """What `store` stored, as arrays, lists and dicts."""
    if isinstance(item, h5py.Dataset):
        return item[()]
    values = {name: plain(value) for name, value in item.attrs.items()} | {
        name: fetch(item[name]) for name in item
    }
    return [values[str(i)] for i in range(values["length"])] if "length" in values else values


def plain(attribute: Any) -> Any:
    return attribute.tolist() if isinstance(attribute, np.ndarray | np.generic) else attribute


def build(kind: Any, values: Any) -> Any:
    """Turn fetched values back into the record, or list of records, of this type."""
    if get_origin(kind) is list:
        return [build(get_args(kind)[0], value) for value in values]
    if values is None or get_origin(kind) is dict:
        return values
    for option in (kind, *get_args(kind)):
        if hasattr(option, "restore"):
            return option.restore(values)
    options: list[Any] = [
        option for option in (kind, *get_args(kind)) if dataclasses.is_dataclass(option)
    ]
    if not options:
        return values
    # Of a union, the record that knows most of the stored names.
    record: Any = max(options, key=lambda option: len(values.keys() & _fields(option)))
    fields = {}
    for stored, (name, hint) in _fields(record).items():
        if stored in values:
            fields[name] = build(hint, values[stored])
        elif _may_be_none(hint):
            fields[name] = None
        elif not _has_default(record, name):
            raise MissingFieldError(f"the stored {record.__name__} lacks its field {stored!r}")
    return record(**fields)


def _may_be_none(hint: Any) -> bool:
    return hint is Any or (get_origin(hint) in (Union, UnionType) and NoneType in get_args(hint))


def _has_default(record: Any, name: str) -> bool:
    field = record.__dataclass_fields__[name]
    return not (field.default is field.default_factory is dataclasses.MISSING)


@functools.cache
def _fields(record: Any) -> dict[str, tuple[str, Any]]:
    """Each one's name and type, by its name in a file."""
    hints = get_type_hints(record)
    return {
        field.metadata.get("stored_as", field.name): (field.name, hints[field.name])
        for field in dataclasses.fields(record)
    }


def read(path: Path, name: str, kind: type[Record]) -> Record:
    """One dataset, group or root attribute."""
    with reading(path) as file:
        return build(kind, plain(file.attrs[name]) if name in file.attrs else fetch(file[name]))


def find(path: Path, name: str, kind: type[Record]) -> Record | None:
    """As `read`, for what only some files of a stage hold."""
    with reading(path) as file:
        # Not `name in file`, which would take a damaged dataset for an absent one.
        present = name in file.attrs or name in list(file)
    return read(path, name, kind) if present else None
