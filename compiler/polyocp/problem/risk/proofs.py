"""The least γ that the shape of a spec's laws proves, for every policy. See docs/risk.md."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from polyocp.problem.risk.bounds import METHODS, log_concave, tail_mean
from polyocp.uncertainty.germ_shapes import Trait
from polyocp.uncertainty.shapes import Shape

_ASSUMED = {
    "symmetric": [Trait.SYMMETRIC],
    "unimodal": [Trait.UNIMODAL],
    "symmetric_unimodal": [Trait.SYMMETRIC, Trait.UNIMODAL],
}


@dataclass(frozen=True)
class Proof:
    gamma: float
    bound: str
    why: str

    def __str__(self) -> str:
        return f"{self.bound}, as {self.why}"


def best_proof(shape: Shape, risk: float, sides: int = 1) -> Proof:
    """With two `sides`, the risk is that of passing either, each at the distance γσ."""
    proofs = [*_for_each_side(shape, risk / sides), *_for_both_sides(shape, risk)]
    return min(proofs, key=lambda proof: proof.gamma)


def proved_tail_mean(shape: Shape, risk: float) -> float:
    if shape.is_gaussian:
        return METHODS["gaussian_cvar"](risk)
    return tail_mean(lambda share: best_proof(shape, share).gamma, risk)


def broken_assumption(shape: Shape, method: str) -> str | None:
    """What a method takes for granted and a law is known to lack, in words."""
    for trait in _ASSUMED.get(method, []):
        if field := shape.known_to_lack(trait):
            return f"{field} is not {str(trait.name).lower()}"
    return None


def _for_each_side(shape: Shape, risk: float) -> Iterator[Proof]:
    if shape.is_gaussian:
        why = "every law is Gaussian"
        yield Proof(max(METHODS["gaussian"](risk), 0), "the Gaussian quantile", why)
        return
    symmetric, unimodal = shape.has(Trait.SYMMETRIC), shape.has(Trait.UNIMODAL)
    yield Proof(METHODS["cantelli"](risk), "Cantelli's bound", _no_more(shape))
    if symmetric:
        gamma = METHODS["symmetric"](risk) if risk < 0.5 else 0.0
        yield Proof(gamma, "Chebyshev's bound, halved", "every law is symmetric")
    if unimodal:
        yield Proof(METHODS["unimodal"](risk), "the Vysochanskij-Petunin bound", _UNIMODAL)
    if symmetric and unimodal:
        why = "every law is symmetric and unimodal"
        yield Proof(METHODS["symmetric_unimodal"](risk), "Gauss's bound", why)
    if shape.has(Trait.LOG_CONCAVE):
        kind = "symmetric and log-concave" if symmetric else "log-concave"
        yield Proof(log_concave(risk, symmetric), "the log-concave bound", f"every law is {kind}")
    if (scale := shape.sub_gaussian_scale) < math.inf:
        why = f"every law is sub-Gaussian, with at most {scale:.3g} times its deviation"
        yield Proof(scale * math.sqrt(-2 * math.log(risk)), "Chernoff's bound", why)
    if symmetric and risk < 0.5:
        yield _by_kurtosis(shape, 2 * risk, "every law is symmetric and ")


def _for_both_sides(shape: Shape, risk: float) -> Iterator[Proof]:
    yield Proof(1 / math.sqrt(risk), "Chebyshev's bound", _no_more(shape))
    if shape.has(Trait.UNIMODAL):
        square = 4 / (9 * risk) if risk <= 1 / 6 else 4 / (1 + 3 * risk)
        yield Proof(math.sqrt(square), "the Vysochanskij-Petunin bound", _UNIMODAL)
    yield _by_kurtosis(shape, risk)


_UNIMODAL = "every sum of the laws is unimodal"


def _by_kurtosis(shape: Shape, risk: float, further: str = "") -> Proof:
    """Cantelli's bound, for the square."""
    gamma = math.sqrt(1 + math.sqrt((shape.kurtosis - 1) * (1 - risk) / risk))
    why = f"{further}no law has a kurtosis above {shape.kurtosis:.3g}"
    return Proof(gamma, "the fourth-moment bound", why)


def _no_more(shape: Shape) -> str:
    if shape.unknown:
        return f"only two moments of {shape.unknown} are known"
    if measured := shape.fewest_samples:
        return f"the samples of {measured[1]} prove nothing of its tails"
    field = shape.first_without(Trait.LOG_CONCAVE) or "the laws"
    return f"nothing sharper is proved of {field} at this risk"
