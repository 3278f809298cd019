"""Equations (6), (7), (8) and (13) of Chaouch (2011) as printed, in the paper's symbols, with its errata corrected.

They are here to be read beside the paper and to check the fast code; nothing in the product calls them. They overflow
and cancel in float64, so `maths` can be mpmath as well as math. docs/paper.md lists the errata.
"""

import math
from dataclasses import dataclass
from types import ModuleType


@dataclass(frozen=True)
class PrintedModel:
    """One SKU under one policy (q, M, Q). `lam` is λ, and `A_bar` is Ā."""

    D: float
    lam: float
    mu: float
    theta: float
    q: float
    M: float
    Q: float
    maths: ModuleType = math

    def exp(self, x: float) -> float:
        power: float = self.maths.exp(x)
        return power

    def constants(self) -> tuple[float, float, float, float, float]:
        """α, a, r, A and Ā, as defined under (6)."""
        mu, q, M, Q, exp = self.mu, self.q, self.M, self.Q, self.exp
        alpha, eta = self.lam / (mu * self.D), self.theta / (mu * self.D)
        a = 1 - alpha
        r = (eta - a - self.maths.sqrt((eta - a) ** 2 + 4 * eta)) / 2
        bracket = (r + a) * exp(a * mu * M) - r * exp(a * mu * Q)
        A = q + (r + a) * (1 - exp(-a * mu * q)) * (Q - M - 1 / (mu * r)) / bracket
        return alpha, a, r, A, bracket * A / (1 - exp(-a * mu * q))

    def f(self, x: float) -> float:
        """(6): the stationary density of IP0, the inventory position above s."""
        (alpha, a, r, A, A_bar), mu, q, M, Q, exp = self.constants(), self.mu, self.q, self.M, self.Q, self.exp
        if x < q:
            return (1 - alpha * exp(-a * mu * x)) / A
        if x < q + M:
            return alpha * (1 - exp(-a * mu * q)) * exp(-a * mu * (x - q)) / A
        if x < q + Q:
            return (r + a - alpha * r * exp(-a * mu * (x - q - Q))) / A_bar
        return a * (r + 1) * exp(r * mu * (x - q - Q)) / A_bar

    def E_IP0(self) -> float:
        """(8)."""
        (alpha, a, r, A, A_bar), mu, q, M, Q = self.constants(), self.mu, self.q, self.M, self.Q
        a1 = alpha / (a * mu)
        a2 = a / mu**2 * ((r + 1) / r**2 - alpha / a**2)
        a3 = (alpha + a * (r + 1) / r) / mu
        a4 = alpha / mu * (1 + r / a)
        a5 = (alpha * r / a - a * (r + 1) / r) / mu
        a6 = (r + a) / 2
        return (q**2 / 2 + a1 * q) / A + (a2 - a3 * q - a4 * M + a5 * Q + a6 * (2 * q + Q + M) * (Q - M)) / A_bar

    def VAR_IP0(self) -> float:
        """From the appendix."""
        (alpha, a, r, A, A_bar), mu, q, M, Q, exp = self.constants(), self.mu, self.q, self.M, self.Q, self.exp
        beta = a * mu
        b1, b2, b3, b4, b5 = 2 * alpha / beta**2, 2 * alpha / beta**3, (r + a) / 3, 2 * alpha * r / beta**3, r * mu
        b6 = 2 * a * (r + 1) / b5**3
        at_M = 1 + beta * (q + M) + (beta * (q + M)) ** 2 / 2
        at_Q = 1 + beta * (q + Q) + (beta * (q + Q)) ** 2 / 2
        B1 = (q**3 / 3 + b1 * q * (1 + beta * q / 2)) / A
        B2 = b2 * (1 - exp(-beta * q)) * at_M * exp(-beta * M) / A
        B3 = b3 * ((q + Q) ** 3 - (q + M) ** 3) / A_bar
        B4 = b4 * (at_Q - at_M * exp(beta * (Q - M))) / A_bar
        B5 = b6 * (1 - b5 * (q + Q) + (b5 * (q + Q)) ** 2 / 2) / A_bar
        return B1 - B2 + B3 + B4 - B5 - self.E_IP0() ** 2

    def _ordering_and_disposal(self, K1: float, C1: float, K2: float, C2: float) -> float:
        """The last two terms of (7) and of (13). The second is printed with A in place of Ā."""
        (_, a, r, A, A_bar), mu = self.constants(), self.mu
        disposal = self.theta * a * (r + 1) / (mu * r * A_bar) * (C2 * (1 / (mu * r) + self.M - self.Q) - K2)
        return a * self.D * (K1 + C1 * self.q) / A + disposal

    def J7(self, h: float, K1: float, C1: float, K2: float, C2: float) -> float:
        """(7): the cost per time without a lead time."""
        return h * self.E_IP0() + self._ordering_and_disposal(K1, C1, K2, C2)

    def nu_and_sigma(self, s: float, L: float) -> tuple[float, float]:
        """(11) and the appendix: the mean of net inventory, and its approximate standard deviation."""
        (_, a, r, _, A_bar), mu, lam = self.constants(), self.mu, self.lam
        E_S, disposals = self.Q - self.M - 1 / (r * mu), -self.theta * a * (r + 1) * L / (r * mu * A_bar)
        nu = s - self.D * L + self.E_IP0() + lam / mu * L - disposals * E_S
        return nu, self.maths.sqrt(self.VAR_IP0() + 2 * lam / mu**2 * L + disposals * (1 / (r * mu) ** 2 + E_S**2))

    def J13(self, h: float, K1: float, C1: float, K2: float, C2: float, s: float, L: float, b: float) -> float:
        """(13): the cost per time with a lead time."""
        (nu, sigma), maths = self.nu_and_sigma(s, L), self.maths
        phi: float = self.exp(-((nu / sigma) ** 2) / 2) / maths.sqrt(2 * maths.pi)
        Phi: float = maths.erfc(nu / sigma / maths.sqrt(2)) / 2
        return h * nu + (h + b) * (sigma * phi - nu * Phi) + self._ordering_and_disposal(K1, C1, K2, C2)
