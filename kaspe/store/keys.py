"""A cached file is named by a hash of all that went into it, so one that exists is current."""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from kaspe.errors import KaspeError
from kaspe.store.digests import digest, file_digest
from kaspe.store.folders import CACHE, SIMULATIONS
from kaspe.store.storage import reading


def make_key(
    stage: str, version: int, settings: Mapping[str, Any], inputs: Mapping[str, list[str]]
) -> str:
    """`inputs` has the keys of the files in each role."""
    return digest([stage, version, settings, inputs])


def cached_path(root: Path, stage: str, key: str) -> Path:
    return root / CACHE / stage / f"{key}.h5"


def key_of(path: Path, root: Path) -> str:
    """Any file from outside the cache counts by its content, even a copy of a cached one."""
    if path.parent.parent == root / CACHE:
        return path.stem
    if (target := path.resolve()).parent.parent == (root / CACHE).resolve():
        return target.stem
    store = root / SIMULATIONS
    is_stored = path.is_relative_to(store) or target.is_relative_to(store.resolve())
    return (is_stored and attribute(path, "key")) or f"content {file_digest(path)}"


def input_keys(path: Path, but: Collection[str] = ()) -> set[str]:
    """Of the files that this one was made from, in all roles `but` these."""
    inputs = json.loads(attribute(path, "inputs") or "{}")
    return {key for role, keys in inputs.items() if role not in but for key in keys}


def attribute(path: Path, name: str) -> str:
    """Empty if the file lacks it, or is missing or damaged."""
    with suppress(KaspeError), reading(path) as file:
        return str(file.attrs.get(name, ""))
    return ""
