"""CPU time to read a million values, and to refuse what is past the limits, in capped memory."""

import resource
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import harness
from kaspe.errors import KaspeError
from kaspe.readers.config.yaml_file import read_yaml
from kaspe.readers.data.choice import choose
from kaspe.readers.data.observed import readings_in
from kaspe.readers.data.sources import DataFile

MEMORY_CAP = 1_000_000_000  # bytes of address space, on top of what the imports took


def lines(rows: int, columns: int, delimiter: str = ",") -> str:
    values = np.random.default_rng(1).normal(size=(rows, columns)).round(8)
    return "".join(delimiter.join(map(str, row)) + "\n" for row in values.tolist())


def indexed() -> str:
    return "t,y\n" + "".join(f"{i},{v}\n" for i, v in enumerate(lines(10**6, 1).split()))


TEXTS: dict[str, Callable[[], str]] = {
    "a column of 1,000,000": lambda: "y\n" + lines(10**6, 1),
    "the same beside an index": indexed,
    "a row of 1,000,000": lambda: lines(1, 10**6),
    "1,000 by 1,000": lambda: lines(1000, 1000),
    "100,000 by 10, decimal commas": lambda: lines(10**5, 10, ";").replace(".", ","),
    "a column of 1,200,000": lambda: lines(1000, 1) * 1200,
    "150 MB, one column": lambda: lines(1000, 1) * 13_200,
    "150 MB, ten columns": lambda: lines(1000, 10) * 1320,
    "150 MB, one row": lambda: lines(1, 1000).replace("\n", ",") * 13_200,
    "a config of 510,000 entries": lambda: "observed: [" + "1, " * 510_000 + "]",
}


def measure(case: str) -> harness.Result:
    def read() -> str:
        try:
            if "config" in case:
                return f"{len(read_yaml(path))} keys"
            readings = readings_in(DataFile(file=path.name), path.parent)
            return f"{choose(readings).values.size:,} values"
        except KaspeError:
            return "refused"

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file.txt")
        path.write_text(TEXTS[case]())
        taken = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (taken + MEMORY_CAP,) * 2)
        outcome, seconds = harness.timed(read)
    return {"outcome": outcome, "seconds": seconds}


def main() -> None:
    cases = {case: partial(measure, case) for case in TEXTS}
    results = harness.run("reading", cases, harness.parser(__doc__).parse_args())
    rows = ([case, r["outcome"], harness.number(r["seconds"])] for case, r in results.items())
    harness.print_table(["file", "outcome", "CPU seconds"], rows)


if __name__ == "__main__":
    main()
