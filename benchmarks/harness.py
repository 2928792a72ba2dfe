"""Run named cases, keep each one's result, and skip those that are done."""

import argparse
import json
import re
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from kaspe.errors import KaspeError, WorkerError
from kaspe.parallel import in_processes, using_cores
from kaspe.workers import Worker

Result = dict[str, Any]
ROOT = Path(__file__).parents[1]


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--cores", type=int, default=2)
    result.add_argument("--only", default="", help="run just the cases that match this pattern")
    result.add_argument("--output", type=Path, default=ROOT / "benchmarks" / "output")
    return result


def run(
    name: str, cases: Mapping[str, Callable[[], Result]], options: argparse.Namespace
) -> dict[str, Result]:
    """Every finished case's result. Each runs in a fresh process, on one thread."""
    folder = options.output / name
    folder.mkdir(parents=True, exist_ok=True)
    files = {case: folder / f"{case}.json" for case in cases}

    def attempt(case: str) -> None:
        if files[case].exists():
            return
        worker = Worker(cases[case])
        try:
            with threadpool_limits(1):
                worker.send()
                result = worker.receive()
        except (KaspeError, WorkerError) as error:
            print(case, "failed:", error, flush=True)
            return
        finally:
            worker.close()
        files[case].with_suffix(".part").write_text(json.dumps(result))
        files[case].with_suffix(".part").replace(files[case])
        print(case, {k: v for k, v in result.items() if not isinstance(v, dict)}, flush=True)

    if waiting := [case for case in cases if re.search(options.only, case)]:
        with using_cores(options.cores):
            in_processes(attempt, waiting)
    return {case: json.loads(file.read_text()) for case, file in files.items() if file.exists()}


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the CPU seconds that it took."""
    start = time.process_time()
    return function(), time.process_time() - start


def column(results: Mapping[str, Result], prefix: str, key: str) -> list[Any]:
    return [result[key] for case, result in results.items() if case.startswith(f"{prefix}-")]


def median_and_range(values: Iterable[float]) -> str:
    numbers = list(values)
    if len(set(numbers)) < 2:
        return number(numbers[0]) if numbers else "–"
    return f"{number(np.median(numbers))} ({number(min(numbers))}–{number(max(numbers))})"


def number(value: float) -> str:
    size = abs(value)
    return f"{value:,.{0 if size >= 10 else 2 if size >= 0.1 else 3 if size >= 0.01 else 4}f}"


def print_table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    names = list(header)
    for row in (names, ["---"] * len(names), *rows):
        print("|", " | ".join(map(str, row)), "|")
