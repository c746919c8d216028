"""The Dirac operator, on NumPy arrays."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from prhmc.api.arguments import as_count, as_keys
from prhmc.api.box import Box, placed
from prhmc.campaign.memory import FOR_A_PAIR, PROGRAM, bytes_of_modes, require_room
from prhmc.domain import storage
from prhmc.domain.memory import require_memory
from prhmc.domain.ranks import on_all
from prhmc.domain.rng import Rng
from prhmc.domain.sites import lexicographic
from prhmc.errors import InputError, RunError
from prhmc.fields.gauge import as_numbers
from prhmc.io.gauge.formats import restore_unitarity
from prhmc.observables.low_modes import Demand, ModeCount, most_modes
from prhmc.operators.low_modes import LowModes, mode_pairs
from prhmc.operators.propagator import Halves, propagate
from prhmc.operators.staggered import Fermions
from prhmc.parameters import flux_cautions
from prhmc.solvers.eigenvalues import extreme_eigenvalues
from prhmc.solvers.solver import MOST_SOURCES, Solver

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

Quarks: TypeAlias = NDArray[np.complex128]
_FOR_AN_EIGENMODE = 100  # bytes a site


class Dirac(Box):
    """The staggered operator D + m on one gauge field. Creating it and its methods are collective.

    A quark field is an array of shape (t, z, y, x, 3), for this rank's box. Axes in front of these
    count several fields. Quarks are antiperiodic in time.

    Parameters
    ----------
    links
        This rank's box of the gauge field, of shape (t, z, y, x, 4, 3, 3). It is copied.
    mass
        The quark mass m, in lattice units.
    action
        "one-link", "stout" or "hisq".
    naik_epsilon, imaginary_mu, charge
        As in a run file's `[[quarks]]`.
    comm
        The ranks that share the lattice. The default is all of them.
    grid, size
        On several ranks, one of these must say how the boxes fit together: the number of ranks
        along x, y, z and t, or the extents of the whole lattice.
    **fermions
        Other keys of a run file's `[fermions]`, such as `stout_rho` or `magnetic_flux`.
    """

    def __init__(
        self,
        links: ArrayLike,
        mass: float,
        action: str = "one-link",
        *,
        naik_epsilon: float | str = 0.0,
        imaginary_mu: float = 0.0,
        charge: float | str = 0.0,
        comm: MPI.Intracomm | None = None,
        grid: Sequence[int] | None = None,
        size: Sequence[int] | None = None,
        **fermions: Any,
    ) -> None:
        quark = {"naik_epsilon": naik_epsilon, "imaginary_mu": imaginary_mu, "charge": charge}
        quark |= {"mass": mass, "flavors": 4}
        keys = as_keys({"fermions": {"action": action, **fermions}, "quarks": [quark]})
        (species,), staggered = keys.species, keys.fermions.staggered
        field = placed(links, comm, grid, size)
        for caution in flux_cautions(
            keys.fermions.magnetic_flux, [keys.quarks[0].charge], field.lattice.size
        ):
            warnings.warn(caution, stacklevel=2)
        restore_unitarity(field)
        self._lattice = lattice = field.lattice
        operators = lattice.once(staggered, lambda: Fermions(staggered, lattice)).on(field)
        self._dirac, self._mass = operators.dirac(species.variant), species.mass
        self._low_modes = LowModes(self._mass, Rng(0, 0, "low modes"))
        self._places = [lexicographic(s.coordinates, lattice.extents) for s in lattice.parities]

    @property
    def mass(self) -> float:
        """The quark mass m."""
        return self._mass

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a quark field on this rank: (t, z, y, x, 3)."""
        return (*self._lattice.extents[::-1], 3)

    def apply(self, field: ArrayLike) -> Quarks:
        """(D + m) times a quark field, or times each of several."""
        return self._apply(1.0, field)

    def solve(
        self,
        source: ArrayLike,
        shifts: ArrayLike | None = None,
        *,
        tolerance: float = 1e-10,
        max_iterations: int = 100_000,
        modes: int | Literal["auto"] = "auto",
    ) -> Quarks:
        """The field x with (D + m) x = source. This is the inverse of `apply`.

        Parameters
        ----------
        source
            A quark field, or an array of several. Solving them in one call is faster.
        shifts
            Numbers s to add to the mass. The result then has one more axis in front, with
            (D + m + s)⁻¹ source for each. Any number of shifts costs about as much as two solves.
        tolerance
            The largest |source − (D + m) x| / |source|, as far as double precision allows.
        max_iterations
            A solve that needs more raises `RunError`.
        modes
            How many low modes to find, which make the solves of light quarks much faster. They
            are kept for later calls. "auto" finds them if that pays in this call, and 0 never.

        Returns
        -------
        numpy.ndarray
            Complex, and shaped like the source, apart from the axis of the shifts.
        """
        limits = {"force_tolerance": tolerance, "max_iterations": max_iterations}
        keys, sources = as_keys({"solver": limits}, "force_").solver, self._checked(source)
        added = self._shifts(0 if shifts is None else shifts)
        masses, places = np.unique(self._mass + added.ravel(), return_inverse=True)
        each = sources.reshape(-1, *self.shape)
        solutions = np.empty((len(places), *each.shape), np.complex128)
        solver = Solver(keys.force_tolerance, keys.max_iterations)
        work = Demand(
            len(each) * min(len(masses), 2), [masses.tolist()], solver.tolerance * min(1, masses[0])
        )
        asked = self._affordable(modes, work, each.nbytes + solutions.nbytes)
        batch = self._low_modes.deflate(self._dirac, solver, asked, work).on(self._dirac)
        for first in range(0, len(each), MOST_SOURCES):
            group = {n: self._scale(each[n]) for n in range(len(each))[first:][:MOST_SOURCES]}
            later = [propagate(batch, masses, self._split(each[n] / s)) for n, s in group.items()]
            for (n, scale), answer in zip(group.items(), later, strict=True):
                try:
                    found = answer()
                except RunError as error:
                    raise RunError(str(error).replace("solver.max_", "max_")) from None
                solutions[:, n] = [self._join(found[place]) * scale for place in places]
        return solutions.reshape(*added.shape, *sources.shape)

    def eigenvalues(self, tolerance: float = 1e-7) -> tuple[float, float]:
        """The smallest and the largest eigenvalue of (D + m)†(D + m) = m² − D².

        These are `lambda_min` and `lambda_max` of a history. The tolerance is relative.
        """
        self._require_open()
        keys = as_keys({"measure": {"eigenvalue_tolerance": tolerance}}, "eigenvalue_").measure
        rng = Rng(0, 0, "measure")
        low, high = extreme_eigenvalues(self._dirac, self._mass**2, rng, keys.eigenvalue_tolerance)
        return low, high

    def eigenmodes(
        self, n: int, *, tolerance: float = 1e-10, max_iterations: int = 100_000
    ) -> tuple[NDArray[np.float64], Quarks]:
        """The n lowest eigenvalues λ of (D + m)†(D + m) = m² − D², with their vectors.

        Each is listed as often as it occurs. So they come in pairs: the first vector of a pair lies
        on the even sites, and the second on the odd ones. Those of D itself are ±i √(λ − m²).

        Parameters
        ----------
        n
            How many.
        tolerance
            The largest |(m² − D²) v − λ v|.
        max_iterations
            If a vector needs more, it raises `RunError`.

        Returns
        -------
        values : numpy.ndarray
            The n rising eigenvalues.
        vectors : numpy.ndarray
            Of shape (n, t, z, y, x, 3). They are orthonormal on the whole lattice.
        """
        self._require_open()
        limits = {"force_tolerance": tolerance, "max_iterations": max_iterations}
        keys, lattice = as_keys({"solver": limits}, "force_").solver, self._lattice
        if (n := as_count(n, "n", 1)) > 3 * lattice.volume:
            raise InputError(
                f"n = {n} is more than the {3 * lattice.volume} eigenvalues that there are."
            )
        require_memory(lattice.comm, self._bytes(_FOR_AN_EIGENMODE * (n + 32), FOR_A_PAIR * n * n))
        values, *halves = mode_pairs(
            self._dirac,
            (n + 1) // 2,
            Rng(0, 0, "eigenmodes"),
            keys.force_tolerance,
            keys.max_iterations,
        )
        vectors = np.empty((n, *self.shape), np.complex128)
        for k in range(n):
            v = self._dirac.space.vectors_of(halves[k % 2], k // 2, k // 2 + 1)
            vectors[k] = self._join(Halves(0 * v, v) if k % 2 else Halves(v, 0 * v))
        return np.repeat(values, 2)[:n] + self._mass**2, vectors

    def linear_operator(self) -> "LinearOperator":
        """D + m for SciPy's solvers, on one rank. Its vectors are flattened quark fields."""
        from scipy.sparse.linalg import LinearOperator

        if self.grid != (1, 1, 1, 1):
            raise InputError(
                "SciPy's solvers know nothing of other ranks, so linear_operator needs the whole "
                "lattice on one. Use apply and solve, or give each rank comm=MPI.COMM_SELF."
            )

        def times(sign: float, vector: Quarks) -> Quarks:
            return self._apply(sign, np.reshape(np.asarray(vector), self.shape)).ravel()

        length, ahead, adjoint = math.prod(self.shape), partial(times, 1.0), partial(times, -1.0)
        return LinearOperator((length, length), ahead, adjoint, dtype=np.complex128)

    def _apply(self, sign: float, field: ArrayLike) -> Quarks:
        """m + sign D."""
        fields, dirac, combine = self._checked(field), self._dirac, self._dirac.space.combine
        results = np.empty(fields.shape, np.complex128)
        for index in np.ndindex(fields.shape[:-5]):
            even, odd = self._split(fields[index])
            results[index] = self._join(
                Halves(
                    combine(self._mass, even, sign, dirac.d_eo(odd)),
                    combine(self._mass, odd, sign, dirac.d_oe(even)),
                )
            )
        return results

    def _affordable(self, modes: Any, work: Demand, arrays: int) -> ModeCount:
        """The modes that are asked for, or 0 if there is no room for automatic ones."""
        asked = as_keys({"measure": {"pion_modes": modes}}, "pion_").measure.pion_modes
        count = most_modes(asked, volume := self._lattice.volume, self._mass)
        if not count or (asked == "auto" and not work.may_repay(count, volume)):
            return asked  # It will find none, but may use those that are kept.

        def need(has_room: bool) -> float:
            held = count if has_room or asked != "auto" else 0
            return self._bytes(bytes_of_modes(held), arrays + FOR_A_PAIR * held**2)

        return asked if require_room(self._lattice.comm, need, warnings.warn) else 0

    def _bytes(self, for_a_site: float, besides: float) -> float:
        """With those of the program and the operator."""
        return (
            PROGRAM
            + 1.5 * self._dirac.packed.nbytes
            + for_a_site * len(self._lattice.sites)
            + besides
        )

    def _checked(self, field: ArrayLike) -> Quarks:
        self._require_open()

        def check() -> Quarks:
            array = as_numbers(field, "A quark field")
            if array.shape[-5:] != self.shape:
                raise InputError(
                    f"A quark field on this rank has the shape (t, z, y, x, 3) = {self.shape}, and "
                    f"not {array.shape}. Axes that count several fields come in front."
                )
            if not np.isfinite(array).all():
                raise InputError("The quark field holds a NaN or an infinity.")
            return array.astype(np.complex128, copy=False)

        array = on_all(self._lattice.comm, check)
        if len(set(self._lattice.comm.allgather(array.shape))) > 1:
            raise InputError("The ranks have given different numbers of quark fields.")
        return array

    def _shifts(self, shifts: ArrayLike) -> NDArray[np.float64]:
        array = as_numbers(shifts, "The shifts")
        if np.iscomplexobj(array) or array.ndim > 1 or not array.size:
            raise InputError(f"shifts = {shifts!r} must be a list of one or more real numbers.")
        if not np.all((self._mass + array > 0) & np.isfinite(array)):
            raise InputError(f"The shifts must be finite, and above −mass = {-self._mass:g}.")
        return array.astype(np.float64)

    def _scale(self, field: Quarks) -> float:
        """A power of two near the largest entry. To divide by it is exact, and tames the norms."""
        largest = self._lattice.largest(float(max(abs(field.real).max(), abs(field.imag).max())))
        return math.ldexp(0.5, math.frexp(largest)[1])

    def _split(self, field: Quarks) -> Halves:
        rows, blocks = field.reshape(-1, 3), self._lattice.blocks
        return Halves(*(storage.from_rows(rows[places], blocks) for places in self._places))

    def _join(self, halves: Halves) -> Quarks:
        rows = np.empty((len(self._lattice.sites), 3), np.complex128)
        for places, half in zip(self._places, halves, strict=True):
            rows[places] = storage.to_rows(half, 3)
        return rows.reshape(self.shape)
