"""Two polynomials that need no iteration: the Chebyshev series and the least-squares fit.

Both are partial sums of a series of orthogonal polynomials. Each function yields the Chebyshev
coefficients of the sums of degree 0, 1, … up to `highest`.
"""

import math
from collections.abc import Iterator

from prhmc.approx.algebra import (
    Number,
    Vector,
    add_multiple,
    chebyshev_times_t,
    from_fraction,
    new_context,
    times_linear,
)
from prhmc.approx.target import Target


def chebyshev_sums(target: Target, highest: int) -> Iterator[tuple[float, ...]]:
    """Truncate the expansion of x^a in Chebyshev polynomials.

    With t = cos θ one has x = s |1 + ρ exp(iθ)|², for s = (√upper + √lower)²/4 and
    ρ = (√upper - √lower)/(√upper + √lower). The product of two binomial series then gives

        c_k = 2 s^a ρ^k binomial(a, k) ₂F₁(-a, k - a; k + 1; ρ²),

    of which c_0 counts half.
    """
    context = new_context(128 - 2 * abs(target.power) * math.log2(target.ratio))
    a = from_fraction(context, target.power)
    low, high = context.sqrt(target.lower), context.sqrt(target.upper)
    rho = (high - low) / (high + low)
    scale = 2 * ((high + low) / 2) ** (2 * a)

    def coefficient(k: int) -> Number:
        if target.is_exact_at(k - 1, 0):
            return context.zero
        binomial = context.fprod((a - j) / (j + 1) for j in range(k))
        return scale * rho**k * binomial * context.hyp2f1(-a, k - a, k + 1, rho**2)

    # x f' = a f links three neighbouring coefficients, and this is stable downwards.
    c = {k: coefficient(k) for k in (highest, highest + 1)}
    for k in range(highest, 0, -1):
        c[k - 1] = ((rho + 1 / rho) * k * c[k] + (k + 1 + a) * c[k + 1]) / (a + 1 - k)
    series = (float(c[0] / 2), *(float(c[k]) for k in range(1, highest + 1)))
    for degree in range(highest + 1):
        yield series[: degree + 1]


def least_squares_sums(target: Target, highest: int) -> Iterator[tuple[float, ...]]:
    """Minimise Montvay's norm, the integral of (p(x) x^(-a) - 1)² over the range.

    The minimum is the projection of x^a on the polynomials P_k that are orthogonal under
    ⟨f, g⟩ = ∫ f g x^(-2a) dx. They obey P_(k+1) = (x - α_k) P_k - β_k P_(k-1). Each is kept twice:
    in monomials, whose integrals are known, and in the Chebyshev basis, for the result.
    """
    # Monomials lose up to 8/(1 - ratio) a degree, and a scalar product loses that twice.
    basis = 2 * highest * math.log2(8 / (1 - target.ratio))
    context = new_context(128 + basis - 2 * abs(target.power) * math.log2(target.ratio))
    a = from_fraction(context, target.power)
    lower, upper = context.mpf(target.lower), context.mpf(target.upper)
    centre, radius = (upper + lower) / 2, (upper - lower) / 2

    def integrals(multiple: int, count: int) -> Vector:
        """Return ∫ x^(k - multiple · a) dx for k below count."""
        top, bottom = upper ** (1 - multiple * a), lower ** (1 - multiple * a)
        result = []
        for k in range(count):
            if k + 1 == multiple * target.power:
                result.append(context.log(upper / lower))
            else:
                result.append((top - bottom) / (k + 1 - multiple * a))
            top, bottom = top * upper, bottom * lower
        return result

    moments, overlaps = integrals(2, 2 * highest + 2), integrals(1, highest + 1)
    monomials, series = [context.one], [context.one]
    last_monomials: Vector = []
    last_series: Vector = []
    last_norm = context.one
    total: Vector = []
    for k in range(highest + 1):
        # P_k is monic and orthogonal to all lower powers, so ⟨P_k, P_k⟩ = ⟨P_k, x^k⟩.
        norm = context.fdot(monomials, moments[k : 2 * k + 1])
        total = add_multiple(total, context.fdot(monomials, overlaps[: k + 1]) / norm, series)
        yield tuple(map(float, total))

        alpha = context.fdot(monomials, moments[k + 1 : 2 * k + 2]) / norm
        alpha += monomials[-2] if k else 0
        beta = norm / last_norm
        next_monomials = add_multiple(times_linear(monomials, alpha), -beta, last_monomials)
        # x = centre + radius · t
        next_series = [radius * c for c in chebyshev_times_t(series)]
        next_series = add_multiple(next_series, centre - alpha, series)
        next_series = add_multiple(next_series, -beta, last_series)
        last_monomials, last_series, last_norm = monomials, series, norm
        monomials, series = next_monomials, next_series
