"""The restart log (the paper's Table 1), and the result that carries it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, cast

from rsbandit._data.lattice import Point
from rsbandit._data.space import as_json, as_line
from rsbandit._report.text import columns
from rsbandit._sampler.result import Result


@dataclass(frozen=True)
class Restart:
    """One line of the log, as things stood when the restart ended, after `total` replications.

    `solution` is None if no point passed the relaxed test. `incumbent` is the answer at that time,
    with its `means` (h, g1, ...) in the user's signs. `psi` is its chance of passing the relaxed
    test, which is larger than its chance of being feasible.
    """

    restart: int
    start: Point
    solution: Point | None
    incumbent: Point | None
    means: tuple[float, ...] | None
    psi: float | None
    total: int


class RestartLog(tuple[Restart, ...]):
    """The finished restarts, in order. It prints as a table."""

    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, restarts: Iterable[Restart], names: tuple[str, ...]) -> RestartLog:
        log = cls(restarts)
        log.names = names
        return log

    def __str__(self) -> str:
        if not self:
            return "No restart has finished yet."
        names = ["objective", *map(as_line, self.names)]
        psi = ["passes relaxed test"] if self.names else []
        rows = [["restart", "local solution", "incumbent", *names, *psi, "replications"]]
        for line in self:
            points = ["-" if p is None else as_line(p) for p in (line.solution, line.incumbent)]
            means = [f"{mean:.6g}" for mean in line.means or ()] or ["-"] * len(names)
            psi = ["-" if line.psi is None else f"{line.psi:.2f}"] * len(psi)
            rows.append([str(line.restart), *points, *means, *psi, f"{line.total:,}"])
        return "\n".join(columns(rows))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SearchResult(Result):
    """A `Result` whose systems are the points visited.

    Attributes:
        rivals: The points that the answer was chosen from. `certified`, `probability` and
            `doubts` cover these alone.
        restarts: The restart log.
    """

    rivals: tuple[Point, ...]
    restarts: RestartLog

    def relabel(self, label: Callable[[Any], Any]) -> SearchResult:
        def renamed(line: Restart) -> Restart:
            points = {name: getattr(line, name) for name in ("start", "solution", "incumbent")}
            return replace(line, **{k: label(p) for k, p in points.items() if p is not None})

        return replace(
            cast(SearchResult, super().relabel(label)),
            rivals=tuple(map(label, self.rivals)),
            restarts=RestartLog.of(map(renamed, self.restarts), self.restarts.names),
        )

    def to_dict(self) -> dict[str, Any]:
        restarts = [as_json(vars(line)) for line in self.restarts]
        return {**super().to_dict(), "rivals": as_json(self.rivals), "restarts": restarts}
