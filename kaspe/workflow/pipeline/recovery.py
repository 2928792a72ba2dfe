"""`kaspe recover`: an experiment's parameter recovery, in this process and on the study's cache."""

import os
from collections.abc import Callable
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from typing import Any

from kaspe.analyses.recovery import COLUMNS
from kaspe.cache.atomic import replacing, write_text
from kaspe.cache.jobs import RESULTS
from kaspe.cache.results import csv_text
from kaspe.cache.user.files import find_code
from kaspe.diagnostics.recovery import HEADLINES
from kaspe.diagnostics.verdict import overall
from kaspe.errors import KaspeError
from kaspe.global_settings import default_settings
from kaspe.readers.config.study import Study, merge, parse_study
from kaspe.readers.config.validation import nearest
from kaspe.readers.config.yaml_file import read_yaml
from kaspe.readers.data.groups import table_with
from kaspe.readers.data.sources import DataFile
from kaspe.report import estimates
from kaspe.report import plot as draw
from kaspe.workflow.pipeline.folder import lock
from kaspe.workflow.pipeline.plan import open_cache
from kaspe.workflow.recipe.recovering import Recovery, recover_parameters
from kaspe.workflow.recipe.running import running

# The fit is over the whole prior, and has no observation to compare methods on.
OVER_THE_PRIOR = {"rounds": 1, "methods": ["kaspe"], "replicates": 1}


@default_settings()
def recover(
    name: str, config: Path, datasets: int, trials: int | None, conditions: Path | None
) -> None:
    study, root = _study(config), Path.cwd()
    if name not in study.experiments:
        raise KaspeError(f"There is no experiment {name!r}. {nearest(name, study.experiments)}")
    experiment = study.experiments[name].model_copy(update=OVER_THE_PRIOR)
    code = find_code(experiment, study.folder)
    design = _conditions(conditions) if conditions else None
    lock(root, print)
    # Probes need a process of their own, to see all that the model reads while it is imported.
    cache = open_cache()
    cache.run_probe = _within(root, cache.run_probe)
    with chdir(root), running(root, study.seed, progress=True) as run:
        found = recover_parameters(
            replace(run, cache=cache),
            f"{name}/recovery",
            code,
            experiment,
            datasets,
            trials,
            design,
        )
    _publish(found, root / RESULTS / name)


def _study(config: Path) -> Study:
    """No experiment needs `observed`."""
    values = read_yaml(config)
    if isinstance(defaults := values.get("defaults") or {}, dict):
        values = {**values, "defaults": merge({"observed": []}, defaults)}
    return parse_study(values, config.absolute().parent)


def _conditions(file: Path) -> Any:
    table = table_with([], file, DataFile(file=str(file)))
    return {
        table.names[j]: table.as_written(j)
        for j in table.others([])
        if table.header and table.header[j]
    }


def _within(folder: Path, function: Callable[..., None]) -> Callable[..., None]:
    """The user's code runs in the config's folder, which need not be the working one."""

    def call(*arguments: Any) -> None:
        with chdir(folder):
            function(*arguments)

    return call


def _publish(found: Recovery, folder: Path) -> None:
    rows = [[name, *(own[key] for key in COLUMNS)] for name, own in found.table.items()]
    cells = [["" if x is None or x != x else x for x in row] for row in rows]
    write_text(folder / "recovery.csv", csv_text([["parameter", *COLUMNS], *cells]))
    with draw.canvas.style():
        figure = draw.recovery.recovery(found.each, found.table)
        draw.lettering.make_legible(figure, list(found.table))
        draw.canvas.save(figure, folder / "recovery")
    with replacing(stages := folder / "recovery_stages") as links:  # which `kaspe clean` follows
        links.mkdir()
        for label, path in found.files.items():
            (links / f"{label}.h5").symlink_to(os.path.relpath(path, stages))

    shown = [[f"{x:.2g}" if isinstance(x, float) else x for x in row] for row in cells]
    print(*estimates.as_text(shown, ["parameter", *COLUMNS]), sep="\n")
    print(f"{folder.name}: {(verdict := overall(found.checks))}. {HEADLINES[verdict]}")
    for check in (check for check in found.checks if check.worth_saying):
        print(f"  {check.name}: {check.message}")
    print(f"  Table: {folder / 'recovery.csv'}\n  Figure: {folder / 'recovery.png'}")
