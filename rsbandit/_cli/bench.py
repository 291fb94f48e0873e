"""`rsbandit bench`: compare rules over many seeded runs."""

from __future__ import annotations

import argparse
import importlib
import json
import os
import runpy
import sys
from functools import partial
from typing import Any

from rsbandit import problems
from rsbandit._cli.flags import confidence, count, rule_options
from rsbandit._cli.output import check_plot, check_writable, prints_to_stderr
from rsbandit._rules import make_sampler, rule_class, rule_names
from rsbandit._runner.jobs import log
from rsbandit._runner.replication import describe
from rsbandit.bench import compare
from rsbandit.problems._model import settings_in

_DEFAULT_RULES = ["auto", "hunter-pasupathy", "equal"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: rsbandit bench five --rules auto score,pilot=20 equal --budget 500"
    parser.usage = "%(prog)s [PROBLEM ...] [options]"
    parser.add_argument(
        "problems",
        nargs="*",
        default=["five"],
        metavar="PROBLEM",
        help="a model file or module; FILE.py:FUNCTION, a function from a seed to a model; or one "
        f"of: {', '.join(problems.names())} (default: five)",
    )
    parser.add_argument(
        "--rules",
        nargs="+",
        action="extend",
        metavar="RULE",
        help=f"{', '.join(rule_names())}, or FILE.py:NAME for your own class or function; options "
        f"follow after commas, as in score,pilot=20 (default: {' '.join(_DEFAULT_RULES)})",
    )
    for flag, default, meaning in (
        ("--budget", 1000, "replications in each run"),
        ("--runs", 200, "runs of each rule on each problem"),
        ("--seed", 0, "the first run's seed"),
        ("--open-asks", 1, "asks open at all times, as with that many workers"),
    ):
        described = f"{meaning} (default: {default})"
        parser.add_argument(flag, type=count, default=default, metavar="N", help=described)
    parser.add_argument(
        "--confidence", type=confidence, metavar="C", help="stop each run once it is certified"
    )
    parser.add_argument(
        "--tolerance", type=float, default=0.0, metavar="T", help="the gap that counts as right"
    )
    parser.add_argument(
        "--pair",
        action="store_true",
        help="compare systems on the same random numbers, under the rules that can",
    )
    parser.add_argument(
        "--resample",
        type=count,
        metavar="N",
        help="simulate each system N times, once, and take that sample as the truth: for a model "
        "that is slow or has no true_means",
    )
    parser.add_argument("--workers", type=int, metavar="N", help="processes (default: all cores)")
    parser.add_argument("--csv", metavar="FILE", help="save a line for each rule and budget")
    parser.add_argument("--plot", metavar="FILE", help="save a plot of the share of right answers")
    parser.add_argument("--json", action="store_true", help="print JSON")


def execute(arguments: argparse.Namespace) -> int:
    if arguments.plot is not None:
        check_plot(arguments.plot)
    if arguments.csv is not None:
        check_writable("--csv", arguments.csv)
    with prints_to_stderr():
        for text in arguments.problems:
            _name_unused_settings(text)
        comparison = compare(
            {text: _rule(text) for text in arguments.rules or _DEFAULT_RULES},
            {text: _own(text) if _is_own(text) else text for text in arguments.problems},
            budget=arguments.budget,
            runs=arguments.runs,
            seed=arguments.seed,
            confidence=arguments.confidence,
            tolerance=arguments.tolerance,
            paired=arguments.pair,
            open_asks=arguments.open_asks,
            resample=arguments.resample,
            workers=arguments.workers,
        )
    print(json.dumps(comparison.to_dict(), allow_nan=False) if arguments.json else comparison)
    if arguments.csv is not None:
        comparison.to_csv(arguments.csv)
    if arguments.plot is not None:
        comparison.plot(arguments.plot)
    return 0


def _name_unused_settings(model: str) -> None:
    if not _is_own(model) and model not in problems.names():
        unused = settings_in(problems.load(model)).keys() - {"price", "top"}
        if unused:
            message = "bench goes by its own flags, and does not use the %s of the model %s."
            log.warning(message, ", ".join(f"`{name}`" for name in sorted(unused)), model)


def _rule(text: str) -> Any:
    name, *pairs = text.split(",")
    for pair in pairs:
        if "=" not in pair:
            raise ValueError(
                f"--rules: in {text!r}, an option must be NAME=VALUE, not {pair!r}; "
                "put spaces between rules"
            )
    if _is_own(name):
        return partial(_own(name), **rule_options("--rules", pairs))
    rule_class(name)
    return partial(make_sampler, name, **rule_options("--rules", pairs))


def _is_own(text: str) -> bool:
    place, _, name = text.rpartition(":")
    return bool(place) and name.isidentifier()


def _own(text: str) -> Any:
    """The object that FILE.py:NAME or MODULE:NAME stands for."""
    place, _, name = text.rpartition(":")
    is_file = place.endswith(".py")
    if is_file and not os.path.isfile(place):
        raise ValueError(f"the file {place} does not exist")
    sys.path.append(os.path.dirname(os.path.abspath(place)) if is_file else os.getcwd())
    try:
        names = runpy.run_path(place) if is_file else vars(importlib.import_module(place))
    except (Exception, SystemExit) as error:
        raise ValueError(f"{place} failed to import: {describe(error)}") from error
    if not callable(names.get(name)):
        raise ValueError(f"{place} defines no function or class named {name!r}")
    return names[name]
