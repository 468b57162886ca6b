"""What a run has done so far, as named records that a checkpoint carries over to the next run."""

import time
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from sparsecov.runtime.errors import SparsecovError
from sparsecov.runtime.events import Notice, Observer

# The values are one-dimensional arrays of numbers, or what JSON can hold.
Record = dict[str, Any]
Draft = Callable[[], Record]

# A milestone is saved ahead of the interval if the work since the last save took this many times as long as it.
_WORTH_SAVING = 10


class Store(Protocol):
    def __contains__(self, name: str) -> bool: ...

    def read(self, name: str) -> Record | None: ...

    def write(self, drafts: Mapping[str, Draft]) -> None:
        """Add or replace these records: all of them, or none."""

    def close(self) -> None: ...


class Journal:
    """Until a store is attached it keeps nothing and recalls nothing. Only the run's own thread uses it.

    Its records are of the run's own data. Work on other data, such as a resample, must be given a blank journal.
    """

    def __init__(self, emit: Observer) -> None:
        self._emit = emit
        self._store: Store | None = None
        self._drafts: dict[str, Draft] = {}
        self._interval = self._saved_at = self._cost = 0.0

    def attach(self, store: Store, interval: float) -> None:
        self._store, self._interval, self._saved_at = store, interval, time.monotonic()

    def __contains__(self, name: str) -> bool:
        return name in self._drafts or (self._store is not None and name in self._store)

    def recall(self, name: str) -> Record | None:
        if name in self._drafts:
            return self._drafts[name]()
        return None if self._store is None else self._store.read(name)

    def keep(self, name: str, draft: Draft) -> None:
        """Offer a record, and save if the interval has passed. `draft` is called only for a save, now or later."""
        if self._store is not None:
            self._drafts[name] = draft
            if time.monotonic() - self._saved_at >= self._interval:
                self.save()

    def withdraw(self, name: str) -> None:
        """Take back an unsaved offer, because what its draft reads is about to change."""
        self._drafts.pop(name, None)

    def milestone(self) -> None:
        """Save at the end of a phase, unless saving would come to take much of the run."""
        if time.monotonic() - self._saved_at >= _WORTH_SAVING * self._cost:
            self.save()

    def save(self) -> None:
        """A checkpoint that cannot be written does not end the run that it is there to protect."""
        if self._store is None or not self._drafts:
            return
        began = time.monotonic()
        try:
            self._store.write(self._drafts)
            self._drafts.clear()
        except SparsecovError as error:
            self._emit(Notice(f"the checkpoint was not brought up to date: {error}"))
        self._saved_at = time.monotonic()
        self._cost = self._saved_at - began

    def close(self) -> None:
        if self._store is not None:
            self.save()
            self._store.close()
            self._store = None


class Section(Journal):
    """The records of one of a run's several data sets, which are kept in its journal under names of their own."""

    def __init__(self, whole: Journal, title: str) -> None:
        super().__init__(whole._emit)
        self._whole, self._prefix = whole, f"{title}/"

    def __contains__(self, name: str) -> bool:
        return self._prefix + name in self._whole

    def recall(self, name: str) -> Record | None:
        return self._whole.recall(self._prefix + name)

    def keep(self, name: str, draft: Draft) -> None:
        self._whole.keep(self._prefix + name, draft)

    def withdraw(self, name: str) -> None:
        self._whole.withdraw(self._prefix + name)

    def milestone(self) -> None:
        self._whole.milestone()

    def save(self) -> None:
        self._whole.save()
