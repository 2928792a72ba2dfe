"""Stored files say what they are, leave for other programs whole, and are named when damaged."""

import shutil

import h5py
import numpy as np
import pytest
from plans import ByHand, attempt

import kaspe
from kaspe.density.mixture import Mixture
from kaspe.method.simulate.region import Truncation
from kaspe.method.truncate.search import Search
from kaspe.notebook import chain
from kaspe.store.export import as_arviz
from kaspe.store.user.ledger import Ledger, Note
from kaspe.store.user.sources import Source


def test_arviz_data_with_a_slash_in_a_name_can_be_saved(tmp_path):
    as_arviz({"m/k": np.arange(4.0)[None]}).to_netcdf(str(tmp_path / "a.nc"))
    with h5py.File(tmp_path / "a.nc") as file:
        assert file["posterior/m∕k"][()].tolist() == [[0, 1, 2, 3]]
        assert file["posterior/m∕k"].attrs["long_name"] == "m/k"


@pytest.mark.parametrize("pattern", ["version.json", "*.note"])
@pytest.mark.parametrize("damage", ["", "{}", "[1]", "\0\0"])
def test_a_damaged_record_of_reads_is_named_and_rebuilt(tmp_path, pattern, damage):
    (tmp_path / "table.txt").write_text("1")
    ledger, seen = Ledger(tmp_path / "reads", str(tmp_path)), [Source.of(tmp_path / "table.txt")]
    entry = ledger.add(ledger.new_key({}, seen, ""), {}, "", Note(str(tmp_path), seen, []))
    [file] = entry.path.glob(pattern)
    file.write_text(damage)
    with pytest.raises(kaspe.KaspeError, match=f"{file.name} is damaged.*Delete the folder"):
        list(ledger.entries())
    file.unlink()  # alone, it must not leave a record that vouches for anything
    assert not list(ledger.entries())
    shutil.rmtree(file.parent)
    assert ledger.new_key({}, seen, "") == entry.key


def test_a_later_round_says_what_it_was_drawn_from(tmp_path):
    hand = ByHand(attempt(tmp_path, simulations=400))
    mixture = Mixture(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)))
    search = Search.start().moved(0, Truncation(mixture, -2.0), "")
    hand.pretend_placed(chain.simulate(hand.place.last()), [search])
    with h5py.File(hand.last("simulate_training_set")) as file:
        assert "drawn from the prior truncated to a region" in file.attrs["description"]
