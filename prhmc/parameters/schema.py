"""The parameters of a whole run: its tables, and the rules that tie them together."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Self

from pydantic import model_validator

from prhmc.keytypes import Table, key, keys_of
from prhmc.parameters.algorithm import AcceptTable, MdTable
from prhmc.parameters.factorization import lightest_quarks
from prhmc.parameters.measure import MeasureTable
from prhmc.parameters.quarks import FactorTable, QuarkTable, Species
from prhmc.parameters.run import HEATBATH_INTERVAL, RunTable
from prhmc.parameters.tables import (
    FermionsTable,
    GaugeTable,
    LatticeTable,
    SolverTable,
    flux_cautions,
)
from prhmc.parameters.update import UpdateTable

_REPLACED_BY_FACTORS = "preconditioning", "pseudofermions", "force", "degree", "levels"


class Parameters(Table):
    lattice: LatticeTable = key(..., "The box", role="physics")
    gauge: GaugeTable = key(..., "The gluons", role="physics")
    fermions: FermionsTable = key(FermionsTable(), "What all quarks share", role="physics")
    quarks: tuple[QuarkTable, ...] = key(
        (), "One table for each mass, and none for a quenched run", role="physics", max_length=64
    )
    factors: tuple[FactorTable, ...] = key(
        (),
        "Optional. They let quarks share pseudofermions, in place of those of their own",
        role="algorithm",
        since=2,
        affects=("splitting",),
        made_for=("splitting", "nesting"),
        max_length=64,
    )
    update: UpdateTable = key(
        UpdateTable(), "How each field is made from the last", role="algorithm", since=4
    )
    md: MdTable = key(MdTable(), "The molecular dynamics of a trajectory", role="algorithm")
    accept: AcceptTable = key(AcceptTable(), "The rule that accepts or rejects", role="algorithm")
    solver: SolverTable = key(SolverTable(), "How accurate the solves are", role="algorithm")
    measure: MeasureTable = key(
        MeasureTable(), "What is measured while the chain runs", role="book-keeping"
    )
    run: RunTable = key(
        RunTable(), "Where the chain starts, how long it is, and what it keeps", role="book-keeping"
    )

    @model_validator(mode="after")
    def _can_be_corrected(self) -> Self:
        if self.md.noisy_force and self.accept.method != "none":
            raise ValueError(
                f'md.integrator = "{self.md.integrator}" is inexact and has no acceptance step, '
                'so it needs accept.method = "none"'
            )
        self.fermions.require_naik_term(quark.naik for quark in self.quarks)
        if self.fermions.magnetic_flux and not any(quark.charge for quark in self.quarks):
            raise ValueError(
                f"fermions.magnetic_flux = {self.fermions.magnetic_flux} would be ignored, because "
                'no quark has a charge. Give one in [[quarks]], such as charge = "2/3"'
            )
        if self.md.noisy_force and any(q.preconditioning or any(q.levels) for q in self.quarks):
            raise ValueError(
                f'md.integrator = "{self.md.integrator}" has one time scale and no pseudofermion '
                "action, so it can use neither preconditioning nor levels"
            )
        if self.md.inner_steps and len(self.md.inner_steps) != self.deepest_level:
            raise ValueError(
                f"md.inner_steps = {list(self.md.inner_steps)} must have one entry for each level "
                f"below 0, and the levels go down to {self.deepest_level}"
            )
        if self.accept.method != "none" and self.solver.action_tolerance > 1e-5:
            raise ValueError(
                f"solver.action_tolerance = {self.solver.action_tolerance:g} is too loose for an "
                "exact chain, and must be at most 1e-5. The force_tolerance may be looser"
            )
        return self

    @model_validator(mode="after")
    def _factors_are_the_determinant(self) -> Self:
        if self.factors and self.md.noisy_force:
            raise ValueError(
                f'md.integrator = "{self.md.integrator}" has no pseudofermion action, so it cannot '
                "use [[factors]]. Remove them, or choose another integrator"
            )
        owners = self.factor_owners
        for index, quark in enumerate(self.quarks):
            for name in quark.unusual(*_REPLACED_BY_FACTORS) if self.is_factored(index) else ():
                raise ValueError(
                    f"quarks[{index}].{name} would be ignored, because [[factors]] name that "
                    "quark. Remove it: each factor is rational, with its own pseudofermions, "
                    "degree and level"
                )
            if quark.spectrum and self.is_factored(index) and index not in owners:
                owner = next(
                    k for k, f in zip(owners, self.factors, strict=True) if quark.mass in f.masses
                )
                raise ValueError(
                    f"quarks[{index}].spectrum would be ignored, because its [[factors]] take "
                    f"their range from their lightest quark. Give it in quarks[{owner}] alone"
                )
        return self

    @model_validator(mode="after")
    def _heatbath_is_possible(self) -> Self:
        if self.update.method == "heatbath" and (obstacle := self.obstacle_to_heatbath):
            raise ValueError(
                f'update.method = "heatbath" {obstacle}. Use "hmc", or "auto", which takes the '
                "heatbath only where it can"
            )
        return self

    @model_validator(mode="after")
    def _with_the_heatbaths_defaults(self) -> Self:
        """They still count as left out."""
        given = self.run.model_fields_set
        if not self.uses_heatbath or "checkpoint_every" in given:
            return self
        values = dict(self.run) | {"checkpoint_every": HEATBATH_INTERVAL}
        return self.model_copy(update={"run": RunTable.model_construct({*given}, **values)})

    @property
    def obstacle_to_heatbath(self) -> str | None:
        if self.quarks:
            return "cannot include [[quarks]], whose determinant ties all links together"
        if self.gauge.action != "wilson" and 2 in self.lattice.size:
            return (
                f'needs extents of at least 4 with gauge.action = "{self.gauge.action}", or a '
                "rectangle would meet one link twice"
            )
        if self.accept.method == "none":
            return 'is exact, but accept.method = "none" asks for inexact molecular dynamics'
        return None

    @property
    def uses_heatbath(self) -> bool:
        """If so, [md], [accept] and the forces' keys of [solver] have no effect."""
        return self.update.method != "hmc" and not self.obstacle_to_heatbath

    @model_validator(mode="after")
    def _holds_the_defect(self) -> Self:
        patch, size = self.gauge.defect_size, self.lattice.size
        if any(part > whole for part, whole in zip(patch, size, strict=False)):
            raise ValueError(
                f"gauge.defect_size = {list(patch)} does not fit into lattice.size = {list(size)}"
            )
        return self

    @property
    def species(self) -> list[Species]:
        """The physics of each quark."""
        return [quark.species(self.fermions.magnetic_flux) for quark in self.quarks]

    @property
    def factor_owners(self) -> list[int]:
        """For each of [[factors]], the quark that it is kept with: the lightest of its family."""
        return lightest_quarks(self.species, [factor.terms for factor in self.factors])

    def is_factored(self, index: int) -> bool:
        """Whether [[factors]] name this quark, and so replace its own pseudofermions."""
        return any(self.quarks[index].mass in factor.masses for factor in self.factors)

    def factors_of(self, index: int) -> tuple[FactorTable, ...]:
        """The factors that are kept with a quark. It has none if a lighter quark's include it."""
        if not self.is_factored(index):
            return self.quarks[index].factors
        return tuple(self.factors[number] for number in self.factor_numbers(index))

    @property
    def all_factors(self) -> list[FactorTable]:
        """Those of all quarks, whether [[factors]] or their own keys state them."""
        return [factor for index in range(len(self.quarks)) for factor in self.factors_of(index)]

    def factor_numbers(self, index: int) -> list[int]:
        """Which of [[factors]] are kept with a quark."""
        return [number for number, owner in enumerate(self.factor_owners) if owner == index]

    @property
    def deepest_level(self) -> int:
        levels = [level for quark in self.quarks for level in quark.levels]
        return max([*levels, *(factor.level for factor in self.factors)], default=0)

    @property
    def level_steps(self) -> tuple[int, ...]:
        """The steps of each time scale in one drift of the scale above. The last is the gauge's."""
        return self.steps, *(self.md.inner_steps or (1,) * self.deepest_level), self.md.gauge_steps

    @property
    def force_precision(self) -> str:
        """solver.force_precision, or else mixed if rounded links meet the tolerance."""
        if self.solver.force_precision != "auto":
            return self.solver.force_precision
        return "mixed" if self.solver.force_tolerance >= 1e-7 else "double"

    @property
    def steps(self) -> int:
        """A heatbath's sweeps, or else md.steps, which `prhmc.tuning` must have filled in."""
        if self.uses_heatbath:
            return 1 + self.update.overrelaxation
        assert self.md.steps
        return self.md.steps

    @property
    def volume(self) -> int:
        return math.prod(self.lattice.size)

    # These make a copy with other values, which must be valid, for some keys.

    def with_run(self, **values: Any) -> Self:
        return self.model_copy(update={"run": self.run.model_copy(update=values)})

    def with_md(self, **values: Any) -> Self:
        return self.model_copy(update={"md": self.md.model_copy(update=values)})

    def with_each_quark(self, values: Sequence[dict[str, Any]]) -> Self:
        quarks = (q.model_copy(update=new) for q, new in zip(self.quarks, values, strict=True))
        return self.model_copy(update={"quarks": tuple(quarks)})

    def with_each_factor(self, values: Sequence[dict[str, Any]]) -> Self:
        factors = (f.model_copy(update=new) for f, new in zip(self.factors, values, strict=True))
        return self.model_copy(update={"factors": tuple(factors)})

    def without_measurements(self) -> Self:
        """A copy that measures only the plaquette."""
        idle = MeasureTable(polyakov_every=0, condensate_every=0, eigenvalues_every=0)
        return self.model_copy(update={"measure": idle})

    def cautions(self) -> list[str]:
        """What is allowed, but seldom wanted."""
        charges = [quark.charge for quark in self.quarks]
        flux = flux_cautions(self.fermions.magnetic_flux, charges, self.lattice.size)
        own = self.gauge.cautions() + flux + self.measure.cautions() + self.run.cautions()
        return own + self._idle_keys()

    def _idle_keys(self) -> list[str]:
        """Those of the other method are no mistake, so that one run file can serve both."""
        tables: dict[str, Table] = {"update": self.update}
        method, other = "hmc", "heatbath"
        if self.uses_heatbath:
            method, other, tables = other, method, {"md": self.md, "accept": self.accept}
        idle = [
            f"{title}.{name}"
            for title, table in tables.items()
            for name, info in keys_of(type(table)).items()
            if table.unusual(name) and getattr(table, name) != info.traits.suggested
        ]
        idle = [name for name in idle if name != "update.method"]
        news = f'The update is "{method}", which ignores {", ".join(idle)}.'
        return [f'{news} Only update.method = "{other}" uses that.'] if idle else []

    def describe(self) -> str:
        """The physics, in one line."""
        flux = self.fermions.magnetic_flux
        quarks = [
            f"{quark.flavors} flavor(s) of mass {quark.mass:g}"
            + f" and charge {Fraction(round(3 * quark.charge), 3)}" * bool(flux)
            + f" at imaginary mu = {quark.imaginary_mu:g}" * bool(quark.imaginary_mu)
            for quark in self.quarks
        ] + [f"magnetic flux {flux}"] * bool(flux)
        size = "x".join(map(str, self.lattice.size))
        names = {"symanzik": "Symanzik ", "iwasaki": "Iwasaki ", "dbw2": "DBW2 "}
        gauge = names.get(self.gauge.action, "") + f"beta = {self.gauge.beta:g}"
        gauge += f" with a defect at {self.gauge.defect_coupling:g}" * self.gauge.has_defect
        kind = f"{self.fermions.action} " * (self.fermions.action != "one-link")
        return f"{size} lattice, {gauge}, {kind + ', '.join(quarks) if quarks else 'quenched'}"


# The outermost tables that are written in double brackets.
REPEATED = tuple(name for name, info in keys_of(Parameters).items() if info.repeated)
