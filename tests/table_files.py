"""Writing and reading tables, for the tests of `advise` and its reader."""

import csv
import statistics

import pytest

from rsbandit._tables.names import Wanted
from rsbandit._tables.part import Options
from rsbandit._tables.table import read_table


def read_file(path, systems, measures, **options):
    return read_table([path], Wanted(systems, measures), Options(**options))


def write(path, rows, separator=","):
    """Save text as it is, or rows as CSV."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        if isinstance(rows, str):
            file.write(rows)
        else:
            csv.writer(file, delimiter=separator).writerows(rows)
    return path


def found(advice, measure=0):
    """By system: the count, the mean and the standard error that `advise` gives."""
    result = advice.result
    return {
        system: (count, result.means[system][measure], result.standard_errors[system][measure])
        for system, count in result.counts.items()
    }


def expected(samples):
    """The same, by the standard library, from each system's values."""
    return {
        system: pytest.approx(
            (len(values), statistics.fmean(values), statistics.stdev(values) / len(values) ** 0.5)
        )
        for system, values in samples.items()
    }
