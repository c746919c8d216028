"""The table [update] in run files, in the commands, and from Python."""

import json
import tomllib

import pytest

from prhmc import Chain
from prhmc.errors import InputError
from prhmc.io.runfile import validate
from prhmc.io.runfile.template import template
from prhmc.io.versions import storable, version_for
from tests.support import SMALL, assert_same_chain, history_rows, prhmc, snapshot, write_run_file

QUENCHED = {"lattice": {"size": [4, 2, 2, 4]}, "gauge": {"beta": 5.0}, "run": SMALL["run"]}
AUTO = QUENCHED | {"update": {"method": "auto"}}


@pytest.fixture
def run_file(tmp_path):
    return write_run_file(tmp_path / "run.toml", **AUTO)


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"quarks": SMALL["quarks"]}, r"cannot include \[\[quarks"),
        ({"gauge": {"beta": 9, "action": "iwasaki"}}, "extents of at least 4"),
        ({"accept": {"method": "none"}}, "asks for inexact"),
    ],
)
def test_auto_takes_hmc_where_the_heatbath_is_refused(tables, reason):
    assert validate(AUTO).uses_heatbath
    assert not validate(AUTO | tables).uses_heatbath
    with pytest.raises(InputError, match=reason):
        validate(QUENCHED | tables | {"update": {"method": "heatbath"}})


def test_without_the_table_a_run_is_hmc_in_the_old_format():
    assert not validate(QUENCHED).uses_heatbath
    versions = [version_for({"requested": storable(validate(each))}) for each in (QUENCHED, AUTO)]
    assert versions == [2, 4]


def test_keys_of_the_other_method_get_a_caution():
    (caution,) = validate(AUTO | {"md": {"steps": 3, "length": 1.0}}).cautions()
    assert '"heatbath", which ignores md.steps.' in caution
    (caution,) = validate(QUENCHED | {"update": {"overrelaxation": 2}}).cautions()
    assert '"hmc", which ignores update.overrelaxation.' in caution
    assert validate(AUTO).cautions() == validate(SMALL | AUTO).cautions() == []


def test_a_heatbath_writes_fewer_checkpoints_unless_it_is_told_otherwise():
    def interval(tables):
        return validate(tables).run.checkpoint_every

    suggested = tomllib.loads(template())
    quenched = suggested | {"quarks": []}
    assert (interval(suggested), interval(quenched)) == (10, 100)
    assert interval(quenched | {"run": {"checkpoint_every": 10}}) == 10
    written = validate(quenched).model_dump(exclude_unset=True)
    assert (interval(written), interval(written | {"update": {}})) == (100, 10)
    assert interval(storable(validate(quenched))) == 100


def test_a_term_of_ones_own_is_refused():
    with Chain(AUTO) as chain, pytest.raises(InputError, match=r'update\.method = "hmc"'):
        chain.add_term(lambda links: 0.0, lambda links: 0 * links)


def test_a_restart_keeps_the_bits_and_the_method(cli, run_file, tmp_path):
    log = cli("run", run_file, "--out", tmp_path / "whole")
    assert "one heatbath sweep and 4 of overrelaxation" in log.out
    assert "omelyan" not in log.out
    assert "ignores" not in log.err
    for count in 2, 5:
        cli("run", run_file, "--out", tmp_path / "parts", "--trajectories", count)
    assert_same_chain(tmp_path / "parts", tmp_path / "whole")
    last = history_rows(tmp_path / "whole")[-1]
    assert (last["accepted"], last["exact"], "delta_h" in last) == ("1", "1", False)

    before = snapshot(tmp_path / "whole")
    other = "--out", tmp_path / "whole", "--set", "update.method=hmc"
    assert 'update.method = "heatbath"' in cli("run", run_file, *other, status=2).err
    assert snapshot(tmp_path / "whole") == before
    more = "--trajectories", 6, "--set", "update.overrelaxation=2"
    assert "overrelaxation: 4 → 2" in cli("run", run_file, "--out", tmp_path / "whole", *more).out


@pytest.mark.thorough
def test_it_says_that_it_takes_nothing_from_a_lender(cli, run_file, tmp_path):
    cli("run", run_file, "--out", tmp_path / "small", "--trajectories", 0)
    dry = "run", run_file, "--dry-run", "--set", f"run.settings_from={tmp_path / 'small'}"
    assert "takes no settings from" in cli(*dry).out
    assert "gauge.beta is 5 there and 9 here" in cli(*dry, "--set", "gauge.beta=9", status=2).err


@pytest.mark.thorough
def test_quenched_hmc_mentions_the_heatbath_once(cli, run, tmp_path):
    assert "update.method" not in run(out="quarks").out
    logs = [run("--trajectories", count, quarks=[]).out for count in (1, 2)]
    assert [log.count('update.method = "heatbath"') for log in logs] == [1, 0]
    scan = cli(
        "scan", tmp_path / "run.toml", "--out", tmp_path / "scan", "--vary", "gauge.beta=1,2"
    )
    assert scan.out.count('update.method = "heatbath"') == 1


@pytest.mark.thorough
def test_the_automatic_thermalization_waits_for_equilibrium():
    with Chain(AUTO | {"run": {"thermalization": "auto"}}) as chain:
        while chain.thermalizing:
            row = chain.step()
        assert 30 < chain.trajectory < 300
        assert row["plaquette"] < 0.6
        assert "steps" not in chain.parameters["md"]


@pytest.mark.thorough
def test_the_other_commands_work_or_say_why_not(cli, run_file):
    checks = json.loads(cli("check", run_file, "--json").out)["checks"]
    assert [check["passed"] for check in checks if "overrelaxation" in check["name"]] == [True]
    assert "nothing to tune" in cli("tune", run_file, status=2).err
    assert "gauge heatbath" in cli("bench", run_file, "--rounds", 0).out
    assert "only the messages of HMC" in cli("bench", run_file, "--profile", status=2).err


@pytest.mark.slow
@pytest.mark.jobs
def test_a_chain_goes_on_with_other_ranks(cli, tmp_path):
    gauge = {"beta": 7.0, "action": "symanzik", "u0": 0.8}
    tables = AUTO | {"lattice": {"size": [4, 4, 4, 8]}, "gauge": gauge}
    run_file = write_run_file(tmp_path / "run.toml", **tables)
    cli("run", run_file, "--out", tmp_path / "one")
    for count, ranks, grid in (1, 2, "1x2x1x1"), (5, 4, "1x1x1x4"):
        more = "--trajectories", count, "--grid", grid
        prhmc("run", run_file, "--out", tmp_path / "many", *more, ranks=ranks)
    assert_same_chain(tmp_path / "many", tmp_path / "one")
