"""The chain rule: playing a tape backwards gives the formula of a force.

The slope G of a field Y is defined by δS = Σ_x Re tr(δY† G), for an action S.
"""

from collections import defaultdict

from prhmc.paths.tape import ZERO, Matrices, Matrix, Node, Sweeps, node_of, tape, total


def slopes_of(arguments: Matrices, results: Matrices, given: Matrices) -> list[Matrix]:
    """The slopes of the inputs `arguments`, from those that are given for the results."""
    shares: dict[Node, list[Matrix]] = defaultdict(list)
    sweeps = Sweeps()

    def pass_on(matrix: Matrix, slope: Matrix) -> None:
        # In Y = A F B the slope of F is A† G B†, as seen from the site where F lies.
        for product, weight in matrix.terms.items():
            for k, factor in enumerate(product):
                a, b = Matrix({product[:k]: weight}), Matrix({product[k + 1 :]: 1.0})
                share = (a.dagger() @ slope @ b.dagger()).at(tuple(-n for n in factor.at))
                shares[factor.node].append(share.dagger() if factor.daggered else share)

    for result, slope in zip(results, given, strict=True):
        pass_on(result, slope)
    for node in reversed(tape(results)):
        if node.operation != "input":
            (argument,), slope = node.arguments, _in_instalments(total(shares[node]), sweeps)
            if node.operation == "traceless":  # A projection is its own derivative.
                slope = slope.traceless()
            elif node.operation != "sum":
                slope = Matrix.of(f"pull {node.operation}", argument, slope)
            elif len(list(slope.factors())) > 1:
                slope = slope.kept()
            pass_on(argument, slope)
    return [_in_instalments(total(shares[node_of(u)]), sweeps) for u in arguments]


def _in_instalments(slope: Matrix, sweeps: Sweeps) -> Matrix:
    """The same sum, with each term added in the earliest sweep, while its fields are at hand."""
    so_far, stages = ZERO, sorted({sweeps.of(product) for product in slope.terms})
    for sweep in stages:
        so_far += Matrix({p: weight for p, weight in slope.terms.items() if sweeps.of(p) == sweep})
        if sweep != stages[-1] and any(len(product) > 1 for product in so_far.terms):
            so_far = so_far.kept()
    return so_far
