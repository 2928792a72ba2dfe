"""What the rules name: the files upstream of a job, its settings, and the command that runs it."""

import json
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from kaspe.experiment import upstream as files
from kaspe.experiment.place import Place
from kaspe.experiment.settings import Settings
from kaspe.experiment.upstream import Files
from kaspe.stages.stage import Stage
from kaspe.store.folders import RESULTS
from kaspe.workflow import client
from kaspe.workflow.results import all_stages, result_names, rule_names
from kaspe.workflow.session import Session, code_file, path_of

Wildcards = Any  # Snakemake's, which are read as attributes

_wired: dict[tuple[int, str], "Wiring"] = {}


def call(name: str) -> str:
    """The command that runs the stage of this name, on the rule's inputs and params.

    It holds the stage's version, so that Snakemake runs the job again when that is raised.
    """
    stage: Stage = all_stages()[name]
    command = shlex.join([*client.COMMAND, stage.import_name])
    values = "$'\\n'".join(f"{x}={{params.{x}:q}}" for x in ("files", *stage.settings))
    arguments = "{params.code:q} {threads} {log:q} {output:q}"
    return f"{command} {arguments} <<< {values} # version {stage.version}"


def own_environment(wildcards: Wildcards) -> str | None:
    """For --use-conda: the one that started the run, if any did. It holds what the model needs."""
    return sys.prefix if Path(sys.prefix, "conda-meta").is_dir() else None


def one_of(names: Iterable[str]) -> str:
    """As a wildcard's constraint."""
    return "|".join(map(re.escape, names)) or "(?!)"


def _by_role(wildcards: Wildcards, input: Any) -> str:
    return json.dumps({role: [x] if isinstance(x, str) else list(x) for role, x in input.items()})


def wire(workflow: Any, config: Mapping[str, Any], checkpoints: Any) -> "Wiring":
    """The arguments are the Snakefile's globals. As a module, it is read for each `use rule`."""
    if (study := (id(workflow), repr(config))) not in _wired:
        _wired[study] = Wiring(workflow, config, checkpoints)
    return _wired[study]


class Wiring:
    """Its functions take a job's wildcards: `experiment` or `comparison`, and perhaps `place`."""

    def __init__(self, workflow: Any, config: Mapping[str, Any], checkpoints: Any) -> None:
        self.session = session = Session(workflow, config, checkpoints)
        self.experiments, self.comparisons = session.study.experiments, session.study.comparisons
        # The params of every job: the seed, where the user's code lies, and the inputs' names.
        self.common = {"seed": self.setting("seed"), "code": self._code, "files": _by_role}

    def upstream(self, name: str) -> Callable[[Wildcards], Any]:
        """An input function, for the files that the function of this name in upstream.py finds."""
        find = getattr(files, name)
        return lambda wildcards: self._paths(find(self._place(wildcards)))

    def setting(self, name: str) -> Callable[[Wildcards], str]:
        """A function for `params`, which gives the value as JSON."""

        def value(wildcards: Wildcards) -> str:
            if comparison := getattr(wildcards, "comparison", None):
                return json.dumps(getattr(self.session.comparison(comparison), name))
            return json.dumps(getattr(Settings(self._place(wildcards)), name))

        return value

    def training_threads(self, wildcards: Wildcards) -> int:
        """The automatic fit trains several networks side by side."""
        return 4 if Settings(self._place(wildcards)).automatic else 1

    def _place(self, wildcards: Wildcards) -> Place:
        place = self.session.place(wildcards.experiment, getattr(wildcards, "place", None))
        return replace(place, method=getattr(wildcards, "method", place.method))

    def _code(self, wildcards: Wildcards) -> str:
        return str(code_file(getattr(wildcards, "experiment", None) or wildcards.comparison))

    def _paths(self, found: Files | Mapping[str, Files]) -> Any:
        if isinstance(found, Mapping):
            return {role: self._paths(own) for role, own in found.items()}
        return [str(self._given(x) if isinstance(x, Path) else path_of(x)) for x in found]

    def _given(self, path: Path) -> Path:
        """A command that only looks has made the missing ones in a temporary folder."""
        relative = path.relative_to(self.session.experiments.cache.root)
        return relative if relative.exists() else path

    # What the targets stand for

    def results(self, *names: str) -> Callable[[Wildcards], list[str]]:
        """Of these experiments and comparisons, and of the experiments that those compare."""
        members = [member for name in names for member in self.comparisons.get(name, ())]
        return lambda _: [path for name in (*names, *members) for path in self._results(name)]

    def _results(self, name: str) -> list[str]:
        self.session.prepare(name)
        self.session.whole |= {name} & self.experiments.keys()
        experiment = self.experiments.get(name)
        expected = result_names(experiment.methods) if experiment else ["report.html"]
        names = self.session.experiments.folders[name].results or expected
        return [str(RESULTS / name / result) for result in names]

    def simulations(self, wildcards: Wildcards) -> list[str]:
        attempts = [self.session.place(name, None).attempt for name in self.experiments]
        places = (Place(attempt, method) for attempt in attempts for method in attempt.methods)
        return [path for place in places for path in self._paths(files.all_simulations(place))]

    def names_for_rules(self) -> list[str]:
        """So that an experiment or a comparison can be a target. In a module, only files are."""
        names = () if self.session.invocation.is_module else (*self.experiments, *self.comparisons)
        return [name for name in names if "/" not in name and name not in rule_names()]

    def awaited(self, wildcards: Wildcards) -> list[str]:
        self.session.prepare(wildcards.experiment)
        return list(map(str, self.session.experiments.read_results.get(wildcards.experiment, ())))

    # Comparisons

    def candidate(self, wildcards: Wildcards) -> Any:
        """By role, what one model brings to a comparison."""
        comparison = self.session.comparison(wildcards.comparison)
        model, place = comparison.model(wildcards.experiment), self._place(wildcards)
        given = {"model": [model], "observation": [comparison.observation]}
        return self._paths(given | files.of_a_candidate(place))

    def candidates(self, wildcards: Wildcards) -> list[str]:
        name = wildcards.comparison
        for member in self.session.comparison(name).odds:
            self.session.place(member, None)
        return [f"{RESULTS}/{x}/stages/weigh_model.{name}.h5" for x in self.comparisons[name]]

    def compared_data(self, wildcards: Wildcards) -> Any:
        return self._paths([self.session.comparison(wildcards.comparison).observation])
