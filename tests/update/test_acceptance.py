import math

import numpy as np
import pytest

from prhmc.domain.rng import Rng
from prhmc.update.acceptance import AlwaysAccept, KennedyKuti, Metropolis

RNG = Rng(1, 1)


def decide(rule, delta_h, rng=RNG):
    return rule.decide(delta_h, None, None, rng)


def noisy(plus, minus, correction):
    return KennedyKuti(plus, minus, lambda *_: correction)


@pytest.mark.parametrize("delta_h", [-0.4, -0.01, 0.01, 0.4])
@pytest.mark.parametrize("correction", [0.8, 1.0, 1.1])
def test_the_rules_obey_detailed_balance(delta_h, correction):
    there = decide(noisy(0.5, 0.2, correction), delta_h).probability
    back = decide(noisy(0.5, 0.2, 1 / correction), -delta_h).probability
    assert there / back == pytest.approx(math.exp(-delta_h) * correction)
    there, back = (decide(Metropolis(), sign * delta_h).probability for sign in (1, -1))
    assert there / back == pytest.approx(math.exp(-delta_h))


@pytest.mark.parametrize(
    ("correction", "violation", "accepted"), [(1.5, 1, True), (-0.1, -1, False)]
)
def test_a_violation_is_kept_and_only_the_draw_is_clipped(correction, violation, accepted):
    verdict = decide(noisy(0.85, 0, correction), 1e-12)
    assert verdict.probability == pytest.approx(0.85 * correction)
    assert (verdict.violation, verdict.accepted) == (violation, accepted)


@pytest.mark.parametrize("delta_h", [-1e6, 1e6])
def test_the_default_rule_tolerates_any_delta_h(delta_h):
    assert decide(noisy(0.85, 0, 1.05), delta_h).violation == 0


@pytest.mark.parametrize("rule", [noisy(0.85, 0, 1.05), Metropolis(), AlwaysAccept()])
def test_a_rule_accepts_as_often_as_its_probability_says(rule):
    verdicts = [decide(rule, 0.5, Rng(1, n)) for n in range(10000)]
    p = verdicts[0].probability
    assert abs(np.mean([v.accepted for v in verdicts]) - p) <= 3 * math.sqrt(p * (1 - p) / 10000)
