"""The manual's examples run as they are printed, but with fewer trajectories."""

import json
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import prhmc
from prhmc.cli import main
from tests.support import environment

ROOT = Path(__file__).parents[2]


def follow(page, folder):
    """The shell's commands, which also save each TOML block. Python's blocks go into program.py."""
    (folder / "examples").symlink_to(ROOT / "examples")
    text = re.sub(r"(trajectories =?\s?)\d{3,}", r"\g<1>10", (ROOT / "docs" / page).read_text())
    text = text.replace("thermalization = 50", "thermalization = 20")
    # A search is cut short, and says so by its status.
    text = re.sub(r"(--locate .*)", r"\1 --max-trajectories 300 || test $? = 1", text)
    shell, python = [], []
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "toml":
            shell.append(f"cat >{block.split()[1]} <<'END'\n{block}END")
        elif language == "console":
            shell += re.findall(r"^\$ (.*)", block, re.MULTILINE)
        elif language == "python":
            python.append(block)
    (folder / "program.py").write_text("\n".join(python))
    return shell


def run(folder, *command):
    variables = environment(MPLBACKEND="agg")
    result = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_the_tutorial_leads_to_a_plot_of_the_transition(tmp_path):
    run(tmp_path, "bash", "-euc", "\n".join(follow("tutorial.md", tmp_path)))
    run(tmp_path, sys.executable, "program.py")
    for name in "first.png", "scan.png", "mine.png":
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")
    (search,) = json.loads((tmp_path / "runs/scan/locate.json").read_text())["searches"]
    assert search["ending"]["outcome"] == "limit"
    assert 5.65 <= search["rounds"][-1]["legs"][0]["beta"] <= 5.75
    assert len(search["rounds"]) > 3


def test_the_python_page_runs(tmp_path):
    taste, _ = follow("python.md", tmp_path)
    run(tmp_path, sys.executable, "-W", "error::UserWarning", "program.py")
    assert run(tmp_path, *taste.split()).count("+-") == 4


@pytest.mark.slow
def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", as_version=4)
    (cell,) = (cell for cell in notebook.cells if "TRAJECTORIES = " in cell.source)
    cell.source = re.sub(r"TRAJECTORIES = \d+", "TRAJECTORIES = 25", cell.source)
    manager = {"transport": "ipc", "ip": str(tmp_path / "kernel")}
    client = nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}})
    client.km = client.kernel_manager_class(kernel_name="python3", **manager)
    client.execute(env=environment(), cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    runs = [prhmc.load_run(folder) for folder in (tmp_path / "runs/notebook").iterdir()]
    assert len(runs) == 4
    assert all(run.history["accepted"][-25:].mean() > 0.6 for run in runs)


@pytest.mark.parametrize("source", ["README.md", "prhmc", "examples", "scripts", "benchmarks"])
def test_pages_that_are_named_outside_the_manual_exist(source):
    """MkDocs checks the links within it."""
    files = [path for path in [ROOT / source, *(ROOT / source).rglob("*")] if path.is_file()]
    text = "".join(path.read_text() for path in files if path.suffix != ".pyc")
    named = re.findall(r"docs/([\w/-]+)\.(md|png)(?:#([\w-]+))?", text)
    assert named
    for name, kind, anchor in named:
        built = ROOT / "build/site" / f"{name}.{kind.replace('md', 'html')}"
        assert built.exists()
        assert not anchor or f'id="{anchor}"' in built.read_text()


def test_the_page_of_commands_names_every_command_and_option(capsys):
    def help_of(*words):
        with pytest.raises(SystemExit):
            main([*words, "--help"])
        return capsys.readouterr().out

    shared, *sections = (ROOT / "docs/commands.md").read_text().split("\n## `prhmc ")
    sections = {section.split("`")[0]: section for section in sections}
    assert sections.keys() == set(re.findall(r"^    (\w+)", help_of(), re.MULTILINE))
    for command, section in sections.items():
        options = set(re.findall(r"^  (--[\w-]+)", help_of(command), re.MULTILINE))
        assert options - set(re.findall(r"--[\w-]+", shared + section)) == set(), command
