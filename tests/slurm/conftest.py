"""Stand-ins for Slurm's commands, which keep the queue in a folder. tests/cluster has real ones."""

import os
import sys

import pytest

STAND_INS = {
    "sbatch": """
        test ! -e "$QUEUE/full" || { echo "sbatch: error: too many jobs" >&2; exit 1; }
        number=$(($(cat "$QUEUE/last") + 1))
        echo $number >"$QUEUE/last"
        printf '%s\\n' "$@" >"$QUEUE/$number.job"
        cat >"$QUEUE/$number.script"
        cluster=$(printf '%s\\n' "$@" | sed -n 's/^--clusters=\\(.*,\\)*/;/p' | tail -1)
        echo "$number$cluster"
        env >"$QUEUE/variables"
    """,
    "scancel": 'rm "$QUEUE/$1.job"; echo scancel "$@" >>"$QUEUE/calls"',
    "squeue": """
        echo squeue "$@" >>"$QUEUE/calls"
        case "$*" in *--clusters=*) echo "CLUSTER: some";; esac
        case "$*" in *%L*) cat "$QUEUE/left"; exit;; esac
        for job in "$QUEUE"/*.job; do
            test ! -e "$job" || echo $(basename "$job" .job) PENDING $(grep -o 'afterany:.*' "$job")
        done
    """,
    "srun": """
        test "$1" != --mpi=list || exec cat "$QUEUE/types"
        echo "$SLURM_MPI_TYPE" "$@" >"$QUEUE/step"
        while [ "${1#--}" != "$1" ]; do shift; done
        exec "$@"
    """,
    "prhmc": f'exec "{sys.executable}" -m prhmc "$@"',
}


@pytest.fixture(autouse=True)
def queue(tmp_path, monkeypatch):
    folder = tmp_path / "queue"
    folder.mkdir()
    for name, body in STAND_INS.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    for name, text in {"last": "7", "left": "UNLIMITED", "types": "none\npmi2\npmix"}.items():
        (folder / name).write_text(text)
    monkeypatch.setenv("QUEUE", str(folder))
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    monkeypatch.delenv("SLURM_MPI_TYPE", raising=False)
    monkeypatch.chdir(tmp_path)
    return folder
