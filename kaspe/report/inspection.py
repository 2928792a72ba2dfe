"""`kaspe inspect`: what a file holds, its settings, and what it came from."""

import json
from collections.abc import Iterator
from pathlib import Path

import h5py

from kaspe.errors import KaspeError
from kaspe.store.folders import RESULTS
from kaspe.store.storage import plain, reading

AS_JSON = ("settings", "inputs", "lineage_seconds")
MOST_LISTED = 8


def describe(target: str) -> str:
    path = next((p for p in (Path(target), RESULTS / target) if p.exists()), None)
    if path is None or (path.is_dir() and not (path / "stages").is_dir()):
        known = sorted(folder.parent.name for folder in RESULTS.glob("*/stages"))
        raise KaspeError(
            f"{target} is neither a file nor a finished experiment. Finished here: "
            f"{', '.join(known) or 'none'}."
        )
    if path.is_file() and not h5py.is_hdf5(path) and path.suffix != ".h5":
        raise KaspeError(
            f"{path} is not an HDF5 file. Give a .h5 file under results/, or an experiment's name."
        )
    return "\n".join(_experiment(path) if path.is_dir() else _file(path))


def _experiment(folder: Path) -> Iterator[str]:
    yield f"{folder}: {json.loads((folder / 'diagnostics.json').read_text('utf-8'))['status']}"
    yield "Its intermediates, each of which can be inspected:"
    for link in sorted((folder / "stages").glob("*.h5")):
        size = f"{link.stat().st_size / 1e6:9.2f} MB" if link.exists() else "     deleted"
        yield f"{size}  {link.resolve().stem:27}  {link}"


def _file(path: Path) -> Iterator[str]:
    with reading(path) as file:
        about = {name: plain(value) for name, value in file.attrs.items()}
        settings, inputs, seconds = (json.loads(about.pop(name, "{}")) for name in AS_JSON)
        contents = list(_contents(file, "  "))
    yield f"{path}: {about.pop('description', '')}"
    yield from (f"  {name}: {value}" for name, value in about.items())
    own, total = seconds.get(about.get("key"), 0), sum(seconds.values())
    yield f"  CPU seconds: {own}, or {total:.1f} with all that lies upstream"
    yield "Settings:"
    yield from (
        f"  {name}: {json.dumps(value, ensure_ascii=False)}" for name, value in settings.items()
    )
    yield "Made from (keys in results/cache/):" if inputs else "Made from the user's own files."
    for role, keys in inputs.items():
        yield f"  {role}: {', '.join(keys[:MOST_LISTED])}" + f" … ({len(keys)} in all)" * (
            len(keys) > MOST_LISTED
        )
    yield "Holds:"
    yield from contents


def _contents(group: h5py.Group, indent: str) -> Iterator[str]:
    if "length" in group.attrs and len(group) > 1:
        yield f"{indent}{len(group)} entries, the first:"
    for name in list(group)[: 1 if "length" in group.attrs else None]:
        item = group[name]
        if isinstance(item, h5py.Dataset):
            yield f"{indent}{name} {item.shape}: {item.attrs.get('description', item.dtype)}"
        else:
            values = ", ".join(
                f"{key}={plain(value)}" for key, value in item.attrs.items() if key != "length"
            )
            yield f"{indent}{name}/ {values}".rstrip()
            yield from _contents(item, indent + "  ")
