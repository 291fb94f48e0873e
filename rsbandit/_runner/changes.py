"""Noticing that a study goes on with a model that has changed."""

from __future__ import annotations

import hashlib
from typing import Any

from rsbandit._runner.jobs import log
from rsbandit._sampler.sampler import Sampler, study_of


def check_model(sampler: Sampler, simulate: Any, adding: bool) -> None:
    """Compare the texts in a model's `rsbandit_sources` with those that the study last ran with."""
    sources = getattr(simulate, "rsbandit_sources", {})
    now = {part: _fingerprint(text) for part, text in sources.items()}
    study = study_of(sampler)
    before, changes = study.kept.get("model"), study.kept.get("model_changes", [])
    if before and sampler.total and (parts := [x for x in now if now[x] not in before.values()]):
        change = (
            f"The model has changed ({', '.join(parts)}) since replication {sampler.total:,}. "
            "If that affects its results, start a new study."
        )
        log.warning("%s", change)
        changes = [*changes, change]
    for change in changes:
        study.note(change)
    if now and adding:
        study.keep("model", now)
        if changes:
            study.keep("model_changes", changes)


def _fingerprint(text: bytes) -> str:
    # Another machine's line endings are no change.
    return hashlib.sha256(text.replace(b"\r\n", b"\n")).hexdigest()[:16]
