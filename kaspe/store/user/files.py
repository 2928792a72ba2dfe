"""The user's code as a config names it: a model file, and perhaps a program or a table."""

import os
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kaspe.errors import KaspeError
from kaspe.readers.config.model_file import BUILT_IN, definition, find_model, import_file
from kaspe.readers.data.text import require_file
from kaspe.store.digests import digest, file_digest
from kaspe.store.folders import CACHE
from kaspe.store.user.code import PARTS, POPULATION_PARTS, UserCode
from kaspe.store.user.sources import ChangedError, Source, variables
from kaspe.store.user.syntax import may_define, variable_names

if TYPE_CHECKING:  # slow to import, and no job needs it
    from kaspe.readers.config.study import Experiment


@dataclass(kw_only=True)
class FileCode(UserCode):
    model: str
    summary: dict[str, Any] | None  # its file, its function, and whether it may be missing
    command: list[str] | None  # as it enters the key
    variable_names: list[str]  # that its code may look up in the environment
    variables: dict[str, str]  # the digests of those that are set

    def definition(self, name: str, required: bool, root: Path) -> Any:
        file = Path(self.model)
        if name == "summarize" and self.summary:
            file, name = Path(self.summary["file"]), self.summary["function"]
            required = not self.summary["optional"]
        if file.parent != BUILT_IN:  # numba's own cache overlooks a change to a function's callee
            versions = digest([self.identities, self.notes])
            scratch = next((n for n in self.notes.values() if Path(n).is_absolute()), None)
            os.environ["NUMBA_CACHE_DIR"] = scratch or str(root / CACHE / "numba" / versions)
        os.chdir(self.folder)
        return definition(file, name) if required else getattr(import_file(file), name, None)

    def require_environment(self) -> None:
        """A cluster's job may have been started with other variables than the run."""
        now = variables(self.variable_names)
        for name in (x for x in self.variable_names if now.get(x) != self.variables.get(x)):
            raise ChangedError(
                f"The model reads the environment variable {name}, which has another value in "
                "this job than when the run began. Pass it on to the jobs, as qsub -V does."
            )

    def state(self, part: str) -> dict[str, str]:
        return {"variables": digest(self.variables)}

    def split_prior(self) -> None:
        _, *others = self.sources["model"]
        split = {
            part: [Source.of(self.model, POPULATION_PARTS[part]), *others]
            for part in ("model", "population")
        }
        self.sources = self.sources | split
        self.identities = self.identities | {part: digests(x) for part, x in split.items()}

    def model_settings(self, shape: tuple[int, ...]) -> dict[str, Any]:
        settings = super().model_settings(shape) | {"on_error": self.simulator["on_error"]}
        if self.simulator["on_error"] == "invalid":  # only then can the limit change the table
            settings["timeout"] = self.simulator["timeout"]
        if self.command:
            settings["command"] = self.command
        if self.command or self.table:
            settings |= {"shape": shape, "table": bool(self.table)}
        return settings


def restore(values: dict[str, Any]) -> FileCode:
    """From `dataclasses.asdict`."""
    sources = {part: [Source(**s) for s in found] for part, found in values["sources"].items()}
    return replace(FileCode(**values), sources=sources)


def find_code(experiment: "Experiment", folder: Path) -> FileCode:
    model, simulator = find_model(experiment.model, folder), experiment.simulator.model_dump()
    simulator["has_set_timeout"] = "timeout" in experiment.simulator.model_fields_set
    declared = [_file(path) for name in experiment.files for path in _files(folder / name)]
    table = experiment.table and str(folder / experiment.table)
    reference = experiment.reference and str(folder / experiment.reference)

    sources = {"model": [Source.of(model, PARTS["model"]), *declared]}
    if command := simulator["command"]:
        program = _program(command[0], folder)
        words = [folder / word for word in command if len(word) < 255]
        sources["model"] += [_file(path) for path in words if path.is_file()]
        simulator["command"] = [str(program), *command[1:]]
        command = [file_digest(program), *command]
    sources["model"] += [_file(Path(table))] if table else []
    for part in ("truth", "derived"):
        extra = [_file(Path(reference))] if part == "truth" and reference else []
        if extra or any(may_define(model, name) for name in PARTS[part]):
            sources[part] = [Source.of(model, PARTS[part]), *extra]
    identities = {part: digests(found) for part, found in sources.items()}
    if summary := _summary(experiment.summary, model, folder):
        sources["summary"] = [Source.of(summary["file"], [summary["function"]]), *declared]
        identities["summary"] = [summary["function"], *digests(sources["summary"])]
    names = sorted(variable_names(model))
    return FileCode(
        folder=str(folder),
        simulator=simulator,
        table=table,
        reference=reference,
        identities=identities,
        sources=sources,
        model=str(model),
        summary=summary,
        variable_names=names,
        variables=variables(names),
        command=command,
    )


def digests(sources: list[Source]) -> list[str]:
    return [source.digest for source in sources]


def _file(path: Path) -> Source:
    return Source.of(require_file(path))


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    found, visited = list[Path](), set[Path]()
    for folder, subfolders, names in os.walk(path, followlinks=True):
        if Path(folder).resolve() in visited:  # a link can lead back up
            subfolders.clear()
            continue
        visited.add(Path(folder).resolve())
        subfolders.sort()
        found += [file for name in names if (file := Path(folder, name)).is_file()]
    return sorted(found)


def _program(name: str, folder: Path) -> Path:
    program = folder / name if (folder / name).is_file() else shutil.which(name)
    if program is None:
        raise KaspeError(
            f"simulator.command: {name!r} is neither a file beside the config nor on the PATH. "
            "Build or install it."
        )
    return Path(program)


def _summary(name: object, model: Path, folder: Path) -> dict[str, Any] | None:
    if name is None and may_define(model, "summarize"):
        return {"file": str(model), "function": "summarize", "optional": True}
    if name == "identity" or not isinstance(name, str):
        return None
    if name == "auto" and not may_define(model, name):
        return None
    file, _, function = name.rpartition(":")
    path = require_file(folder / file) if file else model
    if not may_define(path, function):
        raise KaspeError(
            f"summary: {path} does not define {function!r}. Give auto, identity, a function in the "
            "model's file, other.py:function, or {learned: KIND}."
        )
    return {"file": str(path), "function": function, "optional": False}
