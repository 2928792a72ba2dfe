"""The recipe's start: try the user's code, and check that it fits the observed data."""

from dataclasses import dataclass

from kaspe.data.observed import Observed
from kaspe.recipe.cache import Cache
from kaspe.steps.trials import probe_model, read_observation
from kaspe.store.digests import bytes_digest, digest
from kaspe.store.jobs import Job
from kaspe.user.code import UserCode


@dataclass(frozen=True)
class Problem:
    code: UserCode
    observed: Observed
    probe: Job
    observation: Job
    versions: dict[str, list[str]]  # of the parts of the user's code, as they enter keys
    stems: dict[str, str]  # of the model and the summary, by which they can be forced


def pose(code: UserCode, observed: Observed, seed: int, cache: Cache) -> Problem:
    """The two trials run now, unless they are cached, so that a fault shows before any long job."""
    values = observed.values.squeeze() + 0.0  # −0 is 0
    settings = {"seed": seed, "size": values.size, **code.model_settings(values.shape)}
    trial = probe_model.job(settings, {}, {"shape": values.shape}, forced=cache.forced)
    probe, _ = cache.settle(trial, code, "model", trial.key)
    stems = {"model": trial.stem}

    summary = code.identities.get("summary", ["identity"])
    stems["summary"] = digest([summary, probe.key])
    if times := cache.forced.get(stems["summary"]):
        summary = [*summary, f"forced {times}"]
    trial = read_observation.job(
        {"seed": seed, "data": [values.shape, bytes_digest(values.tobytes())], "summary": summary},
        {"model": probe},
        {"values": observed.values.tolist(), "note": f"Observed: {observed.note}"},
    )
    observation, salt = cache.settle(trial, code, "summary", digest([summary, probe.key]))

    versions = {"summary": summary + salt}
    for part in ("truth", "derived"):
        if identity := code.identities.get(part):
            versions[part] = identity + cache.salt(code, part, digest([part, identity, probe.key]))
    return Problem(code, observed, probe, observation, versions, stems)
