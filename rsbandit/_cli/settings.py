"""Which value of a setting holds in `rsbandit run`: a flag's, a stored study's or the model's.

The latest word holds. That is a flag, or else what was edited in the model since the study last
ran, or else what the study has stored, or else the model's.
"""

from __future__ import annotations

import argparse
import dataclasses
import json
from collections.abc import Mapping
from typing import Any

from rsbandit._data.question import named_constraints
from rsbandit._rules import make_sampler, rule_names
from rsbandit._runner.jobs import log
from rsbandit._sampler.sampler import Sampler, study_of
from rsbandit._storage import file
from rsbandit._storage.description import Description, understanding
from rsbandit._storage.labels import decode
from rsbandit.problems import Problem
from rsbandit.problems._model import settings_in

#: By the name of an argument of `make_sampler`, or by a `constraint_key`.
Settings = dict[str, Any]

SETTINGS = (
    "confidence", "likely", "tolerance", "rare", "top", "price", "repeat", "smooth", "paired",
    "objective_family", "objective_bounds",
)  # fmt: skip
# A model has these values without having chosen them.
_UNSTATED = {"family": "normal", "tolerance": 0.0, "quantile": None, "bounds": None}
_RECORD = "model_settings"


def constraint_key(field: str, name: str) -> str:
    return f"{field} of {name}"


def open_sampler(problem: Problem, flags: Settings, arguments: argparse.Namespace) -> Sampler:
    """The sampler of a new or stored study. `flags` holds the rule's options too."""
    rule, storage = arguments.rule, arguments.storage
    model = {
        **settings_in(problem),
        "objective_family": problem.objective_family,
        **_by_constraint(problem.constraints),
    }
    stated = {key: json.dumps(x) for key, x in model.items() if _is_stated(key, x)}
    kept: Settings = {}
    before: Mapping[str, str] = {}
    if (study := _stored(storage)) is not None:
        rule, kept = _kept(study, rule)
        for _, kind, value in study.events:
            if kind == "kept" and value["name"] == _RECORD:
                before = value["value"]
    edited = {key: x for key, x in model.items() if stated.get(key) != before.get(key)}
    settings = {**model, **kept, **edited, **flags}
    if arguments.spend is not None and settings.get("price") is None:
        raise ValueError("--spend needs --price, the output that says what a replication cost")
    sampler = make_sampler(
        rule or "auto", seed=arguments.seed, storage=storage, **_arguments(problem, settings)
    )
    for key in stated:
        if key not in flags and settings[key] != model[key]:
            message = "%s keeps its %s, %s, and not the model's %s. A flag changes it."
            log.warning(message, storage, key, settings[key], model[key])
    if stated != before:
        study_of(sampler).keep(_RECORD, stated)
    return sampler


def stored_price(storage: str | None) -> str | None:
    """The output that a stored study takes for the price."""
    study = _stored(storage)
    return None if study is None else study.problem["price"]


def _by_constraint(constraints: Any) -> Settings:
    return {
        constraint_key(field, name): getattr(limit, field)
        for name, limit in named_constraints(constraints).items()
        for field in _UNSTATED
    }


def _is_stated(key: str, value: Any) -> bool:
    field, of, _ = key.partition(" of ")
    if key == "objective_family":
        return bool(value != _UNSTATED["family"])
    return not of or value != _UNSTATED[field]


def _stored(storage: str | None) -> Description | None:
    if storage is None:
        return None
    path = file.study_path(storage)
    with file.reading(path) as connection:
        return None if connection is None else Description(connection, path)


def _kept(study: Description, rule: str | None) -> tuple[str | None, Settings]:
    """The rule to go on with, and the study's settings. Its rule's options go with that rule."""
    arguments, last = study.arguments(), study.settings
    kept = {name: value for name, value in arguments.items() if name in SETTINGS}
    kept |= _by_constraint(arguments["constraints"])
    with understanding(study.path):
        usable = last["rule"] in rule_names() and not (last["class"] or last["missing_options"])
        if usable and rule in (None, last["rule"]):
            options = {name: decode(value) for name, value in last["options"].items()}
            return last["rule"], {**options, "smooth": last.get("smooth"), **kept}
    if rule is None:
        log.warning("The rule of %s needs Python code, so it goes on with auto.", study.path)
    return rule, kept


def _arguments(problem: Problem, settings: Settings) -> dict[str, Any]:
    # Each constraint changes once, since what its tolerance may be depends on its quantile.
    constraints = {
        name: dataclasses.replace(
            limit, **{x: settings[constraint_key(x, name)] for x in _UNSTATED}
        )
        for name, limit in named_constraints(problem.constraints).items()
    }
    return {
        **{key: value for key, value in settings.items() if " of " not in key},
        "systems": problem.systems,
        "objective": problem.objective,
        "direction": problem.direction,
        "instances": problem.instances,
        "constraints": constraints,
    }
