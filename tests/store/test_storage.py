import os
import shutil
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import special

import kaspe
from kaspe.store.atomic import replacing
from kaspe.store.results import csv_text
from kaspe.store.storage import creating, fetch, read, reading, store

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format_1.h5"


@pytest.fixture
def copy(tmp_path):
    return Path(shutil.copy(FORMAT_1, tmp_path))


def test_format_1_opens_and_means_what_the_docs_say():
    """The fixture's parameters are `rate` above 0, and `shape` between 0.5 and 5."""
    posterior = kaspe.load(FORMAT_1)
    assert posterior.names == ["rate", "shape"]
    theta = np.array([0.5, 2.0])
    u = np.array([np.log(0.5), special.ndtri(1.5 / 4.5)])
    total = 0
    with h5py.File(FORMAT_1) as file:
        for i, weight in enumerate(file["density/0/weights"]):
            warp, mixture = (file[f"density/0/members/{i}/{part}"] for part in ("warp", "mixture"))
            x = (u - warp["centre"]) / warp["scale"]
            angle = warp["tail"] * np.arcsinh(x) - warp["skew"]
            slope = np.prod(np.cosh(angle) * warp["tail"] / np.hypot(1, x) / warp["scale"])
            for share, mean, factor in zip(
                mixture["weights"], mixture["means"], mixture["factors"], strict=True
            ):
                height = np.exp(-np.sum((factor @ (np.sinh(angle) - mean)) ** 2) / 2) / (2 * np.pi)
                total += weight * share * np.linalg.det(factor) * height * slope
    stretch = 0.5 * 4.5 * np.exp(-(u[1] ** 2) / 2) / np.sqrt(2 * np.pi)
    assert posterior.log_prob(theta) == pytest.approx(np.log(total / stretch))


def test_format_2_opens_with_its_kinds_of_parameter():
    """A count, three shares and an hour. The heights are those that it had when it was saved."""
    posterior = kaspe.load(FORMAT_1.with_name("format_2.h5"))
    points = [[2, 0.1, 0.4, 0.5, 23.5], [3, 0.2, 0.3, 0.5, 1], [2.5, 0.2, 0.3, 0.5, 1]]
    np.testing.assert_allclose(posterior.log_prob(points), [-2.350818, -2.723544, -np.inf], 1e-6)


def test_a_newer_format_is_refused(copy):
    with h5py.File(copy, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(kaspe.KaspeError, match=r"format 3.*upgrade kaspe"):
        kaspe.load(copy)


@pytest.mark.parametrize("damage", ["truncated", "one byte"])
def test_damage_is_named_with_the_mend(copy, damage):
    with h5py.File(copy) as file:
        place = file["samples"].id.get_chunk_info(0).byte_offset + 100
    data = bytearray(copy.read_bytes())
    data[place] ^= 1
    copy.write_bytes(data[: len(data) // 2] if damage == "truncated" else data)
    with (
        pytest.raises(kaspe.KaspeError, match=r"format_1\.h5 is damaged.*Delete it"),
        reading(copy) as file,
    ):
        fetch(file)


def test_a_missing_replicate_is_explained():
    with pytest.raises(kaspe.KaspeError, match="no replicate 1"):
        kaspe.load(FORMAT_1, replicate=1)


def test_a_failed_write_leaves_the_old_file_alone(copy):
    with pytest.raises(ZeroDivisionError), creating(copy):
        raise ZeroDivisionError
    assert list(copy.parent.iterdir()) == [copy]
    assert copy.read_bytes() == FORMAT_1.read_bytes()


def test_text_stays_text_in_a_spreadsheet():
    assert csv_text([["=1+1", "@x", "a,b", -1.5]]) == "'=1+1,'@x,\"a,b\",-1.5\n"


def test_the_public_names_all_exist():
    assert all(callable(getattr(kaspe, name)) for name in kaspe.__all__)


def writing_as(monkeypatch, stack, path, host, pid):
    """Begins a write as that process, and returns its temporary file."""
    with monkeypatch.context() as patch:
        patch.setattr("socket.gethostname", lambda: host)
        patch.setattr("os.getpid", lambda: pid)
        (part := stack.enter_context(replacing(path))).write_text(host)
    return part


def test_a_write_clears_what_dead_jobs_left_but_not_a_running_twins(copy, monkeypatch):
    with suppress(FileNotFoundError), ExitStack() as stack:
        pids = os.getppid(), 2**30, os.getpid()
        parts = [writing_as(monkeypatch, stack, copy, "here", pid) for pid in pids]
        found = [part.exists() for part in parts]
    assert found == [True, False, True]


@pytest.mark.parametrize("pid", [2**30, os.getpid()], ids=["unknown here", "the same"])
def test_twins_on_two_hosts_both_finish(copy, monkeypatch, pid):
    with ExitStack() as first:
        writing_as(monkeypatch, first, copy, "there", pid)
        with ExitStack() as second:
            writing_as(monkeypatch, second, copy, "here", os.getpid())
        assert copy.read_text() == "here"
    assert copy.read_text() == "there"
    assert list(copy.parent.iterdir()) == [copy]


@dataclass
class Grown:
    count: int
    limit: int | None
    labels: list[str] = field(default_factory=list)
    flat: bool = True
    size: int | None = 3


def stored_as_grown(path, value):
    with creating(path) as file:
        store(file, {"record": value})
    return read(path, "record", Grown)


def test_a_field_that_an_older_file_lacks_takes_its_default(tmp_path):
    assert stored_as_grown(tmp_path / "old.h5", {"count": 1, "size": 2}) == Grown(1, None, size=2)


def test_none_comes_back_whatever_the_default(tmp_path):
    record = Grown(1, None, ["a"], flat=False, size=None)
    assert stored_as_grown(tmp_path / "new.h5", record) == record


def test_any_other_missing_field_is_named(tmp_path):
    with pytest.raises(kaspe.KaspeError, match=r"bad\.h5 is damaged.*Grown lacks.*'count'.*Delete"):
        stored_as_grown(tmp_path / "bad.h5", {"limit": 1})
