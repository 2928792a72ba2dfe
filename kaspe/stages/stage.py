"""What makes a function a stage, and how its result is cached.

A stage's signature says what it reads. After the task come its input files, each named by its role
and typed by a class of `files.py` or `shards.py`. Keyword-only arguments are its settings.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

from pydantic import BaseModel

from kaspe.device import using_device
from kaspe.errors import explain
from kaspe.global_settings import default_settings
from kaspe.parallel import using_cores
from kaspe.stages.task import Runner, Task
from kaspe.store.keys import cached_path, key_of, make_key
from kaspe.store.storage import DamagedFileError, build
from kaspe.store.user.code import UserCode
from kaspe.store.user.sources import ChangedError

Inputs = Mapping[str, Path | Sequence[Path] | None]
# The next run may succeed after these, so they must not be cached.
TRANSIENT = (OSError, MemoryError, ChangedError, DamagedFileError)


@dataclass(frozen=True, eq=False)
class Stage:
    function: Callable[..., None]
    version: int
    publishes: bool
    optional: bool
    depends_on: Sequence[str]
    waits_for: Sequence[str]

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def import_name(self) -> str:
        return f"{self.function.__module__}:{self.name}"

    @property
    def settings(self) -> list[str]:
        """The names of all that it takes, besides its files."""
        parameters = inspect.signature(self.function).parameters.values()
        return ["seed", *self.depends_on, *(x.name for x in parameters if x.kind is x.KEYWORD_ONLY)]

    def task(
        self,
        inputs: Inputs,
        settings: Mapping[str, Any],
        code: UserCode,
        runner: Runner,
        forced: int = 0,
    ) -> Task:
        """Its output is in the cache. Each time that a stage is `forced` gives it another key."""
        paths = {role: [x] if isinstance(x, Path) else list(x) for role, x in inputs.items() if x}
        keys = {
            role: [key_of(path, runner.root) for path in own]
            for role, own in paths.items()
            if not self.publishes or own[0].suffix == ".h5"
        }
        deciding = {role: own for role, own in keys.items() if role not in self.waits_for}
        # The device is like the machine: it changes the rounding, so results may be kept.
        given = {name: x for name, x in settings.items() if name != "device"}
        given |= {"forced": forced} if forced else {}
        key = make_key(self.name, self.version, given, deciding)
        output = cached_path(runner.root, self.name, key)
        return Task(self, paths, keys, dict(settings), key, output, code, runner)


def stage(
    version: int,
    *,
    publishes: bool = False,
    optional: bool = False,
    depends_on: Sequence[str] = (),
    waits_for: Sequence[str] = (),
) -> Callable[[Callable[..., None]], Stage]:
    """Raise `version` whenever the stage's results change, so that older files are not reused.

    A stage writes to the cache, unless it `publishes` under a stable name. If an `optional` one
    breaks, the checks say so, and the stages after it go on without its file. `depends_on` names
    the settings that reach it through the task, such as the effort. `waits_for` names inputs that
    cannot change its numbers.
    """
    return lambda function: Stage(function, version, publishes, optional, depends_on, waits_for)


def arguments(function: Callable[..., Any], task: Task) -> dict[str, Any]:
    """The task's inputs and settings, as the types that the function asks for."""
    hints, found = get_type_hints(function), {}
    for name, parameter in list(inspect.signature(function).parameters.items())[1:]:
        if parameter.kind is not parameter.KEYWORD_ONLY:
            found[name] = bind(hints[name], task, name)
        elif name in task.settings or parameter.default is parameter.empty:
            found[name] = _typed(hints[name], task.settings[name])
    return found


def _typed(hint: Any, value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    kind = [*get_args(hint), hint][0]
    is_validated = inspect.isclass(kind) and issubclass(kind, BaseModel)
    return kind(**value) if is_validated else build(hint, value)


def bind(hint: Any, task: Task, role: str) -> Any:
    """The input with this role. `X | None` may be absent, and `list[X]` has a file for each."""
    if get_origin(hint) is list:
        return [get_args(hint)[0](path) for path in task.paths(role)]
    if get_args(hint):
        return get_args(hint)[0].of(task, role) if task.paths(role) else None
    return hint.of(task, role)


def perform(task: Task) -> None:
    """A rule's job and `kaspe.infer` both run a stage through this function."""
    function = task.stage.function
    with (
        default_settings(),
        using_cores(task.cores),
        using_device(task.device),
        closing(task.code_in_use),
    ):
        try:
            function(task, **arguments(function, task))
        except TRANSIENT:
            raise
        except Exception as error:
            if not task.stage.optional:
                raise
            task.log(explain(error))
            task.write(failure=explain(error))
