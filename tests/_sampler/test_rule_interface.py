"""What the page on adding a rule promises, as a rule from outside the package reads it."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

import rsbandit
from rsbandit import Constraint

# The objective and a load, which must be at least 0. The best is 1: 0 is cheaper but infeasible.
MEANS = np.array([[0.0, -5], [10, 5], [20, 5], [30, 5]])
COUNT = 200
# Each mean's standard error is 1 / √COUNT, and a difference's at most √2 times that.
NEAR = 5 * math.sqrt(2 / COUNT)


class Reader(rsbandit.Rule):
    """Keeps what it was last shown."""

    can_pair = can_smooth = takes_top = uses_covariances = True

    def plan(self, statistics, size):
        self.statistics = statistics
        return [0]

    def steer(self, outlook, size):
        self.outlook = outlook
        return self.rng.choice(np.flatnonzero(outlook.room > 0), size)


def shown(paired=False, **arguments):
    """The statistics of COUNT days. Half of the variance is the day's, which pairs share."""
    rng, limit = np.random.default_rng(0), Constraint(at_least=0, tolerance=0.25)
    sampler = Reader(4, constraints=[limit], tolerance=0.5, batch=1, seed=0, **arguments)
    days = rng.normal(size=(COUNT, 2)) if paired else rng.normal(size=(4, COUNT, 2))
    values = MEANS[:, None] + (days + rng.normal(size=(4, COUNT, 2))) / math.sqrt(2)
    for i, rows in enumerate(values):
        sampler.tell_many(i, rows[:, 0], rows[:, 1:], instances=range(COUNT) if paired else None)
    sampler.ask_many(2)
    return sampler.statistics, values * [1, -1]


def test_the_plain_statistics_are_those_of_the_values_with_less_as_better():
    statistics, values = shown()
    assert statistics.counts.tolist() == [COUNT] * 4
    assert statistics.effort.tolist() == [COUNT + 1, COUNT, COUNT, COUNT]
    assert statistics.means == pytest.approx(values.mean(axis=1))
    assert statistics.smoothed_means == pytest.approx(values.mean(axis=1))
    assert statistics.sample_variances == pytest.approx(values.var(axis=1, ddof=1))
    assert statistics.pooled_variances == pytest.approx([1, 1], abs=NEAR)
    pseudo = statistics.pooled_variances / COUNT
    assert statistics.variances == pytest.approx(values.var(axis=1) + pseudo)
    products = np.array([np.cov(rows.T, ddof=0) for rows in values])
    assert statistics.covariances == pytest.approx(products + np.diag(pseudo))
    assert (statistics.best, statistics.feasible.tolist()) == (1, [False, True, True, True])
    assert (statistics.systems.tolist(), statistics.used_up.any()) == ([0, 1, 2, 3], False)
    assert (statistics.prices, statistics.proof, statistics.top) == (None, None, 1)
    names = ("thresholds", "tolerances", "families", "signs", "noisy")
    assert [list(getattr(statistics, name)) for name in names] == [
        [0], [0.5, 0.25], ["normal", "normal"], [1, -1], [True, True],
    ]  # fmt: skip


@pytest.mark.parametrize(("top", "chosen", "leader"), [(1, [1], 1), (2, [1, 2], 2)])
def test_the_claims_name_the_chosen_and_their_last(top, chosen, leader):
    claims = shown(top=top)[0].claims
    assert (claims.chosen.tolist(), claims.leader) == (chosen, leader)


@pytest.mark.parametrize("paired", [False, True])
def test_the_beliefs_have_the_gaps_and_their_errors(paired):
    beliefs = shown(paired)[0].beliefs
    assert beliefs.gaps[0, [0, 2, 3]] == pytest.approx([-9.5, 10.5, 20.5], abs=NEAR)
    assert beliefs.gaps[1] == pytest.approx([5.25, 5.25, -4.75, -4.75], abs=NEAR)
    assert beliefs.variances == pytest.approx(np.ones((2, 4)), abs=NEAR)
    assert beliefs.typical == pytest.approx(np.ones((2, 1)), abs=NEAR)
    assert beliefs.scores(np.full((2, 4), 4.0)) == pytest.approx(beliefs.gaps / 2)
    assert (beliefs.events, beliefs.errors.shape) == ([], (2, 4))
    if paired:
        assert beliefs.anchor in range(4)
        # The days cancel in a lead, and do not against a limit.
        assert (beliefs.shared[0, [2, 3]] < beliefs.shared[1, [2, 3]]).all()
        errors = beliefs.errors[1] + beliefs.shared[1]
    else:
        assert (beliefs.anchor, beliefs.shared) == (None, None)
        errors = beliefs.errors[1]
    assert errors * COUNT == pytest.approx(np.ones(4), abs=NEAR)


@pytest.mark.parametrize("paired", [False, True])
def test_the_proof_says_on_which_measure_each_system_is_out(paired):
    proof = shown(paired, confidence=0.95)[0].proof
    assert (proof.within.shape, proof.within[1, 0] > 1) == ((4, 1), True)
    assert (proof.out >= 1).tolist() == [[False, True], [True, True], [True, False], [True, False]]
    assert len(proof.levels) == 3 and min(proof.levels) > math.log(1 / 0.05)
    assert (proof.by_bounds, proof.stuck.any(), proof.sparse.any()) == (True, False, False)
    needed = proof.pairs_needed(np.array([[1, 1, 0.1, 1]]))
    if paired:
        # Evidence grows by gap² / 2σ² with each pair, and σ is 1.
        assert 1 < needed[0, 2] / (2 * proof.levels[2] / 0.1**2) < 2
        assert needed[0, 3] < needed[0, 2] / 20
    else:
        assert needed is None


def test_outputs_of_one_and_two_values_are_marked():
    sampler = Reader(2, constraints=[0.5, 1], confidence=0.95, seed=0)
    for i in range(2):
        sampler.tell_many(i, np.arange(60.0) + i, [(k % 2, 0) for k in range(60)])
    sampler.ask()
    assert sampler.statistics.beliefs.events == [1]
    assert sampler.statistics.proof.stuck.tolist() == [[False, False, True]] * 2
    assert sampler.statistics.proof.sparse.tolist() == [[False, True, True]] * 2


def test_an_outlook_has_candidates_that_were_never_simulated():
    sampler = Reader(rsbandit.Grid(x=range(200)), constraints=[1.5], smooth=True, seed=0)
    rsbandit.run(sampler, lambda p, rng: rng.normal([-p.x / 20, p.x / 100], 0.1), 60)
    outlook = sampler.outlook
    c = len(outlook.counts)
    assert outlook.counts.min() == 0 and (outlook.effort >= outlook.counts).all()
    assert (outlook.chosen.sum(), set(outlook.prices), outlook.room.shape) == (1, {1}, (c,))
    assert outlook.gaps.shape == outlook.errors.shape == (2, c)
    assert (outlook.gaps[:, outlook.chosen] > 0).all() and (outlook.errors > 0).all()
    # A rival that looks better than the leader is over its limit.
    assert np.corrcoef(outlook.gaps[:, ~outlook.chosen])[0, 1] < -0.5
    # The model may choose any symmetric tail from the normal's to Cauchy's.
    behind, level, ahead = np.exp(outlook.tails(np.array([-2.0, 0, 2])))
    assert (behind + ahead, level) == pytest.approx((1, 0.5), abs=0.01)
    assert math.erfc(math.sqrt(2)) / 2 <= ahead <= math.atan(1 / 2) / math.pi
    with_gaps, with_others, noises = outlook.replications
    assert (with_gaps.shape, with_others.shape, noises.shape) == ((2, c, c), (2, c, c), (2, c))
    # No replication removes more than all of a gap's variance.
    spreads = np.einsum("jii->ji", with_others) + noises
    removed = with_gaps**2 / spreads[:, None, :] / outlook.errors[:, :, None]
    assert 0.01 < removed.max() <= 1


def test_every_name_in_the_pages_tables_exists():
    page = (Path(__file__).parents[2] / "docs" / "adding-a-rule.md").read_text(encoding="utf-8")
    tables = re.findall(r"(?:^\|.*\n)+", page, re.M)
    statistics = shown(confidence=0.95)[0]
    holders = [rsbandit.Rule, statistics, statistics.beliefs, statistics.proof]
    for holder, table in zip(holders, tables, strict=True):
        names = re.findall(r"`(\w+)", " ".join(row.split("|")[1] for row in table.splitlines()))
        assert names and [name for name in names if not hasattr(holder, name)] == []
