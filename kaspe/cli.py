"""The `kaspe` command."""

import argparse
import shutil
import sys
from pathlib import Path

from kaspe import __version__
from kaspe.errors import KaspeError
from kaspe.installation import PACKAGE, provide_user_cache

RUN_HELP = """\
usage: kaspe run [EXPERIMENT ...] [options]

Run the experiments of ./config.yaml, or those named.
Only what has changed is computed.

  --cores N              how many to use (default: all)
  --config KEY=VALUE     change a setting for this run, such as seed=2
  --configfile FILE      another config
  --profile NAME         slurm, cluster-generic, or a profile's folder
  --dry-run              say what the run would cost, and stop
  --forcerun RULE        compute a stage again, and all that follows it
  --forceall             compute everything again
  --verbose              show Snakemake's output

Name the experiments first.
Any other option goes to Snakemake: see `snakemake --help`."""


def init(folder: Path) -> None:
    files = [file for file in (PACKAGE / "template").iterdir() if file.is_file()]
    if taken := [file.name for file in files if (folder / file.name).exists()]:
        raise KaspeError(f"{folder} already holds {', '.join(taken)}. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        shutil.copyfile(file, folder / file.name)
    print(f"Wrote a study to {folder.resolve()}\nGo there, and type: kaspe run")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kaspe", description="Bayesian inference for a simulator."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("init", help="write a small study that runs as it is").add_argument(
        "folder", type=Path
    )
    commands.add_parser("run", help="run the experiments of ./config.yaml")
    recover = commands.add_parser(
        "recover", help="before any data: test whether an experiment can find its parameters"
    )
    recover.add_argument("experiment")
    recover.add_argument("--datasets", type=int, default=100, help="to simulate (default: 100)")
    recover.add_argument("--trials", type=int, help="in a data set, for a per_trial simulator")
    recover.add_argument(
        "--conditions", type=Path, metavar="CSV", help="a column for each, and a row for each trial"
    )
    recover.add_argument("--configfile", type=Path, default=Path("config.yaml"))
    inspect = commands.add_parser("inspect", help="show what a file or an experiment holds")
    inspect.add_argument("target", metavar="FILE_OR_EXPERIMENT")
    export = commands.add_parser(
        "export", help="write a posterior's draws as .csv, or as .nc for ArviZ"
    )
    export.add_argument("posterior", metavar="FILE_OR_EXPERIMENT")
    export.add_argument("destination", type=Path)
    export.add_argument("--dataset", help="which one, if the experiment has many")
    export.add_argument("--force", action="store_true", help="replace an existing file")
    clean = commands.add_parser("clean", help="list the cache files that no experiment uses")
    clean.add_argument("--delete", action="store_true", help="remove them")
    clean.add_argument(
        "--configfile",
        type=Path,
        action="append",
        help="each config whose files to keep (default: config.yaml)",
    )
    return parser


def main() -> None:
    """Each command imports only what it needs, so that it starts at once."""
    provide_user_cache()
    if sys.argv[1:2] == ["run"]:
        return _run(sys.argv[2:])
    options = _parser().parse_args()
    try:
        if options.command == "init":
            init(options.folder)
        elif options.command == "recover":
            from kaspe.workflow.recovery import recover

            design = options.datasets, options.trials, options.conditions
            recover(options.experiment, options.configfile, *design)
        elif options.command == "inspect":
            from kaspe.report.inspection import describe

            print(describe(options.target))
        elif options.command == "export":
            from kaspe.store.export import export
            from kaspe.store.results import locate, read_draws

            draws = read_draws(locate(options.posterior), options.dataset)
            export(draws, options.destination, options.force)
        else:
            from kaspe.workflow.cleaning import clean

            clean(options.configfile or [Path("config.yaml")], options.delete)
    except (KaspeError, OSError) as error:
        sys.exit(f"kaspe: {error}")


def _run(arguments: list[str]) -> None:
    if {"-h", "--help"} & set(arguments):
        return print(RUN_HELP)
    from kaspe.workflow.launch import launch

    launch([word for word in arguments if word != "--verbose"], "--verbose" in arguments)
