"""Which choices survive a change of the run file."""

from prhmc.io.runfile import validate
from prhmc.tuning.settings import Settings

QUARKS = [{"mass": 0.02, "flavors": 2}, {"mass": 0.1, "flavors": 1}]
JOB = {
    "lattice": {"size": [4, 4, 4, 4]},
    "gauge": {"beta": 5},
    "quarks": QUARKS,
    "run": {"thermalization": "auto"},
}


def tuned():
    first = Settings.first(validate(JOB))
    return Settings(first.request, first.chosen | {"md.steps": 7}).frozen(90)


def test_another_rule_keeps_the_splitting_and_its_steps():
    new = tuned().continued(validate(JOB | {"accept": {"method": "metropolis"}}), 100).parameters
    assert (new.factors, new.md) == (tuned().parameters.factors, tuned().parameters.md)
    assert new.factors


def test_a_quarks_own_key_undoes_shared_factors_and_their_steps():
    quarks = [QUARKS[0] | {"preconditioning": []}, QUARKS[1]]
    new = tuned().continued(validate(JOB | {"quarks": quarks}), 100).parameters
    assert (new.factors, new.run.thermalization) == ((), 90)
    assert new.steps > 15


def test_the_length_may_be_written_out_and_left_open_again():
    fixed = tuned().continued(validate(JOB | {"run": {"thermalization": 90}}), 100)
    assert fixed.continued(validate(JOB), 110).parameters == tuned().parameters


def test_guesses_for_a_large_lattice_fit_the_stored_factors():
    job = JOB | {"lattice": {"size": [12] * 4}}
    before = Settings.first(validate(job)).frozen(90)
    new = before.continued(validate(job | {"md": {"integrator": "leapfrog"}}), 100).parameters
    assert new.factors == before.parameters.factors != ()
    assert new.steps > before.parameters.steps


def test_a_warm_up_that_is_cut_short_gets_a_cautious_tolerance():
    cut = Settings.first(validate(JOB)).continued(validate(JOB | {"run": {"thermalization": 5}}), 5)
    assert cut.warm_up is None
    assert cut.parameters.solver.force_tolerance < 1e-5


def test_a_return_to_cg_gives_up_the_loose_tolerance():
    smooth = tuned().chosen | {"solver.force_tolerance": 2e-3, "solver.force_ceiling": 6.0}
    before = Settings(tuned().request, smooth)
    assert before.continued(validate(JOB), 100).parameters == before.parameters
    solver = before.continued(
        validate(JOB | {"solver": {"force_ceiling": 0}}), 100
    ).parameters.solver
    assert solver.force_ceiling == 0
    assert solver.force_tolerance < 1e-5


def test_a_higher_ceiling_keeps_the_loose_tolerance():
    smooth = tuned().chosen | {"solver.force_tolerance": 2e-3, "solver.force_ceiling": 6.0}
    raised = validate(JOB | {"solver": {"force_ceiling": 7}})
    solver = Settings(tuned().request, smooth).continued(raised, 100).parameters.solver
    assert (solver.force_tolerance, solver.force_ceiling) == (2e-3, 7)


def test_a_warm_ups_own_tolerance_is_never_made_final():
    run = {"settings_from": "other", "thermalization": "auto"}
    first = Settings.first(validate(JOB | {"run": run}), lender=tuned().parameters)
    short = JOB | {"run": run | {"thermalization": 30}, "md": {"gauge_steps": 3}}
    assert first.parameters.solver.force_tolerance > 1e-5
    assert first.continued(validate(short), 10).parameters.solver.force_tolerance < 1e-5


def test_a_polynomial_gets_no_rational_factor():
    quark = {"mass": 0.05, "flavors": 2, "force": "polynomial", "degree": 60}
    tables = JOB | {"quarks": [quark], "run": {}, "lattice": {"size": [12] * 4}}
    assert Settings.first(validate(tables)).parameters.quarks[0].preconditioning == ()
