"""Two jobs that several studies time, with the best settings that we know."""

import os
import tomllib
from pathlib import Path
from typing import Any

from mpi4py import MPI

from prhmc.campaign.runs.start import warm_chain
from prhmc.io.runfile import validate
from prhmc.tuning.tuner import TunedChain

JOBS: dict[str, dict[str, Any]] = {
    "standard": {
        "lattice": {"size": [8, 8, 8, 8]},
        "gauge": {"beta": 5.4},
        "quarks": [{"mass": 0.05, "flavors": 2, "preconditioning": [0.35]}],
        "md": {"steps": 7, "gauge_steps": 1},
        "accept": {"method": "metropolis"},
        "solver": {"force_tolerance": 3e-3, "action_tolerance": 1e-7},
    },
    "production": tomllib.loads(Path(__file__).with_name("production.toml").read_text()),
}
FIELDS = {"standard": "milc_l8888_nf2_b5.4_m0.05", "production": "prhmc_l8888_hisq_b5.8.milc"}


def sample_field(name: str) -> Path | None:
    """A job's thermalised field, if the folder PRHMC_SAMPLE_CONFIGS has one."""
    field = Path(os.environ.get("PRHMC_SAMPLE_CONFIGS", "."), FIELDS.get(name, name))
    return field.resolve() if field.is_file() else None


def thermalised(name: str, comm: MPI.Intracomm) -> TunedChain:
    """A job on its sample field, or else after a warm-up. Collective."""
    field = sample_field(name)
    start, warm_up = (str(field), 0) if field else ("cold", 30)
    job = validate(JOBS[name] | {"run": {"start": start}})
    chain = warm_chain(job, comm, None, warm_up, print)
    chain.step()  # The first trajectory also prepares the programs.
    return chain
