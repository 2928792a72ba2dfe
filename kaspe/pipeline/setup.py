"""Resolve an experiment's model, data and summary, and check that they fit together."""

import hashlib
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kaspe.config.model_file import find_model
from kaspe.config.study import Experiment, Study
from kaspe.data.observed import DataFile, Observed, from_numbers, read_observed
from kaspe.errors import KaspeError
from kaspe.pipeline.preflight import settle
from kaspe.store.atomic import replacing
from kaspe.store.fingerprint import may_define
from kaspe.store.jobs import Job, make_job
from kaspe.store.sources import Source, code_source, digests, file_source


@dataclass(frozen=True)
class Setup:
    observed: Observed
    probe: Job
    observation: Job
    model_context: dict[str, Any]  # for jobs that load the model
    summary_context: dict[str, Any]  # for jobs that load the summary
    summary_digests: list[str]

    @property
    def full_context(self) -> dict[str, Any]:
        sources = self.model_context["sources"] + self.summary_context["sources"]
        return self.model_context | self.summary_context | {"sources": sources}


def set_up(study: Study, experiment: Experiment) -> Setup:
    folder, source = study.folder, experiment.observed
    model = find_model(experiment.model, folder)
    observed = (
        read_observed(source, folder)
        if isinstance(source, DataFile)
        else from_numbers(source, "observed")
    )
    declared = [file_source(path) for name in experiment.files for path in _files(folder / name)]
    summary_context, summary_name = _summary(experiment, model, folder, declared)
    model_context, settings = _model(experiment, model, folder, declared, observed)

    probe = make_job("probe_model", {"seed": study.seed, **settings}, {}, model_context)
    probe, modules = _settled(probe)
    model_context["sources"] = model_context["sources"] + modules

    summary_digests = [summary_name, *digests(summary_context["sources"])]
    values = observed.values.squeeze() + 0.0  # −0 is 0
    data = [values.shape, hashlib.sha256(values.tobytes()).hexdigest()[:20]]
    observation = make_job(
        "read_observation",
        {"seed": study.seed, "data": data, "summary": summary_digests},
        {"model": probe},
        summary_context
        | {"values": observed.values.tolist(), "note": f"\nObserved: {observed.note}"},
    )
    observation, modules = _settled(observation)
    summary_context["sources"] = summary_context["sources"] + modules
    return Setup(
        observed,
        probe,
        observation,
        model_context,
        summary_context,
        summary_digests + digests(modules),
    )


def _settled(job: Job) -> tuple[Job, list[Source]]:
    """The job under a key that also covers the modules that running it revealed."""
    modules = settle(job)
    if not modules:
        return job, []
    final = make_job(job.stage, {"found": job.key, "modules": digests(modules)}, {})
    # Its own file, because one path must always mean one content.
    if not Path(final.output).exists():
        with replacing(Path(final.output)) as part:
            shutil.copyfile(job.output, part)
    return replace(final, context={"found": job.output}), modules


def _files(path: Path) -> list[Path]:
    return sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]


def _model(
    experiment: Experiment, model: Path, folder: Path, declared: list[Source], observed: Observed
) -> tuple[dict[str, Any], dict[str, Any]]:
    simulator = experiment.simulator.model_dump()
    sources = [code_source(model, ["prior", "simulate"]), *declared]
    settings = {"size": observed.values.size, "on_error": simulator["on_error"]}
    if simulator["on_error"] == "invalid":  # only then can the limit change the table
        settings["timeout"] = simulator["timeout"]
    if command := simulator["command"]:
        sources += [
            file_source(folder / word)
            for word in command
            if len(word) < 255 and (folder / word).is_file()
        ]
        program = (
            folder / command[0] if (folder / command[0]).is_file() else shutil.which(command[0])
        )
        if program is None:
            raise KaspeError(
                f"simulator.command: {command[0]!r} is neither a file beside the config nor on "
                "the PATH. Build or install it."
            )
        settings["command"] = [file_source(Path(program))["digest"], *command]
        simulator["command"] = [str(program), *command[1:]]
    table = experiment.table and str(folder / experiment.table)
    if table:
        sources.append(file_source(Path(table)))
    shape = observed.values.squeeze().shape
    if command or table:
        settings |= {"shape": shape, "table": bool(table)}
    context: dict[str, Any] = {
        "model": str(model),
        "folder": str(folder),
        "sources": sources,
        "simulator": simulator,
    }
    context |= {"size": observed.values.size, "shape": shape, "table": table}
    return context, settings | {"sources": digests(sources)}


def _summary(
    experiment: Experiment, model: Path, folder: Path, declared: list[Source]
) -> tuple[dict[str, Any], str]:
    name = experiment.summary
    if name is None and may_define(model, "summarize"):
        name = "summarize"
    if name in (None, "identity") or not isinstance(name, str):
        return {"folder": str(folder), "summary": None, "sources": []}, "identity"
    file, _, function = name.rpartition(":")
    path = folder / file if file else model
    sources = [code_source(path, [function]), *declared]
    if not may_define(path, function):
        raise KaspeError(
            f"summary: {path} does not define {function!r}. Give identity, a function in the "
            "model's file, other.py:function, or {learned: KIND}."
        )
    place = {"file": str(path), "function": function, "optional": experiment.summary is None}
    return {"folder": str(folder), "summary": place, "sources": sources}, function
