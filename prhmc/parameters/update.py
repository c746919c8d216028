"""The table [update]."""

from functools import partial
from typing import Annotated, Literal

from prhmc.keytypes import AnyCase, Table, Whole, key

_key = partial(key, role="algorithm", since=4, harmless=True)


class UpdateTable(Table):
    method: Annotated[Literal["hmc", "heatbath", "auto"], AnyCase] = _key(
        "hmc",
        'The heatbath is much faster, but allows no quarks. `"auto"` takes it where it can',
        suggested="auto",
    )
    overrelaxation: Whole = _key(
        4, "Sweeps for each one of the heatbath. Together they are a trajectory", ge=0, le=1000
    )
