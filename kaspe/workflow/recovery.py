"""`kaspe recover`: run the workflow on an experiment whose data sets are its own simulations."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from kaspe.errors import KaspeError
from kaspe.experiment.recovering import recovery_design
from kaspe.readers.config.study import Study, merge, parse_study
from kaspe.readers.config.validation import nearest
from kaspe.readers.config.yaml_file import read_yaml
from kaspe.readers.data.groups import table_with
from kaspe.readers.data.sources import DataFile
from kaspe.workflow.launch import launch
from kaspe.workflow.session import Session

# The fit is over the whole prior, and has no observation to compare methods on.
OVER_THE_PRIOR = {"rounds": 1, "methods": ["kaspe"], "replicates": 1}


def recover(
    name: str, config: Path, datasets: int, trials: int | None, conditions: Path | None
) -> None:
    study = _study(config)
    if name not in study.experiments:
        raise KaspeError(f"There is no experiment {name!r}. {nearest(name, study.experiments)}")
    experiments = {f"{name}/recovery": study.experiments[name].model_copy(update=OVER_THE_PRIOR)}
    design = recovery_design(datasets, trials, _conditions(conditions) if conditions else None)
    Session.given_study = replace(study, experiments=experiments, comparisons={}, recovery=design)
    launch(["--profile", "none"], verbose=False)


def _study(config: Path) -> Study:
    """No experiment needs `observed`."""
    values = read_yaml(config)
    if isinstance(defaults := values.get("defaults") or {}, dict):
        values = {**values, "defaults": merge({"observed": []}, defaults)}
    return parse_study(values, config.absolute().parent)


def _conditions(file: Path) -> Any:
    table = table_with([], file, DataFile(file=str(file)))
    named = (j for j in table.others([]) if table.header and table.header[j])
    return {table.names[j]: table.as_written(j) for j in named}
