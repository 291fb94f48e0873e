"""The names of columns: which one the user means, and what a name says of its column."""

import enum
import functools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from rsbandit._data.spreadsheet import from_text
from rsbandit._tables.labels import quoted, visible

# Where a table has no column of such a name, the name stands for where a row comes from.
ORIGINS = ("file", "folder", "sheet")
# As the system's name: each column of results is a system.
EVERY_COLUMN = "column"


class Role(enum.Enum):
    """What a column holds, by the names that tools give it, without a last "id" or "number"."""

    # Equal values mean the same random numbers or the same test case, whatever the system.
    INSTANCE = (
        "seed seeds randomstate fold cvfold resample block question questionid qid instance "
        "problem docid taskid"
    )
    RUN = "run runuuid replication replicate rep repetition repeat fork"
    # These number the runs in some tools, and the parts of a run in others.
    COUNTER = "iteration iter trial episode round"
    STEP = "step steps tick ticks timestep epoch trainingiteration simtime simulationtime"
    CLOCK = "time t period day week month year hour minute generation date timestamp"
    METRIC = "metric metricname measure statistic statistictype stat variable kpi identifier"
    NAME = "name key tag output response quantity indicator dataitem"
    VALUE = "value val result average avg mean score estimate amount"
    STATE = "state status"
    EXIT = "exitcode exitcodes exitstatus exitval exitvalue returncode returncodes retcode"


_ROLES = {word: role for role in Role for word in role.value.split()}
_NUMBERING = {"id", "no", "nr", "num", "number", "index", "idx"}
_GROUPING = {"param", "params", "user", "attrs", "config"}
# These keep their meaning in "random seed" or "global step", but not in "cost per step".
_LAST_WORDS, _COUNTING = {"seed", "step"}, {"n", "num", "per", "of", "max", "size"}
_WORD = re.compile(r"\d+|[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*")
_PATH_MARK = re.compile(r"[./](?=\D)")


@dataclass(frozen=True)
class Wanted:
    """The columns that the user named. `where` has the values that a row may have in a column."""

    systems: Sequence[str]
    measures: Sequence[str]
    others: Sequence[str] = ()
    where: dict[str, list[str]] = field(default_factory=dict)
    price: str | None = None

    @property
    def labels(self) -> list[str]:
        """The columns that need not hold numbers."""
        return [*self.systems, *self.others, *self.where]

    @property
    def filter(self) -> str:
        """`where`, for a message."""
        return quoted(
            " and ".join(f"{name}={' or '.join(each)}" for name, each in self.where.items())
        )

    def has_label(self, name: str) -> bool:
        return any(same_name(label, name) for label in self.labels)


@functools.lru_cache(100_000)
def name_key(name: str) -> str:
    """Return what the spellings of one name have in common."""
    # numpy.savetxt and gnuplot put "# " before the header.
    text = from_text(visible(name[:1000])).removeprefix("# ")
    text = unicodedata.normalize("NFKC", text).casefold()
    return text.replace(" ", "").replace("_", "") or text


def same_name(first: str, second: str) -> bool:
    return name_key(first) == name_key(second)


def ends_in(path: str, name: str) -> bool:
    """Say whether a name such as metrics.rmse is `name`, or ends in it."""
    return f".{name_key(path)}".endswith(f".{name_key(name)}")


class Names:
    """A header's cells, ready to be looked up."""

    def __init__(self, header: Sequence[str]) -> None:
        self._header = header
        self._whole: dict[str, list[int]] = defaultdict(list)
        self._ends: dict[str, list[int]] = defaultdict(list)
        for index, key in enumerate(map(name_key, header)):
            self._whole[key].append(index)
            while key := key.partition(".")[2]:
                self._ends[key].append(index)

    def __contains__(self, name: str) -> bool:
        return name_key(name) in self._whole or name_key(name) in self._ends

    def places(self, name: str) -> list[int]:
        """Return the places of the cells that fit a name best."""
        alike = self._whole.get(name_key(name), [])
        exact = [index for index in alike if visible(self._header[index]) == visible(name)]
        return exact or alike or self._ends.get(name_key(name), [])

    def place(self, name: str) -> int | None:
        """Return the place of the one cell that a name means, if there is one."""
        places = self.places(name)
        if len(places) < 2:
            return places[0] if places else None
        first, second = (self._header[index] for index in places[:2])
        if not same_name(first, second):
            raise ValueError(
                f"{quoted(name)} may be {quoted(first)} or {quoted(second)}. Give the whole name"
            )
        raise ValueError(
            f"columns {places[0] + 1} and {places[1] + 1} are both named {quoted(name)}. Rename one"
        )


def joining(header: Sequence[str], first: str, second: str) -> str | None:
    """Find the one cell that joins two names, as "cost_mean", "mean(cost)" and "cost - mean" do."""
    one, other = (re.escape(name_key(name)) for name in (first, second))
    pattern = re.compile(rf"(.*\.)?({one}\W?{other}|{other}\W?{one})[)\]]?")
    found = [cell for cell in header if pattern.fullmatch(name_key(cell))]
    return found[0] if len(found) == 1 else None


def words(name: str) -> list[str]:
    """Split meanTime, mean_time and "Mean time" alike. A number is a word of its own."""
    return [word.casefold() for word in _WORD.findall(visible(name[:1000]))]


@functools.lru_cache(100_000)
def role(name: str) -> Role | None:
    parts = _PATH_MARK.split(name[:1000])
    for start in range(len(parts)):
        own = [word for word in words(" ".join(parts[start:])) if word not in _GROUPING]
        bare = own[:-1] if own[1:] and own[-1] in _NUMBERING else own
        if found := _ROLES.get("".join(own)) or _ROLES.get("".join(bare)):
            return found
        if bare and bare[-1] in _LAST_WORDS and _COUNTING.isdisjoint(bare):
            return _ROLES[bare[-1]]
    return None
