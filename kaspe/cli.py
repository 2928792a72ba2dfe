"""The `kaspe` command."""

import argparse
import os
import shutil
import sys
from pathlib import Path

from kaspe import __version__
from kaspe.errors import KaspeError
from kaspe.installation import PACKAGE, snakefile
from kaspe.pipeline import cleaning
from kaspe.store import results
from kaspe.views import inspection


def init(folder: Path) -> None:
    files = [file for file in (PACKAGE / "template").iterdir() if file.is_file()]
    if taken := [file.name for file in files if (folder / file.name).exists()]:
        raise KaspeError(f"{folder} already holds {', '.join(taken)}. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        shutil.copyfile(file, folder / file.name)
    print(f"Wrote a study to {folder.resolve()}\nGo there, and type: kaspe run")


def run(arguments: list[str]) -> None:
    profiles = Path(snakefile()).with_name("profiles")
    arguments = [
        word
        for argument in arguments
        for word in (argument.split("=", 1) if argument.startswith("--profile=") else [argument])
    ]
    for i, word in enumerate(arguments[1:], start=1):
        if (
            arguments[i - 1] == "--profile"
            and not Path(word).exists()
            and (profiles / word).is_dir()
        ):
            arguments[i] = str(profiles / word)
    chosen = any(
        word.startswith(("-c", "-j", "--cores", "--jobs", "--profile")) for word in arguments
    )
    own = ["--snakefile", snakefile(), "--workflow-profile", str(profiles / "default")]
    cores = [] if chosen else ["--cores", "all"]
    os.execv(sys.executable, [sys.executable, "-P", "-m", "snakemake", *cores, *own, *arguments])


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kaspe", description="Bayesian inference for a simulator."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("init", help="write a small study that runs as it is").add_argument(
        "folder", type=Path
    )
    commands.add_parser("run", help="run ./config.yaml; takes Snakemake's arguments")
    inspect = commands.add_parser("inspect", help="show what a file or an experiment holds")
    inspect.add_argument("target", metavar="FILE_OR_EXPERIMENT")
    export = commands.add_parser(
        "export", help="write a posterior's draws as .csv, or as .nc for ArviZ"
    )
    export.add_argument("posterior", type=Path)
    export.add_argument("destination", type=Path)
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
    if sys.argv[1:2] == ["run"]:
        run(sys.argv[2:])
    options = _parser().parse_args()
    try:
        if options.command == "init":
            init(options.folder)
        elif options.command == "inspect":
            print(inspection.describe(options.target))
        elif options.command == "export":
            results.export(options.posterior, options.destination)
        else:
            cleaning.clean(options.configfile or [Path("config.yaml")], options.delete)
    except (KaspeError, OSError) as error:
        sys.exit(f"kaspe: {error}")
