"""Beginning from the settings of another run."""

import json
import math
import shutil

import numpy as np
import pytest

from prhmc.errors import InputError
from prhmc.io.runfile import read_run_file, validate
from prhmc.tuning.lending import rescaled
from prhmc.tuning.settings import Settings
from prhmc.tuning.trials import Sample
from tests.support import assert_same_chain, finished_run, history_rows, write_run_file

QUARKS = [{"mass": 0.02, "flavors": 2}, {"mass": 0.1, "flavors": 1}]
PHYSICS = {"lattice": {"size": [4, 4, 4, 4]}, "gauge": {"beta": 5.0}, "quarks": QUARKS}
FACTORS = [
    {"masses": [0.02, 0.1, 0.3], "flavors": [2, 1, -3]},
    {"masses": [0.3], "flavors": [3], "pseudofermions": 2, "level": 1},
]
CHEBYSHEV = {"force_tolerance": 2e-3, "force_ceiling": 6}
LARGE = {"lattice": {"size": [8, 8, 8, 8]}}


def lender(integrator="omelyan"):
    md = {"integrator": integrator, "steps": 10, "gauge_steps": 3, "inner_steps": [2], "length": 2}
    return validate(PHYSICS | {"factors": FACTORS, "md": md, "solver": {"force_tolerance": 1e-4}})


def lent(source=None, **tables):
    request = validate(PHYSICS | {"md": {"length": 2}} | tables)
    return Settings.lent(request, source or lender()).parameters


def test_the_same_job_gets_the_same_settings():
    new, old = lent(), lender()
    assert (new.md, new.factors) == (old.md, old.factors)
    assert new.solver.force_tolerance == 1e-4


@pytest.mark.parametrize(("integrator", "steps"), [("omelyan", 20), ("force-gradient", 15)])
def test_steps_grow_with_the_volume_by_the_integrators_order(integrator, steps):
    new = lent(lender(integrator), **LARGE)
    assert (new.md.integrator, new.md.steps) == (integrator, steps)


def test_the_tolerances_fall_on_a_huge_lattice():
    solver = lent(lattice={"size": [64, 64, 64, 64]}).solver
    assert solver.force_tolerance == pytest.approx(1e-4 * 100 / 256, rel=0.01)
    assert solver.action_tolerance == 1e-9


def test_chebyshevs_loose_tolerance_is_lent_only_with_its_ceiling():
    source = validate(lender().model_dump(exclude_unset=True) | {"solver": CHEBYSHEV})
    solver = lent(source, gauge={"beta": 4.8}, **LARGE).solver
    assert (solver.force_tolerance, solver.force_ceiling) == (5e-4, 6.25)
    assert lent(source, solver={"force_ceiling": 0}).solver.force_tolerance < 1e-5
    assert lent(source, solver={"force_tolerance": 1e-5}).solver.force_ceiling == 0


def test_the_users_keys_win_and_the_steps_follow_them():
    assert lent(md={"length": 1, "gauge_steps": 1}).md.model_dump() == {
        "integrator": "omelyan",
        "length": 1,
        "steps": 5,
        "inner_steps": (2,),
        "gauge_steps": 1,
    }
    assert lent(md={"length": "auto"}).md == lender().md
    assert lent(md={"steps": 3}, **LARGE).md.steps == 3
    assert lent(md={"length": 2, "integrator": "leapfrog"}).md.steps == 20
    own = lent(quarks=[QUARKS[0] | {"preconditioning": []}, QUARKS[1]])
    assert (own.factors, own.quarks[0].preconditioning) == ((), ())


def test_the_factors_get_the_new_masses():
    new = lent(quarks=[{"mass": 0.015, "flavors": 2}, {"mass": 0.12, "flavors": 1}])
    assert [factor.masses for factor in new.factors] == [(0.015, 0.12, 0.3), (0.3,)]
    assert new.solver.force_tolerance < 1e-4


def test_a_regulator_below_the_new_mass_gives_way_to_a_guess():
    quark, md = {"mass": 0.1, "flavors": 2}, {"steps": 8}
    source = validate(PHYSICS | {"quarks": [quark | {"preconditioning": [0.15]}], "md": md})
    assert lent(source, quarks=[quark | {"mass": 0.18}]).quarks[0].preconditioning == ()


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"gauge": {"beta": 6.5}}, "gauge.beta is 5 there and 6.5 here"),
        ({"gauge": {"beta": 5, "action": "symanzik"}}, "gauge.action"),
        ({"fermions": {"action": "hisq"}}, "fermions.action"),
        ({"quarks": []}, "flavors"),
        ({"quarks": [QUARKS[0] | {"mass": 0.005}, QUARKS[1]]}, r"quarks\[0\].mass"),
        ({"accept": {"method": "none"}}, "accept.method"),
    ],
)
def test_a_run_that_is_too_different_is_refused(tables, reason):
    with pytest.raises(InputError, match=reason):
        rescaled(lender(), validate(PHYSICS | tables))


def test_a_heatbath_takes_nothing_and_lends_nothing():
    heatbath = validate(PHYSICS | {"quarks": [], "update": {"method": "heatbath"}})
    assert rescaled(heatbath, heatbath) == {}
    with pytest.raises(InputError, match="flavors"):
        rescaled(lender(), heatbath)
    with pytest.raises(InputError, match="heatbath"):
        rescaled(heatbath, validate(PHYSICS | {"quarks": []}))


@pytest.mark.parametrize("needed", [12, 20, 32])
def test_the_warm_up_mends_the_steps_in_few_trajectories(needed):
    """In this model `needed` steps accept 86%, and the rescaled ones are 20."""
    run = {"thermalization": "auto", "start": "field"}
    request = validate(PHYSICS | LARGE | {"md": {"length": 2}, "run": run})
    first, rng, lengths = Settings.first(request, 0, lender()), np.random.default_rng(1), []
    for _ in range(3):
        state, number = first.warm_up, 0
        while state.stage != "done":
            steps, number = state.trial.steps, number + 1
            errors = abs(rng.normal(0, 0.35 * (needed / steps) ** 2, 3))
            state = state.after(request, number, Sample(steps, tuple(errors), 3, steps), (1.0,))
            assert state.trial.recipe == first.warm_up.trial.recipe
        assert 0.7 < math.erfc(0.35 * (needed / state.trial.steps) ** 2 / math.sqrt(8)) < 0.95
        lengths.append(number)
    assert max(lengths) <= 20


JOB = {"gauge": {"beta": 5.0}, "quarks": [{"mass": 0.5, "flavors": 2}]}


@pytest.fixture
def job(tmp_path):
    """A run file, beside the folder that it names."""
    (tmp_path / "small").mkdir()
    md, run = {"steps": 3, "gauge_steps": 1, "length": 0.5}, {"trajectories": 0}
    finished_run(tmp_path / "small", lattice={"size": [2, 2, 2, 2]}, **JOB, md=md, run=run)
    run = {"settings_from": "small", "thermalization": "auto", "trajectories": 2}
    tables = {"lattice": {"size": [4, 2, 2, 2]}, "md": {"length": 0.5}}
    return write_run_file(tmp_path / "large.toml", **tables, **JOB, run=run)


@pytest.mark.thorough
def test_the_other_folder_is_needed_only_once(job, tmp_path, cli):
    whole, dry = tmp_path / "whole", json.loads(cli("run", job, "--dry-run", "--json").out)
    assert (dry["parameters"]["md"]["steps"], dry["parameters"]["md"]["gauge_steps"]) == (4, 1)
    assert "trying" not in cli("run", job, "--out", whole).out
    assert len(history_rows(whole)) < 54
    assert read_run_file(whole / "tuned.toml").run.settings_from is None

    shutil.rmtree(tmp_path / "small")
    assert "There is no run" in cli("run", job, "--dry-run", status=2).err
    for kept in 10, 0:
        copy = shutil.copytree(whole, tmp_path / f"kept{kept}")
        for path in (copy / "checkpoints").iterdir():
            if int(path.stem) > kept:
                path.unlink()
        if not kept:  # It was killed before its first checkpoint.
            lines = (copy / "history.csv").read_text().splitlines(keepends=True)
            (copy / "history.csv").write_text("".join(lines[:4]))
        cli("run", job, "--out", copy)
        assert_same_chain(copy, whole)

    for path in sorted((whole / "checkpoints").iterdir())[1:]:
        path.unlink()
    output = cli("run", job, "--out", whole, "--set", "md.integrator=leapfrog").out
    assert "leapfrog steps to length 0.5, gauge_steps = 1" in output
    assert "trying" not in output


@pytest.mark.thorough
def test_a_run_that_is_still_choosing_is_refused(job, tmp_path, cli):
    manifest = tmp_path / "small" / "run.json"
    manifest.write_text(manifest.read_text().replace('"warm_up": false', '"warm_up": true'))
    assert "Wait for its warm-up" in cli("run", job, "--out", tmp_path / "new", status=2).err
    assert not (tmp_path / "new").exists()
