"""What the commands say, and how."""

import json
import os
import pty
import subprocess
import termios
from contextlib import suppress

import pytest

import prhmc
from prhmc.cli import _COMMANDS
from prhmc.domain import ranks
from tests.support import SMALL, command, environment, write_run_file


@pytest.mark.parametrize("name", sorted(_COMMANDS.keys() - {"supervise"}))
def test_every_command_for_users_takes_json(cli, capsys, name):
    with pytest.raises(SystemExit):
        cli(name, "--help")
    assert "--json" in capsys.readouterr().out


def test_the_json_is_all_of_the_output_and_names_beta(cli, run, tmp_path):
    new = tmp_path / "new.toml"
    assert json.loads(cli("init", new, "--json").out) == {"file": str(new)}
    outputs = [run("--json", "--dry-run"), run("--json")]
    outputs += [cli(name, tmp_path / "out", "--json") for name in ("status", "analyze", "analyse")]
    _, ended, status, american, british = objects = [json.loads(output.out) for output in outputs]
    assert [each["parameters"]["gauge"]["beta"] for each in objects] == [5] * 5
    assert (ended["state"], ended, british) == ("finished", status, american)


@pytest.mark.parametrize(
    ("action", "quoted", "ours"),
    [("symanzik", 3.6, "6"), ("iwasaki", 2.13, "7.77024"), ("dbw2", 0.8, "9.80416")],
)
def test_a_beta_that_looks_like_six_over_g_squared_gets_a_hint(run, action, quoted, ours):
    assert f"beta = {ours}." in run("--dry-run", gauge={"action": action, "beta": quoted}).err
    assert not run("--dry-run", gauge={"action": action, "beta": float(ours)}).err
    with pytest.warns(UserWarning, match=f"beta = {ours}"):
        prhmc.Chain(SMALL | {"gauge": {"action": action, "beta": quoted}}).close()


@pytest.mark.parametrize(
    "words", ["tune", "check --warm-up 0", "bench --rounds 0 --trajectories 0"]
)
def test_a_command_says_that_it_compiles_before_it_does(cli, capsys, monkeypatch, tmp_path, words):
    def compile_for_ever():
        raise prhmc.RunError(f"So far: {capsys.readouterr().err}")

    monkeypatch.setattr(ranks, "must_compile", lambda: True)
    monkeypatch.setattr(ranks, "load_kernels", compile_for_ever)
    run_file = write_run_file(tmp_path / "run.toml", **SMALL)
    assert "So far: Compiling the kernels" in cli(*words.split(), run_file, status=1).err


@pytest.mark.thorough
@pytest.mark.parametrize("count", [1, pytest.param(2, marks=pytest.mark.jobs)])
def test_a_narrow_terminal_gets_whole_words_and_paths(cli, tmp_path, count):
    missing = tmp_path / "a-long-name-with-many-hyphens-in-it.toml"
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 30))
    arguments, shown = command("check", missing, ranks=count), b""
    with subprocess.Popen(arguments, stdin=subprocess.DEVNULL, stderr=terminal, env=environment()):
        os.close(terminal)
        with suppress(OSError):  # Linux reports the end as an error.
            while text := os.read(screen, 4096):
                shown += text
    os.close(screen)
    (logged,) = cli("check", missing, status=2).err.splitlines()
    assert shown.decode().split() == logged.split()
    assert all(len(line) <= 30 or len(line.split()) == 1 for line in shown.decode().splitlines())
