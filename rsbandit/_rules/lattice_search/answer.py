"""From the state of a search to its `Result`, with notes on what the answer covers."""

from __future__ import annotations

from rsbandit._data.arguments import plural
from rsbandit._data.lattice import Point
from rsbandit._rules.lattice_search.guarantee import Guarantee
from rsbandit._rules.lattice_search.log import RestartLog, SearchResult
from rsbandit._rules.lattice_search.search import Search
from rsbandit._sampler.findings import Findings
from rsbandit._sampler.journal import Journal
from rsbandit._sampler.result import findings_of

# An answer that the selection has not seen is compared with this many points.
_MOST_RIVALS = 20
# The chance of being right takes a whole result, so it is worked out again after this much growth.
_CHANCE_GROWTH = 1.03


class SearchJudge:
    """Whether a search may stop, and its answer. A stored certificate is read back."""

    def __init__(self, search: Search, journal: Journal) -> None:
        self._search, self._journal = search, journal
        self._guarantee = Guarantee(search.selection)
        self._next_chance, self._likely = 0.0, False

    @property
    def certified(self) -> bool:
        return self._guarantee.verdict.certified

    def start_again(self) -> None:
        self._guarantee = Guarantee(self._search.selection)
        self._next_chance = 0

    def look_again(self) -> None:
        self._guarantee.next_look = 0

    def uphold(self) -> None:
        """The retrace may have strayed, so `read_back` does this once it is over."""

    def read_back(self) -> None:
        self._guarantee.restore(self._journal.kept.get("certificate"))

    def may_stop(self) -> bool:
        selection, total = self._search.selection, self._search.context.tells
        self._look()
        if (
            (likely := selection.question.likely)
            and selection.mature
            and total >= self._next_chance
        ):
            self._next_chance = total * _CHANCE_GROWTH
            found = findings_of(self.result())
            self._likely = not found.owed_to_be_likely and (found.chance[0] or 0) >= likely
        return self.certified or self._likely

    def result(self) -> SearchResult:
        self._look()
        return result_of(self._search, self._guarantee)

    def _look(self) -> None:
        total = self._search.context.tells
        if self._search.selection.question.confidence and total >= self._guarantee.next_look:
            self._guarantee.look(total)
            self._journal.keep("certificate", self._guarantee.to_json())


def result_of(search: Search, guarantee: Guarantee) -> SearchResult:
    question, visited, dropped = search.selection.question, search.visited, search.context.dropped
    points, places = list(visited.space.labels), visited.space.places
    everything = visited.of(points)
    feasible = everything.feasible
    feasible[visited.places(dropped.keys() & places)] = False

    notes = []
    if guarantee.verdict.certified:
        best, rivals = guarantee.best, guarantee.rivals
        feasible &= best is not None
    elif (best := search.restarts.Z) is not None and best in places and not _outdone(search, best):
        solutions = dict.fromkeys([best, *(line.solution for line in search.log.values())])
        rivals = [
            point for point in solutions if point and point in places and point not in dropped
        ]
        if not feasible[places[best]]:
            notes.append(
                "The answer's mean is past a limit. The paper's search accepts that within a "
                "relaxation, so the answer may well be infeasible."
            )
    else:
        best, rivals = _choose(search, bool(feasible.any()), notes)
    if best is not None:
        feasible[places[best]] = True

    covers = "The certificate" if question.confidence else "The chance of being right"
    notes[:0] = [
        f"This is a local search's answer, after {plural(len(search.log), 'restart')} and "
        f"{plural(len(points), 'point')}: a better one may lie elsewhere.",
        f"{covers} covers only {plural(len(rivals), 'rival')}, not the whole lattice.",
    ]
    if question.confidence and not (search.selection.certifying or guarantee.verdict.certified):
        notes.append("No certificate is given until the search has made a few more restarts.")
    findings = Findings(
        question=question,
        labels=points,
        moments=everything.moments,
        statistics=visited.of(sorted(rivals, key=places.__getitem__)) if rivals else None,
        verdict=guarantee.verdict if question.confidence else None,
        best=None if best is None else places[best],
        feasible=feasible,
        complete=len(rivals) > 1,
    )
    return SearchResult(
        _findings=findings,
        dropped=tuple(dropped),
        notes=tuple(notes) if points else (),
        rivals=tuple(rivals),
        restarts=RestartLog.of(search.log.values(), question.names),
    )


def _outdone(search: Search, incumbent: Point) -> bool:
    """Whether a point that was told, and that the search has not yet looked at, seems better."""
    standings = search.selection.standings([incumbent, *search.volunteered])
    return bool(standings and standings.first != incumbent and standings.feasible.any())


def _choose(
    search: Search, any_feasible: bool, notes: list[str]
) -> tuple[Point | None, list[Point]]:
    selection = search.selection
    standings = selection.standings(
        [*selection.rivals, *search.volunteered, search.restarts.Z or ()]
    )
    if standings is None or not selection.ladder or any_feasible != standings.feasible.any():
        standings = selection.standings(search.visited.space.labels)
    if standings is None:
        return None, []
    rivals = [point for point in standings.points if point in selection.rivals]
    if standings.first not in selection.rivals:
        rivals = list(dict.fromkeys(standings.contenders(_MOST_RIVALS) + rivals))
    if not any_feasible:
        return None, rivals
    first, unsafe = standings.order[0], standings.safety < standings.needed
    if unsafe[first]:
        notes.append(
            "No rival is clearly within its limits yet, so the answer is the safest of them."
        )
    elif (standings.objective[standings.feasible & unsafe] < standings.objective[first]).any():
        notes.append("The rivals that look better are too near a limit to be called feasible yet.")
    return standings.first, rivals
