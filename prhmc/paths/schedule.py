"""Dividing formulas into as few sweeps over the lattice as they allow.

A bundle is a field with several matrices a site. Each sweep reads earlier bundles, and writes one
with the nodes that later sweeps need. The last writes the results.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

from prhmc.paths.fusion import Fusion
from prhmc.paths.slopes import slopes_of
from prhmc.paths.tape import ONE, Formula, Matrices, Matrix, Node, Sweeps, inputs, node_of, tape


@dataclass(frozen=True, eq=False)
class Schedule:
    bundles: list[list[Node]]  # those that are given, and then one for each sweep
    sweeps: list[Fusion]

    @property
    def given(self) -> int:
        return len(self.bundles) - len(self.sweeps)

    @cached_property
    def last_readers(self) -> list[int]:
        """For each bundle but the results, the last sweep that needs it."""
        last = {node: n for n, sweep in enumerate(self.sweeps) for node, _ in sweep.reads}
        return [
            max((last.get(node, 0) for node in nodes), default=0) for nodes in self.bundles[:-1]
        ]

    @property
    def peak(self) -> int:
        """The most matrices a site that are held at once."""
        ends = [*self.last_readers, len(self.sweeps)]
        return max(
            sum(len(self.bundles[k]) for k in range(self.given + n + 1) if ends[k] >= n)
            for n in range(len(self.sweeps))
        )


def schedule(given: Sequence[Matrices], results: Matrices) -> Schedule:
    """The sweeps that compute the results from bundles of inputs."""
    results = [matrix if _is_push(matrix) else matrix.kept() for matrix in results]
    nodes, ends, sweep_of = tape(results), [node_of(matrix) for matrix in results], Sweeps()
    last = max(sweep_of[node] for node in ends)
    sweep_of.update(dict.fromkeys(ends, last))
    sweeps = [Fusion([node for node in nodes if sweep_of[node] == n]) for n in range(last + 1)]
    needed = {node for sweep in sweeps for node, _ in sweep.reads}
    between = [[node for node in sweep.results if node in needed] for sweep in sweeps[:-1]]
    return Schedule([*([node_of(m) for m in bundle] for bundle in given), *between, ends], sweeps)


def _is_push(matrix: Matrix) -> bool:
    return any(factor.node.operation == "push" for factor in matrix.factors())


@cache
def forwards(formula: Formula, count: int) -> Schedule:
    """From a bundle of so many matrices to the formula's results."""
    arguments = inputs(count)
    return schedule([arguments], formula(arguments))


@cache
def backwards(formula: Formula, count: int) -> Schedule:
    """From that bundle and the slopes of the results to its own slopes.

    It computes the formula's nodes again, in the same sweeps. That is cheaper than keeping them.
    """
    arguments = inputs(count)
    results = formula(arguments)
    given = inputs(len(results))
    return schedule([arguments, given], slopes_of(arguments, results, given))


@cache
def pushing(formula: Formula | None) -> Schedule:
    """From the links to a push of the momenta, by the force of S = Σ Re tr of a formula.

    Without a formula, a second bundle gives the slopes of the links.
    """
    u = inputs(4)
    slopes = slopes_of(u, formula(u), [ONE]) if formula else inputs(4)
    pushes = [
        Matrix.of("push", link @ slope.dagger()) for link, slope in zip(u, slopes, strict=True)
    ]
    return schedule([u] if formula else [u, slopes], pushes)
