"""Stored files say what they are, leave for other programs whole, and are named when damaged."""

import shutil

import h5py
import numpy as np
import pytest
from plans import jobs, plan, run

import kaspe
from kaspe.store.export import as_arviz
from kaspe.store.storage import creating, store
from kaspe.store.user.ledger import Ledger
from kaspe.store.user.sources import measure
from kaspe.density.mixture import Mixture
from kaspe.method.simulate.region import Region, Truncation


def test_arviz_data_with_a_slash_in_a_name_can_be_saved(tmp_path):
    as_arviz({"m/k": np.arange(4.0)[None]}).to_netcdf(str(tmp_path / "a.nc"))
    with h5py.File(tmp_path / "a.nc") as file:
        assert file["posterior/m∕k"][()].tolist() == [[0, 1, 2, 3]]
        assert file["posterior/m∕k"].attrs["long_name"] == "m/k"


@pytest.mark.parametrize("pattern", ["entry.json", "*.note"])
@pytest.mark.parametrize("damage", ["", "{}", "[1]", "\0\0"])
def test_a_damaged_record_of_reads_is_named_and_rebuilt(tmp_path, pattern, damage):
    (tmp_path / "table.txt").write_text("1")
    ledger, seen = (
        Ledger(tmp_path / "reads", str(tmp_path)),
        [measure("file", tmp_path / "table.txt")],
    )
    ledger.keep(entry := ledger.after_probe({}, seen))
    [file] = ledger.notes(entry).glob(pattern)
    file.write_text(damage)
    with pytest.raises(kaspe.KaspeError, match=f"{file.name} is damaged.*Delete the folder"):
        ledger.current({})
    file.unlink()  # alone, it must not leave a record that vouches for anything
    assert ledger.current({}) is None
    shutil.rmtree(file.parent)
    assert ledger.after_probe({}, seen).salt == entry.salt


def test_a_later_round_says_what_it_was_drawn_from(tmp_path):
    graph = plan(tmp_path, simulations=2000, rounds=2)
    shard = next(job for job in jobs(graph, "simulate_training_set") if "region" in job.inputs)
    mixture = Mixture(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)))
    with creating(tmp_path / shard.inputs["region"][0], lineage_seconds="{}") as file:
        store(file, {"region": Region([Truncation(mixture, -2.0)])})
    run(shard, graph.problem.code, tmp_path)
    with h5py.File(tmp_path / shard.output) as file:
        assert "drawn from the prior truncated to a region" in file.attrs["description"]
