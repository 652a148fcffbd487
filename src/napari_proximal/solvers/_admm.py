"""ADMM, and Douglas-Rachford on the product space (Carlavan et al., 2010).

Both give each term gᵢ(Aᵢx) a variable zᵢ of its own, and alternate between the proxes of the gᵢ and
a least-squares problem that ties the zᵢ to the Aᵢx. ADMM puts the quadratic terms in that problem.
"""

from functools import partial

from napari_proximal._core.types import Array
from napari_proximal.operators._vectors import combine
from napari_proximal.solvers._balance import K, Odometer, epochs, first_penalties, revised
from napari_proximal.solvers._normal import Normal
from napari_proximal.solvers._problem import Problem, Term
from napari_proximal.solvers._splitting import Smooth, curvature, is_hard, largest_simple, pull_back
from napari_proximal.solvers._stopping import Point, Points, fenchel_gap


def admm(problem: Problem, x: Array) -> Points:
    """The alternating direction method of multipliers, over-relaxed."""
    quadratic = [term for term in problem.terms if curvature(term) is not None]
    # One term at least is split off, or there would be nothing to alternate with.
    return _alternate(problem, quadratic[: len(problem.terms) - 1], x)


def product_douglas_rachford(problem: Problem, x: Array) -> Points:
    """Douglas-Rachford between Σ gᵢ(zᵢ) and the subspace zᵢ = Aᵢx."""
    return _alternate(problem, [], x)


def _alternate(problem: Problem, quadratic: list[Term], x: Array) -> Points:
    direct, terms = largest_simple([term for term in problem.terms if term not in quadratic])
    penalties = first_penalties([*terms, *direct.terms, *quadratic], x)
    rhos = penalties[: len(terms)]
    if direct.terms:
        rhos.append(max(penalties[len(terms) :][: len(direct.terms)]))
        terms.append(Term(direct))
    # The prox's output is the better answer when it is sparse, or meets constraints exactly.
    answers = bool(direct.terms) and (any(map(is_hard, direct.terms)) or K.get("z", 0))
    normal = Normal([term.operator for term in (*terms, *quadratic)])
    relaxation = K["relax"]
    # One array a term holds the state: v = z + y/ρ, for its variable z and multiplier y.
    vs = [term.forward(x).copy() for term in terms]
    zs = [t.function.prox(v, 1 / rho) for t, v, rho in zip(terms, vs, rhos, strict=True)]
    odometer = Odometer([*zs, *(rho * (v - z) for rho, v, z in zip(rhos, vs, zs, strict=True))])
    for epoch in epochs():
        inverse = normal.inverse([*rhos, *(curvature(term) or 0 for term in quadratic)], x.dtype)
        # Solving for the move from an anchor keeps rounding errors in proportion to that move.
        anchor = x
        offset = pull_back(terms, [rho * t.forward(x) for t, rho in zip(terms, rhos, strict=True)])
        if quadratic:
            offset = offset + Smooth(quadratic).gradient(x)
        for _ in range(epoch):
            pulls = [
                (rho, term.adjoint(combine((2, z), (-1, v))))
                for term, rho, v, z in zip(terms, rhos, vs, zs, strict=True)
            ]
            x = combine((1, anchor), (1, inverse(combine(*pulls, (-1, offset)))))
            for i, (term, v) in enumerate(zip(terms, vs, strict=True)):
                combine((1, v), (relaxation, term.forward(x)), (-relaxation, zs[i]), out=v)
                zs[i] = term.function.prox(v, 1 / rhos[i])
            answer = zs[-1] if answers else x
            yield Point(answer, doubt=partial(_mismatch, answer, terms, rhos, vs, zs))
        ys = [combine((rho, v), (-rho, z)) for rho, v, z in zip(rhos, vs, zs, strict=True)]
        moves = odometer.read([*zs, *ys])
        rhos = revised(
            rhos,
            moves[len(zs) :],
            [K["admm"] * m for m in moves[: len(zs)]],
            [t.norm for t in terms],
        )
        vs = [combine((1, z), (1 / rho, y), out=y) for rho, y, z in zip(rhos, ys, zs, strict=True)]


def _mismatch(
    x: Array, terms: list[Term], rhos: list[float], vs: list[Array], zs: list[Array]
) -> float:
    return sum(
        fenchel_gap(term.function, term.forward(x), z, combine((rho, v), (-rho, z)))
        for term, rho, v, z in zip(terms, rhos, vs, zs, strict=True)
    )
