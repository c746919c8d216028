import ast
import gc
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import prhmc
from tests import oracles, support
from tests.support import SMALL, my_box

SIZE = (4, 2, 2, 8)
TABLES = {
    "lattice": {"size": SIZE},
    "gauge": {"beta": 5},
    "md": {"steps": 5},
    "run": {"start": "hot", "thermalization": 2},
}


def test_the_public_names():
    names = {"Chain", "InputError", "RunError", "__version__", "read_gauge", "write_gauge"}
    names |= {"Dirac", "approximate", "flow", "load_run"}
    assert set(prhmc.__all__) == names
    assert all(hasattr(prhmc, name) for name in names)


@pytest.mark.parametrize(
    ("module", "absent"),
    [
        ("prhmc.cli", {"mpi4py", "numba"}),
        ("prhmc.campaign.runs.loop", {"pyerrors", "matplotlib", "prhmc.kernels.heatbath"}),
    ],
)
@pytest.mark.sampled
def test_heavy_libraries_are_imported_only_where_needed(module, absent):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], env=support.environment())
    assert not absent & set(loaded.decode().split())


@pytest.mark.mpi
def test_chains_on_separate_communicators_agree_with_one_on_all():
    with prhmc.Chain(TABLES) as together, prhmc.Chain(TABLES, comm=MPI.COMM_SELF) as alone:
        assert together.step()["delta_h"] == alone.step()["delta_h"]
        assert np.array_equal(together.links, my_box(together, alone.links))


@pytest.mark.mpi
def test_a_chain_goes_on_from_written_links(shared_path):
    path = shared_path / "links.h5"
    with prhmc.Chain(TABLES) as chain:
        chain.step()
        prhmc.write_gauge(path, chain.links, grid=chain.grid)
        assert np.array_equal(prhmc.read_gauge(path), chain.links)
        expected = chain.step()
    run = TABLES["run"] | {"start": str(path)}
    with prhmc.Chain(TABLES | {"run": run}, trajectory=1) as chain:
        assert chain.step() | {"seconds": 0} == expected | {"seconds": 0}


@pytest.mark.mpi
def test_shift_and_sum_see_the_whole_lattice():
    whole = oracles.random_links(SIZE, 1)
    with prhmc.Chain(TABLES) as chain:
        chain.links = my_box(chain, whole)
        for mu, step in (0, 1), (1, -1), (3, 3), (3, -2):
            expected = my_box(chain, oracles.shift(whole, mu, step))
            assert np.array_equal(chain.shift(chain.links, mu, step), expected)
        assert chain.sum(chain.links.real) == pytest.approx(whole.real.sum())


@pytest.mark.mpi
def test_an_added_term_drives_the_links_and_conserves_energy():
    """S = −h Σ Re tr U has the force −h Im U, less its trace."""
    with prhmc.Chain(
        TABLES | {"gauge": {"beta": 0}, "md": {"steps": 50, "gauge_steps": 1}}
    ) as chain:

        def trace(links):
            return chain.sum(np.einsum("...ii", links).real)

        def force(links):
            imaginary = (links - oracles.dagger(links)) / 2j
            return -2 * (imaginary - np.einsum("...ii", imaginary)[..., None, None] * np.eye(3) / 3)

        chain.add_term(lambda links: -2 * trace(links), force)
        chain.add_measurement("trace", trace, every=2)
        rows = [chain.step() for _ in range(4)]
    assert max(abs(row["delta_h"]) for row in rows) < 0.02
    assert rows[2]["trace"] is None
    assert rows[3]["trace"] > 400


@pytest.mark.mpi
def test_links_that_cannot_be_used_are_refused():
    with prhmc.Chain(TABLES) as chain:
        with pytest.raises(prhmc.InputError, match="not in SU"):
            chain.links = 2 * chain.links
        with pytest.raises(prhmc.InputError, match="shape"):
            chain.links = chain.links[1:]


@pytest.mark.jobs
def test_the_example_runs(tmp_path, monkeypatch):
    example = Path(__file__).parents[2] / "examples/python_api.py"
    monkeypatch.chdir(tmp_path)
    last = support.prhmc(program=[example], ranks=2).stdout.splitlines()[-1].split()
    assert float(last[1]) == pytest.approx(oracles.plaquette(prhmc.read_gauge("last.h5")))
    assert float(last[2]) == pytest.approx(float(last[1]), abs=0.03)


@pytest.mark.mpi
@pytest.mark.parametrize("matrix", [np.eye(3), np.diag([1j, -1j, 0])])
def test_a_force_outside_the_algebra_is_refused(matrix):
    with prhmc.Chain(TABLES) as chain:
        chain.add_term(lambda links: 0.0, lambda links: np.zeros_like(links) + matrix)
        with pytest.raises(prhmc.InputError, match="traceless and Hermitian"):
            chain.step()


def test_a_closed_chain_refuses_to_work():
    with prhmc.Chain(TABLES) as chain:
        pass
    for use in chain.step, lambda: chain.sum([1.0]), lambda: chain.shift(chain.links, 0):
        with pytest.raises(prhmc.InputError, match="closed"):
            use()


@pytest.mark.mpi
@pytest.mark.thorough
def test_a_chain_with_a_folder_is_that_of_the_command_and_either_continues_it(cli, shared_path):
    tables = SMALL | {"lattice": {"size": SIZE}, "measure": {"pion_every": 2}}
    run_file, ours, theirs = (shared_path / name for name in ("run.toml", "ours", "theirs"))
    if MPI.COMM_WORLD.rank == 0:
        support.write_run_file(run_file, **tables)
    with prhmc.Chain(tables, out=ours) as chain:
        chain.step()
    cli("run", run_file, "--out", ours, "--trajectories", 2)
    with prhmc.Chain(run_file, out=ours) as chain:
        assert chain.trajectory == 4
        while chain.trajectory < 8:  # one more than the run file asks for
            chain.step()
    cli("run", run_file, "--out", theirs, "--trajectories", 6)
    support.assert_same_chain(ours, theirs)


def test_settings_that_change_after_the_goal_are_recorded(tmp_path):
    tables = TABLES | {"run": {"thermalization": 0, "trajectories": 1}}
    with prhmc.Chain(tables, out=tmp_path) as chain:
        chain.step()
    with pytest.warns(UserWarning, match="changed md.steps"):
        chain = prhmc.Chain(tables | {"md": {"steps": 7}}, out=tmp_path)
    with chain:
        chain.step()
    assert prhmc.load_run(tmp_path).parameters["md"]["steps"] == 7


def test_a_fault_in_the_users_code_loses_no_trajectory(tmp_path):
    def program():
        with prhmc.Chain(TABLES, out=tmp_path) as chain:
            chain.add_measurement("mine", lambda links: 1 / (3 - chain.trajectory))
            while True:
                chain.step()

    with pytest.raises(ZeroDivisionError):
        program()
    assert not (tmp_path / "failure.json").exists()
    with prhmc.Chain(TABLES, out=tmp_path) as chain:
        assert chain.trajectory == 3
        chain.add_measurement("mine", lambda links: np.nan)
        chain.step()
    with pytest.raises(prhmc.InputError, match="NaN or an infinity at trajectory 4"):
        prhmc.load_run(tmp_path).obs("mine")


@pytest.mark.mpi
def test_an_error_on_one_rank_starts_nothing_collective(shared_path):
    with suppress(prhmc.InputError), prhmc.Chain(TABLES, out=shared_path) as chain:
        chain.step()
        if MPI.COMM_WORLD.rank == 0:
            prhmc.load_run(shared_path).obs("plaquette")
        raise prhmc.InputError("The other ranks must end their block too.")
    saved = list((shared_path / "checkpoints").iterdir())
    assert len(saved) == (MPI.COMM_WORLD.size == 1)


def test_own_measurements_are_stored_once_across_a_kill(tmp_path):
    tables = TABLES | {"run": TABLES["run"] | {"checkpoint_every": 3}}
    with prhmc.Chain(tables, out=tmp_path) as chain:
        chain.add_measurement("mine", oracles.plaquette)
        for _ in range(5):
            chain.step()
    (tmp_path / "checkpoints/000005.h5").unlink()
    with pytest.warns(UserWarning, match="back from trajectory 5 to 3"):
        chain = prhmc.Chain(tables, out=tmp_path)
    with chain:
        chain.add_measurement("mine", oracles.plaquette)
        for _ in range(6):
            chain.step()
    run = prhmc.load_run(tmp_path)
    assert run.tables["mine"]["trajectory"].tolist() == list(range(1, 10))
    assert run.tables["mine"]["mine"] == pytest.approx(run.history["plaquette"], rel=1e-13)
    assert run.obs("mine").dvalue == pytest.approx(run.obs("plaquette").dvalue)
    assert len((tmp_path / "own_mine.csv").read_text().splitlines()) == 10


@pytest.mark.thorough
def test_what_would_spoil_a_folder_is_refused(tmp_path):
    with prhmc.Chain(TABLES, out=tmp_path) as chain:
        for use, cause in [
            (lambda: chain.add_term(np.sum, np.zeros_like), "term of your own cannot go with out"),
            (lambda: setattr(chain, "links", chain.links), "Assigning links cannot go with out"),
            (lambda: chain.add_measurement("../x", np.sum), "only letters"),
            (lambda: chain.add_measurement("energy", np.sum), "'energy' already"),
            (lambda: chain.add_measurement("pion", np.sum), "'pion' already"),
            (lambda: chain.add_measurement(5, np.sum), "only letters"),
            (lambda: chain.shift(chain.links, 1, 1.5), "whole number of steps"),
            (lambda: prhmc.Chain(TABLES, out=tmp_path, trajectory=3), "folder knows"),
            (lambda: prhmc.Chain(TABLES, out=tmp_path), "Another job"),
        ]:
            with pytest.raises(prhmc.InputError, match=cause):
                use()
        chain.step()
        (tmp_path / "STOP").touch()
        with pytest.raises(prhmc.InputError, match="STOP exists"):
            chain.step()
    before = support.snapshot(tmp_path)
    with pytest.raises(prhmc.InputError, match="other physics"):
        prhmc.Chain(TABLES | {"gauge": {"beta": 6}}, out=tmp_path)
    assert support.snapshot(tmp_path) == before


@pytest.mark.parametrize("name", ["links.h5", "cold"])
def test_paths_and_numpy_values_may_stand_in_the_parameters(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    prhmc.write_gauge(name, links := oracles.random_links(SIZE, 1))
    tables = {"lattice": {"size": np.array(SIZE)}, "gauge": {"beta": np.float32(5)}}
    with prhmc.Chain(tables | {"run": {"start": Path(name), "seed": np.int64(3)}}) as chain:
        assert np.array_equal(chain.links, links)


@pytest.mark.parametrize("axes", [(4, 0, 1, 2, 3), (4, 3, 2, 1, 0), (3, 2, 1, 0, 4)])
def test_links_in_another_codes_order_draw_a_warning_that_puts_them_right(axes):
    with prhmc.Chain(
        TABLES | {"lattice": {"size": [4] * 4}, "run": {"thermalization": 3}}
    ) as chain:
        for _ in range(3):
            chain.step()
        rotation = oracles.random_links(chain.size, 2)[..., 0, :, :]
        ahead = np.stack([oracles.shift(rotation, mu, 1) for mu in range(4)], axis=4)
        links = rotation[..., None, :, :] @ chain.links @ oracles.dagger(ahead)
        chain.links = links
        with pytest.warns(UserWarning, match="seem to have the axes") as heard:
            chain.links = (theirs := links.transpose(*axes, 5, 6))
    cure = ast.literal_eval(str(heard[0].message).rpartition("transpose")[2].rstrip("."))
    assert np.array_equal(theirs.transpose(cure), links)


def test_a_renamed_folder_is_named_as_such_and_loses_nothing(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    chain = prhmc.Chain(TABLES, out=old)
    chain.step()
    old.rename(new)
    with pytest.raises(prhmc.RunError, match="old was renamed"):
        chain.step()
    new.rename(old)
    assert chain.step()["trajectory"] == 2
    old.rename(new)
    with pytest.raises(prhmc.RunError, match="old was renamed"):
        chain.close()
    assert not old.exists()
    with pytest.warns(UserWarning, match="back from trajectory 2"):
        prhmc.Chain(TABLES, out=new).close()


@pytest.mark.mpi
def test_a_dropped_chain_is_freed_once_all_ranks_have_dropped_it():
    chain = prhmc.Chain(TABLES)
    own = chain._lattice.comm
    for dropping in MPI.COMM_WORLD.rank > 0, True:
        assert own != MPI.COMM_NULL
        chain = None if dropping else chain
        gc.collect()
        prhmc.Chain(TABLES).close()
    assert own == MPI.COMM_NULL


def test_too_many_open_chains_get_an_error_and_no_abort():
    class Exhausted(MPI.Intracomm):
        def Dup(self):
            raise MPI.Exception(MPI.ERR_OTHER)

    with pytest.raises(prhmc.InputError, match=r"Call close\(\)"):
        prhmc.Chain(TABLES, comm=Exhausted(MPI.COMM_SELF))
