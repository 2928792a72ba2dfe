"""`kaspe clean`: find the cache files that no current experiment uses."""

from collections.abc import Sequence
from pathlib import Path

from kaspe.config.study import read_study
from kaspe.pipeline.folder import lock
from kaspe.pipeline.plan import plan_study
from kaspe.store.atomic import remove
from kaspe.store.jobs import CACHE


def clean(configs: Sequence[Path], delete: bool) -> None:
    studies = [read_study([config]) for config in configs]
    lock(Path.cwd())
    jobs = [job for study in studies for job in plan_study(study).jobs.values()]
    used = {
        path
        for job in jobs
        for path in (job.output, *job.input_files, *job.context.get("stages", {}).values())
    }
    used |= {str(CACHE / "checkpoints" / job.key) for job in jobs}
    unused = [path for path in sorted(CACHE.glob("*/*")) if str(path) not in used]
    size = sum(
        file.stat().st_size
        for path in unused
        for file in (path, *path.rglob("*"))
        if file.is_file()
    )
    for path in unused:
        print(path)
        if delete:
            remove(path)
    ending = "Removed." if delete else "`kaspe clean --delete` removes them."
    print(f"{len(unused)} unused, {size / 1e6:,.1f} MB. {ending if unused else ''}".rstrip())
