"""Where the parts of a study write, whether or not it is stored."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from rsbandit._storage.events import Event

if TYPE_CHECKING:
    from rsbandit._storage.store import Store


class Journal:
    """A copy has no store, and goes on in memory.

    Attributes:
        store: None without `storage`, and while a stored study is gone through again.
        kept: By name, pieces of JSON that the replications alone would not give back.
    """

    def __init__(self) -> None:
        self.store: Store | None = None
        self.kept: dict[str, Any] = {}
        self.replaying = self._certified = False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "store": None}

    def write(self, event: Event, system: Any) -> None:
        if self.store is not None:
            self.store.write(event, system)

    def keep(self, name: str, value: Any) -> None:
        if self.store is not None and self.kept.get(name) != value:
            self.store.owe("kept", {"name": name, "value": value})
        if not self.replaying:  # The last value is there already.
            self.kept[name] = value

    def saw(self, certified: bool) -> None:
        """Record where a certificate was first found."""
        if self.store is not None and certified and not self._certified:
            self.store.owe("certified", {})
        self._certified = certified
