"""The device that a job's networks are on, which is the config's `network.device`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_device = ContextVar("device", default="cpu")


def current_device() -> str:
    return _device.get()


@contextmanager
def using_device(name: str) -> Iterator[None]:
    token = _device.set(name)
    try:
        yield
    finally:
        _device.reset(token)
