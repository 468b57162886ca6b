"""What the tests run on the workers of their cluster."""

import os
import signal
import time

from sparsecov.runtime.cluster import parcels

arrivals = []


def count_arrivals():
    original = getattr(parcels._arrived, "original", parcels._arrived)

    def _arrived(array):
        arrivals.append(array.shape)
        return original(array)

    _arrived.original, _arrived.__module__, _arrived.__qualname__ = original, parcels.__name__, "_arrived"
    parcels._arrived = _arrived
    arrivals.clear()


def arrived():
    return arrivals


def inspect(shared, item):
    runtime, small, large = shared
    time.sleep(0.01)
    return (
        item,
        os.getpid(),
        runtime.threads.workers,
        runtime.budget.limit,
        small.flags.writeable,
        large.flags.writeable,
    )


def bulky(size, item):
    if item == 40:
        raise ZeroDivisionError("from the worker")
    return bytes([item]) * (size if item > 20 else 1)


def until_stopped(shared, _):
    runtime, began, ended = shared
    began.touch()
    try:
        while True:
            runtime.control.check()
            time.sleep(0.01)
    finally:
        ended.touch()


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)
