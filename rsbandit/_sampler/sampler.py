"""The ask/tell contract: what every sampler does, whatever its rule."""

from __future__ import annotations

import abc
import copy
import inspect
import math
import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from rsbandit._data.arguments import (
    brief,
    default,
    flag,
    given_or_stored,
    plural,
    suggestion,
    whole_number,
)
from rsbandit._data.arrays import Floats
from rsbandit._data.constraint import Constraint, completed
from rsbandit._data.instances import listed, shuffled
from rsbandit._data.lattice import Lattice
from rsbandit._data.question import RARE, Question, named_constraints
from rsbandit._data.summary import Summary
from rsbandit._sampler.asks import COMMON_STREAMS
from rsbandit._sampler.caveats import Caveats
from rsbandit._sampler.constants import Constants
from rsbandit._sampler.controls import Controls
from rsbandit._sampler.intake import Intake
from rsbandit._sampler.job import Job
from rsbandit._sampler.listener import (
    Certified,
    Dropped,
    Failed,
    Gap,
    Joined,
    Listener,
    Past,
    Setup,
    Summarised,
    Told,
)
from rsbandit._sampler.result import Result
from rsbandit._sampler.services import service

Self = TypeVar("Self", bound="Sampler")
Systems = int | Iterable[Any] | Lattice
Constraints = Sequence[float | Constraint] | Mapping[str, float | Constraint] | None

MAX_ASKS_AT_ONCE = 10_000_000
# A sampler's generator is a child of the seed, since users often give their simulator the same one.
_CHILD = 0x7273


class Sampler(abc.ABC):
    """A rule with its state, behind `ask` and `tell`. Make one with `make_sampler`.

    A bad call raises `ValueError` or `TypeError` and changes nothing. A sampler can be pickled
    and copied, and threads may share one. A copy has no `storage`: it goes on in memory.
    Memory grows with the replications only where they are paired.

    Attributes:
        name: The rule's name.
        takes_objective: False for a rule that only sorts the feasible from the infeasible.
        takes_constraints: False for a rule that refuses constraints.
        takes_top: True for a rule that can look for the best few, and not only for the best.
        can_pair: True for a rule that does not assume independent streams.
        can_add: True for a rule that keeps nothing by system, and so lets more systems join.
        can_smooth: True for a rule that lets systems with near parameters inform each other.
    """

    name: ClassVar[str] = "custom"
    takes_objective: ClassVar[bool] = True
    takes_constraints: ClassVar[bool] = True
    can_pair: ClassVar[bool] = False
    can_add: ClassVar[bool] = False
    takes_top: ClassVar[bool] = False
    can_smooth: ClassVar[bool] = False

    def __init__(
        self,
        systems: Systems,
        *,
        objective: str | None = None,
        constraints: Constraints = None,
        direction: str = "minimize",
        objective_family: str = "normal",
        confidence: float | None = default(None),
        tolerance: float = default(0.0),
        rare: float | None = default(RARE),
        likely: float | None = default(None),
        objective_bounds: tuple[float, float] | None = default(None),
        seed: int | None = None,
        paired: bool | None = None,
        instances: int | Iterable[Any] | None = None,
        price: str | None = None,
        top: int | None = default(None),
        smooth: bool | None = None,
        storage: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> None:
        self._listener: Listener | None = None if storage is None else service("study")(storage)
        stored = {} if self._listener is None else self._listener.arguments
        limits = {
            name: completed(limit, stored.get("constraints", {}).get(name))
            for name, limit in named_constraints(constraints).items()
        }
        settings = given_or_stored(
            stored, confidence=confidence, tolerance=tolerance, rare=rare, likely=likely,
            objective_bounds=objective_bounds, top=top,
        )  # fmt: skip
        labels = None if instances is None else listed(instances)
        question = Question(
            limits, direction, objective_family, takes_objective=self.takes_objective,
            objective=objective, price=price, instances=None if labels is None else len(labels),
            pilot=options.get("pilot"), **settings,
        )  # fmt: skip
        self._question = question
        self._check_problem()
        self._check_options(options)
        self._options = options
        self._smooth = self._checked_smoothing(smooth)
        self._paired = self._checked_pairing(paired, instances)
        self._seed = None if seed is None else whole_number("seed", seed)
        # A stored study starts as it first did, so that a search can retrace its steps.
        entropy = self._seed if self._listener is None else self._listener.entropy_or(self._seed)
        seeds = np.random.SeedSequence(entropy, spawn_key=(_CHILD,))
        self._rng = np.random.default_rng(seeds)
        self._first_stream = self._next_stream = int(self._rng.integers(2**52))
        # The replications that were told one by one, and those that came in summaries.
        self._total = self._summarised = 0
        self._intake = Intake(question)
        self._constants = None if question.noisy.all() else Constants(question)
        self._caveats = Caveats()
        self._kept: dict[str, Any] = {}
        self._lock = threading.RLock()
        self._start(systems, **options)
        order = None if labels is None else shuffled(labels, self._rng)
        self._common = self._finite = False
        if self._listener is not None:
            space = systems if isinstance(systems, Lattice) else cast(Any, self).systems
            chosen = {} if self._smooth is None else {"smooth": self._smooth}
            setup = Setup(
                type(self), {**options, **chosen}, question, space, self._key, self._seed,
                cast(int, seeds.entropy), self._next_stream, order, self._paired,
            )  # fmt: skip
            with self._listener.joining(setup) as past:
                if past is not None:
                    self._go_through(past)
        if self._paired and not self._common:
            self._pair(order)

    @property
    def total(self) -> int:
        """The number of replications told."""
        return self._total + self._summarised

    @property
    def constraints(self) -> dict[str, Constraint]:
        """The constraints by name. Those given without names are g1, g2 and so on."""
        return dict(self._question.constraints)

    @property
    def done(self) -> bool:
        """Whether the answer is certified or `likely` enough, or a set of instances is used up."""
        if not (self._question.stops or self._common):
            return False
        with self._lock:
            if self._question.stops and self._look() and not self._objections():
                return True
            return self._used_up()

    def ask(self) -> Any:
        """The next system to simulate. It never blocks.

        It counts as an open ask until told or cancelled, so that parallel workers spread out.
        """
        with self._lock:
            return self._ask()

    def ask_many(self, k: int) -> list[Any]:
        """The next `k` systems to simulate."""
        k = whole_number("ask_many(): k", k, 0, MAX_ASKS_AT_ONCE)
        with self._lock:
            return [self._ask() for _ in range(k)]

    def ask_job(self) -> Job:
        """The next system to simulate, with the random stream to use."""
        with self._lock:
            if self._listener is None:
                return self._ask_job()
            self._listener.claim()
            return self._set_aside(self._ask_job())

    def tell(self, system: Any, h: Any, g: Any = (), *, instance: Any = None) -> None:
        """Take one replication of a system or a `Job`, asked for or not.

        `h` is all its outputs by name: a mapping, named tuple, dataclass or Series. Or `h` is the
        objective, and `g` a number, a sequence, or the constraints by name. `instance` labels the
        seed, fold or question of a result from elsewhere. Equal labels are compared in pairs.
        A `price` is one more output by name, or else the last value of `g`.

        Results may come in any order. The letter case of names need not match. Values must be
        finite and smaller than 1e100. `h` may be None for "szechtman-yucesan".
        """
        stream = None
        if type(system) is Job:
            instance = system.instance if instance is None else instance
            system, stream = system.system, system.stream
        row = self._question.row(h, g)
        with self._lock:
            key = self._key("tell", system)
            bare = stream is None and instance is None and not self._finite
            mark = None if bare else self._mark("tell", stream, instance)
            if mark is not None:
                self._refuse_repeats("tell", key, [mark])
            if self._constants is not None:
                rows = np.array([row])
                self._constants.check("tell", system, key, rows)
                row = rows[0].tolist()
            if self._listener is not None:
                if self._common and mark is None:
                    self._report_gaps(key, 1)
                self._listener.add(self._total, key, system, stream, row, instance)
            if self._constants is not None:
                self._constants.learn([key], rows)
            self._total += 1
            self._record(key, mark, row if self._intake.idle else self._intake.one(key, row))

    def tell_many(
        self, system: Any, h: Any, g: Any = (), *, instances: Iterable[Any] | None = None
    ) -> None:
        """Take n replications of one system: `h` of shape (n,), `g` of (n, constraints).

        `h` may also be all the outputs by name: a DataFrame, a mapping of columns, or a list of
        what `tell` takes. `instances` has a label for each, as in `tell`.
        """
        system = _unpack(system)[0]
        rows = self._question.rows(h, g)
        labels = None if instances is None else _one_each(instances, len(rows))
        with self._lock:
            key = self._key("tell_many", system)
            if len(rows):
                marks = [self._mark("tell_many", None, label) for label in labels or [None]]
                self._refuse_repeats("tell_many", key, marks)
                if self._constants is not None:
                    self._constants.check("tell_many", system, key, rows)
                if self._listener is not None:
                    self._report_gaps(key, len(rows) if labels is None else marks.count(None))
                    self._listener.add_many(self._total, key, system, rows.tolist(), labels)
                if self._constants is not None:
                    self._constants.learn([key], rows[:1])
                self._total += len(rows)
                signed = self._intake.many([key] * len(rows), rows)
                if labels is None:
                    self._record_many(key, signed)
                else:
                    self._record_marked(key, marks, signed)

    def tell_summary(
        self, system: Any, count: int, mean: Any, *, sd: Any = None, se: Any = None
    ) -> None:
        """Take `count` replications of one system by their mean, and their `sd` or its `se`.

        `sd` is the sample standard deviation, and `se` the standard error of the mean. Each of the
        three is outputs by name, or `(h, g1, g2, ...)`, or one number if there are no constraints.

        >>> from rsbandit import make_sampler
        >>> sampler = make_sampler(systems=["old", "new"], objective="cost")
        >>> sampler.tell_summary("old", 30, {"cost": 28.4}, sd={"cost": 5.2})

        Summaries and single replications can be mixed. A summary does not show whether its spread
        comes from one rare value, so the certificate assumes that it does, and needs a gap up to
        three times as wide. Declaring the family "bernoulli", "poisson" or "exponential" avoids
        that. A summary cannot be paired, and neither "cgr-spline" nor a study with `instances`
        takes one.
        """
        system = _unpack(system)[0]
        summary = Summary.checked(self._question, count, mean, sd, se)
        with self._lock:
            key = self._key("tell_summary", system)
            self._refuse_summaries()
            if self._constants is not None:
                means = np.array([summary.means], dtype=float)
                self._constants.check("tell_summary", system, key, means)
                summary.means[:] = [None if math.isnan(x) else x for x in means[0].tolist()]
            if self._listener is not None:
                details = dict(zip(("count", "means", "deviations"), summary, strict=True))
                self._listener.add_event(self._total, "summary", key, system, **details)
            self._take_summary(Summarised(key, *summary))

    def cancel(self, system: Any) -> None:
        """Give back an ask, or a `Job`, whose simulation failed."""
        label, stream, instance = _unpack(system)
        with self._lock:
            key = self._key("cancel", label)
            mark = self._mark("cancel", stream, instance) if type(system) is Job else None
            if not self._cancel(key, mark):
                raise ValueError(f"cancel(): the system {brief(label)} has no open ask")

    def reserve(self, system: Any) -> None:
        """Open an ask for a replication that was started elsewhere, so that it is counted."""
        label, stream, instance = _unpack(system)
        with self._lock:
            key = self._key("reserve", label)
            mark = self._mark("reserve", stream, instance) if type(system) is Job else None
            self._refuse_repeats("reserve", key, [mark])
            self._reserve(key)
            self._hold(key, mark)

    def add(self, system: Any) -> None:
        """Let one more system join the study. Adding one that is there already does nothing.

        The answer must then be certified again, on more evidence, so that the certificates after
        all joins are right together with the confidence that was asked for. On common streams the
        newcomer starts at one that no system has had, since it may have been tuned on the others.
        """
        if not self.can_add:
            raise ValueError(
                f"add(): the rule {self.name!r} needs all its systems from the start. The rules "
                "'auto', 'equal' and 'thompson' take more, on systems that can be listed"
            )
        with self._lock:
            self._add(_unpack(system)[0])

    def drop(self, system: Any) -> None:
        """Give up a system for good: it is not asked for again, and cannot be the answer."""
        self._remove(_unpack(system)[0])

    def result(self) -> Result:
        """The answer so far."""
        with self._lock:
            result = replace(self._result(), spent=self._intake.spent)
            if self._listener is not None:
                self._listener.saw(self._total, result.certified)
            return self._caveats.attached(result, self._objections(), self._label)

    def close(self) -> None:
        """Release the stored study, if there is one, to other writers. `result` still works."""
        with self._lock:
            if self._listener is not None:
                self._listener.close()

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} sampler with {self.total:,} replications>"

    def __getstate__(self) -> dict[str, Any]:
        # Pickle reads the state after the lock is released, so it gets a snapshot.
        with self._lock:
            state = {name: value for name, value in vars(self).items() if name != "_lock"}
            return copy.deepcopy({**state, "_listener": None})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock = threading.RLock()

    def __deepcopy__(self, memo: dict[int, Any]) -> Sampler:
        return copy.copy(self)

    def _check_problem(self) -> None:
        names = self._question.names
        if names and not self.takes_constraints:
            raise ValueError(self._constraints_refusal())
        if self._question.top > 1 and not (self.takes_top and self.takes_objective):
            raise ValueError(
                f"the rule {self.name!r} cannot look for the best {self._question.top}. The rules "
                "'auto' and 'equal' take top, on systems that can be listed"
            )
        if not names and not self.takes_objective:
            raise ValueError(
                f"the rule {self.name!r} decides which systems are feasible, "
                "so it needs at least one constraint"
            )

    def _constraints_refusal(self) -> str:
        return f"the rule {self.name!r} takes no constraints"

    def _check_options(self, options: Mapping[str, Any]) -> None:
        known = [
            parameter.name
            for method in self._option_takers()
            for parameter in inspect.signature(method).parameters.values()
            if parameter.kind is parameter.KEYWORD_ONLY
        ]
        for name in options:
            if name not in known:
                raise TypeError(
                    f"the rule {self.name!r} has no option {name!r}; {suggestion(name, known)}"
                )

    def _checked_pairing(self, paired: Any, instances: Any) -> bool | None:
        paired = None if paired is None else flag("paired", paired)
        if instances is not None and paired is False:
            raise ValueError("every system faces the same instances, so paired cannot be False")
        if (paired or instances is not None) and not self.can_pair:
            raise ValueError(
                f"the rule {self.name!r} assumes streams of its own, so it takes neither "
                "paired=True nor instances. The rules 'auto' and 'equal' do, on systems that "
                "can be listed"
            )
        return True if instances is not None else paired

    def _checked_smoothing(self, smooth: Any) -> bool | None:
        smooth = None if smooth is None else flag("smooth", smooth)
        if smooth and not self.can_smooth:
            raise ValueError(
                f"the rule {self.name!r} does not take smooth=True. The rule 'auto' does, on "
                "systems that can be listed"
            )
        return smooth if self.can_smooth else None

    def _pair_by_default(self) -> None:
        with self._lock:
            begun = self.total or self._next_stream != self._first_stream
            if self.can_pair and self._paired is None and not begun:
                self._pair(None)

    def _pair(self, instances: Sequence[Any] | None) -> None:
        if self._listener is not None:
            self._listener.pair(self._total, self._next_stream, instances)
        self._share_streams(self._next_stream, instances)

    def _share_streams(self, first: int, instances: Sequence[Any] | None) -> None:
        self._common = self.can_pair and self._paired is not False
        self._finite = instances is not None
        self._next_stream = max(self._next_stream, first + COMMON_STREAMS)

    def _look(self) -> bool:
        may_stop = self._may_stop()
        if self._listener is not None:
            self._listener.saw(self._total, self._certified())
        return may_stop

    def _objections(self) -> tuple[str, ...]:
        """The ways in which the data break the certificate's assumptions."""
        if self._caveats.repeats_due(self._total):
            self._caveats.found_repeats(self._total, self._question, self._any_repeats())
        return (*self._kept.get("withheld", ()), *self._caveats.repeats)

    def _any_repeats(self) -> tuple[Any, int] | None:
        raw = self._intake.repeats()
        if raw is not None and self._controls().instances is None:
            return self._label(raw[0]), raw[1]
        return self._repeats()

    def _go_through(self, past: Past) -> None:
        """Come to where a stored study left off."""
        question = self._question
        self._next_stream, self._kept = past.next_stream, past.kept
        self._caveats.notes += past.notes
        if past.first_common_stream is not None:
            self._share_streams(past.first_common_stream, past.instances)
        for event in past.events:
            match event:
                case Told(keys, streams, rows, instances):
                    labels = instances or [None] * len(keys)
                    marks = [
                        self._mark("load", *pair) for pair in zip(streams, labels, strict=True)
                    ]
                    if self._constants is not None:
                        self._constants.learn(keys, rows)
                    self._total += len(keys)
                    self._restore(keys, marks, self._intake.many(keys, rows))
                case Summarised():
                    self._refuse_summaries()
                    self._take_summary(event)
                case Joined(system, first):
                    self._join(system, first)
                case Dropped(key, reason):
                    self._forget(key, reason)
                case Failed(key, skipped, stream):
                    self._failed(key, stream, skipped)
                case Gap(key, stream):
                    self._restore_gap(key, stream)
                case Certified():
                    self._look()
        if not self._total:
            # A search still has to hear which streams were handed out.
            self._restore([], [], np.zeros((0, question.measures)))
        self._resume()

    def _take_summary(self, told: Summarised) -> None:
        means = np.array(told.means, dtype=float)
        if self._constants is not None:
            self._constants.learn([told.key], means[None])
        self._summarised += told.size
        if self._question.price is not None:
            self._intake.pay(
                told.key, told.size * float(means[self._question.price_column]), told.size
            )
        signed = self._question.signed(means[None])[0]
        self._record_summary(told.key, told.size, signed, np.array(told.deviations))

    def _controls(self) -> Controls:
        return Controls(
            question=self._question,
            seed=self._seed,
            first_stream=self._first_stream,
            kept=self._kept,
            keep=self._keep,
            note=self._caveats.notes.append,
            withhold=self._withhold,
            rule_out=self._remove,
            count_failure=self._count_failure,
            reserve_job=self._reserve_job,
            flush=self._flush,
            pair_by_default=self._pair_by_default,
            give_back=self.cancel,
            took=self._took,
            spent=lambda: self._intake.spent,
            paired=self._common,
        )

    def _keep(self, name: str, value: Any) -> None:
        with self._lock:
            if self._listener is not None and self._kept.get(name) != value:
                self._listener.keep(self._total, name, value)
            self._kept[name] = value

    def _took(self, system: Any, seconds: float) -> None:
        with self._lock:
            self._intake.took(self._key("run", system), seconds)

    def _withhold(self, reason: str) -> None:
        self._keep("withheld", list(dict.fromkeys([*self._kept.get("withheld", ()), reason])))

    def _remove(self, system: Any, reason: str | None = None) -> None:
        with self._lock:
            key = self._key("drop", system)
            if self._listener is not None:
                details = {} if reason is None else {"reason": reason}
                self._listener.add_event(self._total, "dropped", key, system, **details)
            self._forget(key, reason)

    def _forget(self, key: Any, reason: str | None) -> None:
        if self._listener is not None:
            self._listener.saw(self._total, False)
        if reason is not None:
            self._caveats.ruled_out[key] = reason
        self._intake.forget(key)
        self._drop(key)

    def _count_failure(self, system: Any, stream: int | None, cause: str, skipped: bool) -> None:
        with self._lock:
            key = self._key("run", system)
            if self._listener is not None:
                details = {"stream": stream, "cause": cause[:1000], "skipped": skipped}
                self._listener.add_event(self._total, "failed", key, system, **details)
            self._failed(key, stream, skipped)

    def _failed(self, key: Any, stream: int | None, skipped: bool) -> None:
        self._caveats.failed(key, skipped)

    def _flush(self) -> None:
        if self._listener is not None:
            self._listener.flush()

    def _reserve_job(self, system: Any) -> Job:
        with self._lock:
            key = self._key("reserve", system)
            self._reserve(key)
            return self._set_aside(self._job_for(key))

    def _set_aside(self, job: Job) -> Job:
        if self._listener is not None:
            try:
                self._listener.set_aside(job.stream)
            except OSError:
                self._controls().give_back(job)
                raise
        return job

    def _new_stream(self) -> int:
        self._next_stream += 1
        return self._next_stream - 1

    # What a kind of sampler supplies. The lock is held, and the input is checked. A `key` is what
    # `_key` returned, a `mark` what `_mark` did, and values are signed so that less is better.

    @abc.abstractmethod
    def _start(self, systems: Any, *args: Any, **options: Any) -> None:
        """Take the systems, and the options as keyword-only arguments."""

    def _option_takers(self) -> list[Any]:
        """The methods whose keyword-only arguments are this sampler's options."""
        return [self._start]

    def _label(self, key: Any) -> Any:
        """The system that has this key."""
        return key

    def _repeats(self) -> tuple[Any, int] | None:
        """A system, and a measure that should be continuous but keeps repeating on it."""
        return None

    @abc.abstractmethod
    def _key(self, call: str, system: Any) -> Any:
        """A hashable key for a system, or an error that names `call`. It changes nothing."""

    def _mark(self, call: str, stream: int | None, instance: Any) -> int | None:
        """What tells a replication from its system's others. By default it is the stream."""
        if instance is not None:
            raise ValueError(f"{call}(): the rule {self.name!r} cannot pair results by instance")
        return stream

    def _refuse_repeats(self, call: str, key: Any, marks: Sequence[int | None]) -> None:
        """Raise `ValueError` if these replications were told before."""
        return

    def _hold(self, key: Any, mark: int | None) -> None:
        """Do not hand out a replication that is running elsewhere."""
        return

    def _report_gaps(self, key: Any, results: int) -> None:
        """Tell the listener of the jobs that this many results without a mark will close."""
        return

    def _restore_gap(self, key: Any, stream: int) -> None:
        return

    def _used_up(self) -> bool:
        """Whether there is nothing left to ask, and no open ask."""
        return False

    def _job_for(self, key: Any) -> Job:
        return Job(self._label(key), self._new_stream())

    @abc.abstractmethod
    def _ask(self) -> Any:
        """Open an ask, and return its system."""

    def _ask_job(self) -> Job:
        return Job(self._ask(), self._new_stream())

    @abc.abstractmethod
    def _record(self, key: Any, stream: int | None, row: Sequence[float]) -> None:
        """Take one replication, and close its ask if there is one."""

    def _record_many(self, key: Any, rows: Floats) -> None:
        for row in rows.tolist():
            self._record(key, None, row)

    def _record_marked(self, key: Any, marks: Sequence[int | None], rows: Floats) -> None:
        for mark, row in zip(marks, rows.tolist(), strict=True):
            self._record(key, mark, row)

    def _add(self, system: Any) -> None:
        """Check a newcomer, tell the listener, and call `_join`."""
        raise NotImplementedError

    def _join(self, system: Any, first: int) -> None:
        """Take a newcomer, whose common streams begin with number `first`."""
        raise ValueError(f"systems joined this study, which the rule {self.name!r} cannot follow")

    def _refuse_summaries(self) -> None:
        """Raise `ValueError` unless `_record_summary` can be called."""
        raise ValueError(
            f"tell_summary(): the rule {self.name!r} needs each replication; list the systems, "
            "and use a rule such as 'auto'"
        )

    def _record_summary(self, key: Any, count: int, means: Floats, deviations: Floats) -> None:
        raise NotImplementedError

    def _restore(self, keys: Sequence[Any], streams: Sequence[int | None], rows: Floats) -> None:
        """Take a stored study's replications in their order, in one or more calls.

        `_total` already counts them, and `_next_stream` is past all their streams.
        """
        for key, stream, row in zip(keys, streams, rows.tolist(), strict=True):
            self._record(key, stream, row)

    def _resume(self) -> None:
        """Called once a stored study is restored: leave the earlier random choices behind."""
        seeds = np.random.SeedSequence(
            self._seed, spawn_key=(_CHILD, self._total, self._next_stream)
        )
        self._rng.bit_generator.state = np.random.default_rng(seeds).bit_generator.state

    @abc.abstractmethod
    def _cancel(self, key: Any, stream: int | None) -> bool:
        """Close an ask without a result. False, with nothing changed, if none is open."""

    @abc.abstractmethod
    def _reserve(self, key: Any) -> None: ...

    @abc.abstractmethod
    def _drop(self, key: Any) -> None: ...

    @abc.abstractmethod
    def _may_stop(self) -> bool:
        """Called only with `confidence` or `likely`, often after every tell."""

    @abc.abstractmethod
    def _certified(self) -> bool:
        """As of the latest look."""

    @abc.abstractmethod
    def _result(self) -> Result: ...


def controls(sampler: Sampler) -> Controls:
    """A function, since a method would be one more public name."""
    return sampler._controls()  # noqa: SLF001 (this module's own class)


def _unpack(system: Any) -> tuple[Any, int | None, Any]:
    if type(system) is Job:
        return system.system, system.stream, system.instance
    return system, None, None


def _one_each(instances: Any, count: int) -> list[Any]:
    if isinstance(instances, (str, bytes, set)) or not isinstance(instances, Iterable):
        raise TypeError(f"tell_many(): instances must be a list of labels, not {brief(instances)}")
    labels = instances.tolist() if hasattr(instances, "tolist") else list(instances)
    if len(labels) != count:
        raise ValueError(
            f"tell_many(): instances has {plural(len(labels), 'label')}, "
            f"but there are {plural(count, 'replication')}"
        )
    return labels
