"""The algorithms. The paper's are each a regressor and a gradient (g, h) in one update law:

    estimate = w^H u      e = d - estimate      p = u e*      w <- w + mu (g p + h p*)

after Almeida Neto and Nascimento, "Low-Complexity Quaternion Adaptive Filters". The others name a rule of their own.
"""

from dataclasses import dataclass
from typing import Literal

Regressor = Literal["strictly-linear", "widely-linear", "real"]

REGRESSOR_EQUATIONS: dict[Regressor, str] = {
    "strictly-linear": "u = q",
    "widely-linear": "u = col(q, q^i, q^j, q^k)",
    "real": "u = x = col(q_R, q_I, q_J, q_K)",
}


@dataclass(frozen=True)
class Algorithm:
    name: str
    title: str
    regressor: Regressor
    g: float
    h: float
    multiplies: tuple[int, int, int]
    """Real multiplications a sample: the coefficients of N^2, N and 1, with the default options."""
    update: str = "w <- w + mu (g u e* + h (u e*)*)"
    rule: str | None = None
    """Its module and class in `quatstream.filters.rules`, unless it is the paper's law."""
    options: tuple[str, ...] = ("gradient", "normalized")
    """The fields of the configuration that it takes, of those that not every algorithm does."""
    matrix_weights: bool = False
    """Weights are shown as the real matrix W of `estimate = W^T x`, not as quaternions."""

    @property
    def has_gradient(self) -> bool:
        return "gradient" in self.options

    @property
    def cost(self) -> str:
        """
        >>> ALGORITHMS["rc-wl-iqlms"].cost
        '32N+4'
        """
        terms = zip(self.multiplies, ("N^2", "N", ""), strict=True)
        return "+".join(f"{factor}{power}" for factor, power in terms if factor)


ALGORITHMS = {
    algorithm.name: algorithm
    for algorithm in (
        Algorithm("qlms", "QLMS", "strictly-linear", 1 / 2, -1 / 4, (0, 48, 9)),
        Algorithm("iqlms", "iQLMS", "strictly-linear", 3 / 4, 0, (0, 32, 4)),
        Algorithm("wl-qlms", "WL-QLMS", "widely-linear", 1 / 2, -1 / 4, (0, 192, 9)),
        Algorithm("wl-iqlms", "WL-iQLMS", "widely-linear", 3 / 4, 0, (0, 128, 4)),
        Algorithm("rc-wl-qlms", "RC-WL-QLMS", "real", 1 / 2, -1 / 4, (0, 32, 8)),
        Algorithm("rc-wl-iqlms", "RC-WL-iQLMS", "real", 3 / 4, 0, (0, 32, 4)),
        Algorithm("4ch-lms", "4-Ch-LMS", "real", 1, 0, (0, 32, 4), "W <- W + mu x e^T", matrix_weights=True),
        Algorithm(
            "rc-wl-qrls",
            "RC-WL-QRLS",
            "real",
            1,
            0,
            (48, 40, 4),
            "k = P x / (forgetting + x^T P x); w <- w + k e*; P <- (P - k x^T P) / forgetting",
            "recursive.Recursive",
            ("forgetting",),
        ),
        Algorithm(
            "rc-wl-qapa",
            "RC-WL-QAPA",
            "real",
            1,
            0,
            (0, 160, 86),
            "W <- W + mu X^T (X X^T + regularization I)^-1 (D - X W), with W = w*",
            "projection.Projection",
            ("projection_order", "regularization"),
        ),
        Algorithm(
            "rc-wl-qmcc",
            "RC-WL-QMCC",
            "real",
            3 / 4,
            0,
            (0, 32, 11),
            "w <- w + mu exp(-|e|^2 / (2 kernel_width^2)) (g u e* + h (u e*)*)",
            "correntropy.Correntropy",
            ("gradient", "normalized", "kernel_width"),
        ),
    )
}
