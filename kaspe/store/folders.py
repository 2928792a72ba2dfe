"""Where a study keeps its files, relative to its folder."""

from pathlib import Path

RESULTS = Path("results")
CACHE, LOGS = RESULTS / "cache", RESULTS / "logs"
SIMULATIONS = CACHE / "simulations"
LEDGERS = CACHE / "reads"
FORCED = CACHE / "forced_stages.json"
FAILURES = CACHE / "failures.txt"
LOCKS = CACHE / "locks"
