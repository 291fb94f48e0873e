"""What the user asks of a table, checked first by itself and then against the table's columns."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rsbandit._data.arguments import brief, choice, number
from rsbandit._data.arrays import Mask
from rsbandit._data.constraint import FAMILY_RANGES, Constraint
from rsbandit._tables.labels import quoted
from rsbandit._tables.measures import Measure
from rsbandit._tables.names import same_name
from rsbandit._tables.numerals import read_number
from rsbandit._tables.sheet import as_cell
from rsbandit._tables.table import Table
from rsbandit._tables.units import ratio


class Amount:
    """A limit, a bound or a tolerance: a number, or text such as "5%" or "0,05"."""

    def __init__(self, name: str, given: Any) -> None:
        self._name, self._given, self._unit = name, given, ""
        if isinstance(given, str):
            reading = read_number(given)
            if reading is None:
                raise ValueError(f"{name} must be a number such as 0.05 or 5%, not {quoted(given)}")
            if abs(reading.point) > abs(reading.comma):
                raise ValueError(
                    f"{name}, {quoted(given)}, is ambiguous: write {reading.point:g} or "
                    f"{reading.comma:g}"
                )
            given = reading.comma if math.isnan(reading.point) else reading.point
            self._unit = reading.unit
        self.value = number(name, given)

    def on(self, measure: Measure, notes: list[str]) -> float:
        """Return the value, unless it seems to be on another scale than the column."""
        what = f"{self._name}, {quoted(str(self._given))},"
        largest = np.abs(measure.values).max()
        if self._unit and not math.isnan(factor := ratio(self._unit, measure.unit)):
            return self.value * factor
        if self._unit not in ("", "%"):
            raise ValueError(f"{what} has a unit that the column lacks. Write a plain number")
        if self._unit == "%" != measure.unit and largest > 1:
            raise ValueError(
                f"{what} is a percentage, but the column has plain numbers up to {largest:g}. "
                f"Write {100 * self.value:g} if they are percentages, or else {self.value:g}"
            )
        if measure.unit == "%" != self._unit and abs(self.value) >= largest > 0:
            reading = f"{what} means {100 * self.value:g}%, as the column is in percentages"
            if abs(self.value) >= 1:
                raise ValueError(f"{reading}. Write it with a percent sign")
            notes.append(reading)
        return self.value


class Request:
    """The arguments of `advise` that name columns.

    `measure_columns` has the objective, and then the column of each limit.
    """

    def __init__(
        self,
        system: Any,
        minimize: Any,
        maximize: Any,
        at_most: Any,
        at_least: Any,
        tolerance: Any,
        families: Any,
        quantile: Any,
        price: Any,
        bounds: Any,
    ) -> None:
        if (minimize is None) == (maximize is None):
            raise ValueError("give exactly one of minimize and maximize: the objective's column")
        self.direction = "maximize" if minimize is None else "minimize"
        objective = _column(self.direction, maximize if minimize is None else minimize)
        self.system_columns = column_names("system", system)
        self._limits = [
            (side, name, Amount(f"the limit on {quoted(name)}", limit))
            for side, limits in (("at_most", at_most), ("at_least", at_least))
            for name, limit in _by_column(side, limits).items()
        ]
        self.measure_columns = [objective, *(name for _, name, _ in self._limits)]
        tolerances = tolerance if isinstance(tolerance, Mapping) else {objective: tolerance}
        self._tolerances = {
            self._measure("tolerance", name): Amount(f"the tolerance on {quoted(name)}", gap)
            for name, gap in _by_column("tolerance", tolerances).items()
        }
        self._families = {
            self._measure("family", name): choice("family", family, FAMILY_RANGES)
            for name, family in _by_column("families", families).items()
        }
        self._bounds = {
            self._measure("range", name): _ends(name, given)
            for name, given in _by_column("bounds", bounds).items()
        }
        self.quantiles = {
            self._measure("quantile", name): Amount(f"the quantile of {quoted(name)}", level).value
            for name, level in _by_column("quantile", quantile).items()
        }
        for name, level in self.quantiles.items():
            if name not in self.measure_columns[1:]:
                raise ValueError(
                    f"a quantile goes with a limit, and {quoted(name)} has none. Add one, as with "
                    f"--at-most {quoted(f'{name}=10')}"
                )
            if not 0 < level < 1:
                raise ValueError(
                    f"the quantile of {quoted(name)} must be between 0 and 1, such as 0.95, not "
                    f"{level:g}"
                )
        self.price = None if price is None else _column("price", price)
        for side, name, lower in self._limits:
            upper = next(limit for _, other, limit in self._limits if other == name)
            if side == "at_least" and lower.value > upper.value:
                raise ValueError(
                    f"{quoted(name)} cannot be at least {lower.value:g} and at most {upper.value:g}"
                )

    def sampler_arguments(self, table: Table, notes: list[str]) -> dict[str, Any]:
        """Return the arguments of `make_sampler` that pose the question."""
        objective, *measures = table.measures
        constraints: dict[str, Constraint] = {}
        for (side, name, amount), measure in zip(self._limits, measures, strict=True):
            limit, quantile = amount.on(measure, notes), self.quantiles.get(name)
            # Around a quantile the tolerance is a share of the replications. Where the column is
            # the objective too, the tolerance is the objective's, in its units.
            gap = self._tolerances.get(name)
            share = gap.value if gap and name != self.measure_columns[0] else 0.0
            bounds = self._range(name, measure, table)
            if bounds and not bounds[0] <= limit <= bounds[1]:
                raise ValueError(
                    f"the limit on {quoted(name)}, {limit:g}, is outside its bounds, from "
                    f"{bounds[0]:g} to {bounds[1]:g}, so every system would meet it or none could"
                )
            # A column with both limits is two constraints, which need two names.
            constraints[f"{name} (lower limit)" if name in constraints else name] = Constraint(
                **{side: limit},
                family=self._family(name, measure, table, [limit, *(bounds or ())]),
                tolerance=share if quantile else self._tolerance(name, measure, notes),
                quantile=quantile,
                bounds=bounds,
            )
        if table.price is not None and (table.price.values < 0).any():
            row = int(table.price.values.argmin())
            raise ValueError(
                f"{table.at(row)}, column {quoted(table.price.name)}: a price cannot be negative, "
                f"as {table.price.values[row]:g} is"
            )
        name = self.measure_columns[0]
        bounds = self._range(name, objective, table)
        return {
            "objective": name,
            "price": self.price,
            "constraints": constraints,
            "direction": self.direction,
            "objective_family": self._family(name, objective, table, bounds or ()),
            "objective_bounds": bounds,
            "tolerance": self._tolerance(name, objective, notes),
        }

    def _measure(self, argument: str, name: str) -> str:
        """Return the spelling of a column among the objective and the limits."""
        alike = [column for column in self.measure_columns if same_name(column, name)]
        if not alike:
            raise ValueError(
                f"there is a {argument} for {quoted(name)}, which is neither the objective nor "
                "a column with a limit"
            )
        return name if name in alike else alike[0]

    def _tolerance(self, name: str, measure: Measure, notes: list[str]) -> float:
        return self._tolerances[name].on(measure, notes) if name in self._tolerances else 0.0

    def _range(self, name: str, measure: Measure, table: Table) -> tuple[float, float] | None:
        if name not in self._bounds:
            return None
        # As a bound on percentages, 1 can only mean 100%.
        low, high = (
            1.0 if measure.unit == "%" and end.value == 1 else end.on(measure, [])
            for end in self._bounds[name]
        )
        if low >= high:
            raise ValueError(
                f"the bounds of {quoted(name)} must have the lower number first, not {low:g} and "
                f"{high:g}"
            )
        outside = (measure.values < low) | (measure.values > high)
        _refuse(outside, measure, table, f"is outside the bounds, from {low:g} to {high:g}")
        return low, high

    def _family(self, name: str, measure: Measure, table: Table, levels: Sequence[float]) -> str:
        """`levels` are the limit and the bounds, which a family that is inferred must allow."""
        values = measure.values
        family = self._families.get(name)
        if family is None:
            if measure.name in table.system_columns:
                return "deterministic"
            if measure.deviations is not None:
                return "normal"
            is_event = np.isin(values, (0, 1)).all() and values.min() < values.max()
            return "bernoulli" if is_event and all(0 <= x <= 1 for x in levels) else "normal"
        least, most = FAMILY_RANGES[family]
        misfits = (values < least) | (values > most)
        allowed = f"at least {least:g}" if math.isinf(most) else f"from {least:g} to {most:g}"
        if family == "deterministic":
            firsts = values[np.unique(table.codes, return_index=True)[1]][table.codes]
            misfits = ~np.isclose(values, firsts, rtol=1e-9, atol=0)
            allowed = "the same in every row of a system"
        fault = f"does not fit the {family} family, whose values are {allowed}"
        _refuse(misfits, measure, table, fault)
        return family


def _refuse(misfits: Mask, measure: Measure, table: Table, fault: str) -> None:
    """The sampler would refuse these values too, but it knows no lines."""
    if misfits.any():
        row = int(misfits.argmax())
        raise ValueError(
            f"{table.at(row)}, column {quoted(measure.name)}: {measure.values[row]:.12g} {fault}"
        )


def _ends(name: str, given: Any) -> list[Amount]:
    if not isinstance(given, (tuple, list, np.ndarray)) or len(given) != 2:
        raise TypeError(
            f"the bounds of {quoted(name)} must be (low, high), such as (0, 100), not "
            f"{brief(given)}"
        )
    return [Amount(f"a bound of {quoted(name)}", end) for end in given]


def column_names(argument: str, given: Any) -> list[str]:
    """Check an argument that takes one column or several."""
    several = isinstance(given, Sequence) and not isinstance(given, (str, bytes))
    names = [_column(argument, name) for name in (given if several else [given])]
    if not names:
        raise ValueError(f"{argument} must name at least one column")
    _refuse_repeats(argument, names)
    return names


def filters(where: Any) -> dict[str, list[str]]:
    """By column, the text of the values that a row may have."""
    return {
        name: list(map(as_cell, given if isinstance(given, (list, tuple, set, range)) else [given]))
        for name, given in _by_column("where", where).items()
    }


def _column(argument: str, name: Any) -> str:
    if not isinstance(name, str):
        raise TypeError(f"{argument} takes the name of a column, not {brief(name)}")
    if not name.strip():
        raise ValueError(f"{argument} takes the name of a column, not empty text")
    return name.strip()


def _by_column(argument: str, given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"{argument} must map the names of columns to values, not {brief(given)}")
    names = [_column(argument, name) for name in given]
    _refuse_repeats(argument, names)
    return dict(zip(names, given.values(), strict=True))


def _refuse_repeats(argument: str, names: Sequence[str]) -> None:
    for index, name in enumerate(names):
        if name in names[:index]:
            raise ValueError(f"{argument} names the column {quoted(name)} twice")
