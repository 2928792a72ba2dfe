"""The jobs of one experiment. Only a job's settings and inputs can make it run again."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaspe.core.budget import abc_schedule, network_for_round, predictive_draws, round_sizes, shards
from kaspe.core.settings import EncoderSettings, KernelSettings
from kaspe.errors import KaspeError
from kaspe.io.config import Experiment
from kaspe.io.fingerprint import may_define
from kaspe.io.jobs import Inputs, Job, make_job
from kaspe.io.sources import code_source, digests, file_source
from kaspe.io.storage import read
from kaspe.pipeline.setup import Setup

MOST_SHARDS = 50_000
NO_SIMULATOR = "It needs a simulator, and this experiment has only a table."


@dataclass(frozen=True)
class Round:
    """What a round's fit rests on."""

    inputs: dict[str, Any]  # the model, the summarised shards and the region
    pilot: Job
    encoder: Job | None


class Graph:
    def __init__(self, name: str, experiment: Experiment, setup: Setup, seed: int) -> None:
        self.name, self.experiment, self.setup, self.seed = name, experiment, setup, seed
        self.jobs: dict[str, Job] = {}
        self.labels = {
            "probe_model": setup.probe.output,
            "read_observation": setup.observation.output,
        }
        for job in (setup.probe, setup.observation):
            if "found" in job.context:
                self.labels[f"{job.stage}.first_pass"] = job.context["found"]
        self.learned = (
            experiment.summary if isinstance(experiment.summary, EncoderSettings) else None
        )
        probe = Path(setup.probe.output)
        self.dimension = len(read(probe, "parameters", list))
        self.can_simulate = read(probe, "can_simulate", bool)
        self.simulations = (
            read(probe, "table_rows", int) if experiment.table else experiment.simulations
        )
        self.sizes = round_sizes(self.simulations, 1 if experiment.table else experiment.rounds)
        self.methods = [
            method for method in experiment.methods if method != "abc" or self.can_simulate
        ]
        if not self.methods:
            raise KaspeError(f"methods: abc cannot run. {NO_SIMULATOR} Use kaspe or mdn.")
        self.scale = "mad" if self.methods == ["mdn"] else experiment.kernel.scale
        self.shown: dict[str, list[Job]] = {
            "model": [setup.probe],
            "observation": [setup.observation],
        }
        self._results()

    def _add(
        self,
        stage: str,
        label: str | None,
        settings: dict[str, Any],
        inputs: Inputs,
        context: dict[str, Any] | None = None,
        length: int | None = None,
    ) -> Job:
        job = make_job(
            stage,
            {"seed": self.seed, **settings},
            inputs,
            {"experiment": self.name, **(context or {})},
            length=length,
        )
        if label is not None and job.output not in self.jobs:
            self.labels[f"{stage}.{label}".rstrip(".")] = job.output
        return self.jobs.setdefault(job.output, job)

    def _show(self, role: str, job: Job | None) -> None:
        """Make a job an input of the tables, figures and report."""
        if job and job not in self.shown.setdefault(role, []):
            self.shown[role].append(job)

    def _simulate(self, address: tuple[int, int], region: Job | None, label: str) -> list[Job]:
        inputs, context = {"model": self.setup.probe, "region": region}, self.setup.model_context
        if self.experiment.table:
            self._show("table", self._add("import_table", "", {}, inputs, context))
            return self.shown["table"]
        size = self.sizes[address[1]]
        if size > MOST_SHARDS * self.experiment.shard_size:
            raise KaspeError(
                f"simulations: {size:,} would take more than {MOST_SHARDS:,} shards. Raise "
                "shard_size."
            )
        return [
            self._add(
                "simulate_training_set",
                f"{label}.shard{i}",
                {"address": address, "first_row": rows.start, "block_rows": rows.step},
                inputs,
                context | {"rows": [rows.start, rows.stop, rows.step]},
                length=rows.stop - rows.start,
            )
            for i, rows in enumerate(
                shards(size, self.experiment.shard_size, self.setup.observed.values.size)
            )
        ]

    def _round(
        self,
        address: tuple[int, int],
        raw: list[Job],
        region: Job | None,
        encoder: Job | None,
        scale: str,
        label: str,
    ) -> Round:
        model, observation = self.setup.probe, self.setup.observation
        if self.learned:
            if encoder is None or self.learned.refit:
                settings = {
                    "address": address,
                    "encoder": self.learned.model_dump(exclude={"refit"}),
                }
                encoder = self._add(
                    "learn_summary",
                    label,
                    settings,
                    {"model": model, "shards": raw, "region": region},
                )
            observation = self._add(
                "summarize_observation", label, {}, {"observation": observation, "encoder": encoder}
            )
        summaries = [
            self._add(
                "summarize",
                f"{label}.shard{i}",
                {"summary": self.setup.summary_digests},
                {"model": model, "shard": shard, "encoder": encoder},
                self.setup.summary_context,
            )
            for i, shard in enumerate(raw)
        ]
        inputs: dict[str, Any] = {"model": model, "shards": summaries, "region": region}
        pilot = self._add(
            "pilot_acceptance_curve", label, {"scale": scale}, inputs | {"observation": observation}
        )
        if region is None and scale == self.scale:
            self._show("pilots", pilot)
        return Round(inputs, pilot, encoder)

    def _network(self, method: str, replicate: int) -> Job:
        kernel = self.experiment.kernel if method == "kaspe" else KernelSettings(acceptance=1)
        raw: list[Job] = []
        region = encoder = None
        for number in range(len(self.sizes)):
            address, last = (replicate, number), number == len(self.sizes) - 1
            place = f"replicate{replicate}.round{number + 1}"
            own, shared = f"{method}.{place}", f"{method}.{place}" if number else place
            raw = raw + self._simulate(address, region, shared)
            table = self._round(address, raw, region, encoder, kernel.scale, shared)
            inputs, encoder = table.inputs | {"pilot": table.pilot}, table.encoder
            weights = self._add(
                "kernel_weight", own, {"address": address, "kernel": kernel.model_dump()}, inputs
            )
            network = network_for_round(self.experiment.network, self.dimension, last)
            settings = {
                "address": address,
                "network": network.model_dump(),
                "automatic": kernel.automatic,
            }
            fit = self._add("train_network", own, settings, inputs | {"weights": weights})
            if not last:
                region = self._add(
                    "narrow_prior", own, {"address": address}, {"fit": fit, "region": region}
                )
        self._show(f"{method} pilots", table.pilot)
        self._show(f"{method} regions", region)
        self._show(f"{method} encoders", encoder)
        return fit

    def _abc(self, replicate: int) -> Job:
        address, place, kernel = (
            (replicate, 0),
            f"replicate{replicate}.round1",
            self.experiment.kernel,
        )
        table = self._round(
            address, self._simulate(address, None, place), None, None, kernel.scale, place
        )
        budget = self.experiment.abc.simulations or self.simulations
        abc_schedule(self.experiment.abc, budget)  # refuses a budget that is too small
        abc = self.experiment.abc.model_dump(exclude={"simulations"})
        settings = {
            "address": address,
            "abc": abc,
            "budget": budget,
            "shape": kernel.shape or "squared_exponential",
        }
        inputs = {"model": self.setup.probe, "pilot": table.pilot, "encoder": table.encoder}
        return self._add(
            "abc_baseline", f"replicate{replicate}", settings, inputs, self.setup.full_context
        )

    def _truth(self) -> Job | None:
        context, reference = self.setup.model_context, self.experiment.reference
        model, names = Path(context["model"]), ["true_log_prob", "true_sample"]
        if not reference and not any(may_define(model, name) for name in names):
            return None
        path = reference and str(Path(context["folder"], reference))
        sources = [code_source(model, names), *([file_source(Path(path))] if path else [])]
        context = context | {"reference": path, "sources": context["sources"] + sources}
        return self._add(
            "true_posterior",
            "",
            {"sources": digests(sources)},
            {"observation": self.setup.observation},
            context,
        )

    def _results(self) -> None:
        truth = self._truth()
        self._show("truth", truth)
        for method in self.methods:
            replicates = range(self.experiment.replicates)
            fits = [
                self._abc(r) if method == "abc" else self._network(method, r) for r in replicates
            ]
            settings = {"method": method, "simulations": self.simulations}
            posterior = self._add(
                "evaluate_posterior",
                method,
                settings,
                {"model": self.setup.probe, "fits": fits, "truth": truth},
            )
            self._add("publish_posterior", None, {}, {"posterior": posterior}, {"method": method})
            self.shown |= {method: [posterior], f"{method} fits": fits}
        if self.can_simulate:
            lead = "kaspe" if "kaspe" in self.methods else self.methods[0]
            inputs: Inputs = {
                "model": self.setup.probe,
                "observation": self.setup.observation,
                "posterior": self.shown[lead],
            }
            draws = predictive_draws(self.simulations, self.setup.observed.values.size)
            self._show(
                "predictive",
                self._add(
                    "predictive_check", "", {"draws": draws}, inputs, self.setup.full_context
                ),
            )
        facts = self._facts()
        tables = self._add("tabulate", None, facts, self.shown, {"stages": self.labels})
        figures = self._add("plot", None, facts, self.shown)
        self._add("write_report", None, facts, self.shown | {"tables": tables, "figures": figures})

    def _facts(self) -> dict[str, Any]:
        skipped = {}
        if not self.can_simulate:
            skipped["posterior_predictive"] = f"Skipped. {NO_SIMULATOR}"
        if len(self.methods) < len(self.experiment.methods):
            skipped["abc_baseline"] = f"Skipped. {NO_SIMULATOR}"
        if len(self.sizes) < self.experiment.rounds:
            skipped["later_rounds"] = "Skipped. A table of simulations makes one round."
        return {
            "name": self.name,
            "methods": self.methods,
            "simulations": self.simulations,
            "rounds": len(self.sizes),
            "shape": self.experiment.kernel.form,
            "encoder": self.learned and self.learned.learned,
            "raw": not self.learned and not self.setup.summary_context["summary"],
            "columns": self.setup.observed.columns,
            "note": self.setup.observed.note,
            "skipped": skipped,
        }
