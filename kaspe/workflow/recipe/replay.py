"""Know a simulator by its behaviour: under an old seed, other numbers mean another simulator.

That sees what no hash of its code and files can, such as a helper of another program.
"""

import json
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from kaspe.cache.atomic import write_text
from kaspe.cache.digests import digest, stamp
from kaspe.cache.jobs import RESULTS, Job
from kaspe.cache.storage import find, read
from kaspe.cache.user.code import UserCode
from kaspe.model.probe import Probe
from kaspe.model.speed import Speed
from kaspe.workflow.steps.probing import replay_model

SLOW = 1.0  # seconds for a replay, past which only a change in the model's folder calls for one


def replay(
    trial: Job,
    code: UserCode,
    run: Callable[[Job, UserCode], None],
    tried: Path,
    memo: Path,
    may_write: bool,
) -> str:
    """A digest of the simulator's new numbers, or nothing if it gives those in the file `tried`."""
    probe = find(tried, "trial", Probe) if tried.exists() else None
    if not probe or probe.first_call is None:
        return ""
    is_slow = read(tried, "speed", Speed).seconds(len(probe.first_call.theta), 1) > SLOW
    folder, _, behaviour = memo.read_text().partition(" ") if memo.exists() else ("", "", "")
    if is_slow and folder == _stamps(Path(code.folder)):
        return behaviour
    context = json.loads(read(tried, "tried_under", str)) | {"tried": str(tried)}
    with tempfile.TemporaryDirectory() as scratch:
        result = Path(scratch, "replay.h5")
        job = replace(replay_model.job(trial.settings, {}, context), output=str(result))
        run(job, replace(code, notes={"model": scratch}))
        behaviour = read(result, "behaviour", str)
    if is_slow and may_write:  # only now, since the simulator may itself write in its folder
        write_text(memo, f"{_stamps(Path(code.folder))} {behaviour}")
    return behaviour


def _stamps(folder: Path) -> str:
    """Of its files and those one folder down, but for configs, results and what is hidden."""
    tops = [path for path in folder.glob("[!._]*") if path.name != RESULTS.name]
    paths = sorted({*tops, *(path for top in tops for path in top.glob("[!._]*"))})
    return digest({str(p): stamp(p) for p in paths if p.suffix not in (".yaml", ".yml")})
