"""The table [measure]."""

from typing import Annotated, Literal

from pydantic import Field

from prhmc.keytypes import AnyCase, Count, Real, Table, Whole

FlowAction = Literal["wilson", "symanzik", "zeuthen"]


class MeasureTable(Table):
    plaquette_every: Count = 1
    polyakov_every: Count = 1
    condensate_every: Count = 1
    eigenvalues_every: Count = 10
    pion_every: Count = 0
    flow_every: Count = 0
    density_every: Count = 0
    flow_time: Real = Field(default=1.0, ge=0, le=1e3)
    flow_step: Real = Field(default=0.02, ge=1e-4, le=0.1)
    flow_action: Annotated[FlowAction, AnyCase] = "wilson"
    condensate_sources: Whole = Field(default=4, ge=1, le=10**5)
    density_sources: Whole = Field(default=16, ge=1, le=10**5)
    eigenvalue_tolerance: Real = Field(default=1e-4, ge=1e-10, lt=1)

    def cautions(self) -> list[str]:
        """What is allowed here, but seldom wanted."""
        if not self.flow_every or self.flow_action == "wilson" or self.flow_step <= 0.09:
            return []
        return [
            f"A step of {self.flow_step:g} is unstable in the {self.flow_action} flow, which "
            "spoils long flows. Use a flow step of 0.09 or less."
        ]
