"""The Kalman filter's equations for a Singer motion model with Gauss-Markov sensor noise.

The state is (p, v, a, c), and time is in usual steps:

    dp/dt = v        dv/dt = a - drag v        da/dt = -a / tau + noise        dc/dt = -c / tau_c + noise
    sample = p + c + white noise

A covariance is its upper triangle: pp, pv, pa, pc, vv, va, vc, aa, ac, cc. Every entry is a vector whose lanes are
independent filters. Only arithmetic is used, so NumPy arrays serve as well.

Without drag and c, the model is that of MATLAB's `singerProcessNoise`, whose page gives its source.
"""

from quatstream.filters.compiler.jit import kernel
from quatstream.filters.compiler.spans import Samples
from quatstream.filters.compiler.vectors import Vector, fma

State = tuple[Vector, ...]
Covariance = tuple[Vector, ...]
Transition = tuple[Vector, ...]
"""The entries of F that are neither 0 nor 1: pv, pa, vv, va, aa, cc."""

STATES, COVARIANCES, TRANSITIONS, PARAMETERS = 4, 10, 6, 6
ACCELERATION_VARIANCE, ACCELERATION_RATE, DRAG, WHITE_VARIANCE, MARKOV_VARIANCE, MARKOV_RATE = range(
    PARAMETERS
)
"""A model's parameters. The variances of a and c are their stationary ones, and a rate is 1 / tau."""
UNKNOWN = 1e6
"""The variance of a position or a velocity that nothing is known about, where a usual innovation has 1."""
_START_ACCELERATION = 100.0
"""Times its stationary variance, which understates the acceleration of very smooth motion."""


@kernel
def load_state(at: Samples) -> State:
    return at[0], at[1], at[2], at[3]


@kernel
def store_state(to: Samples, x: State) -> None:
    to[0], to[1], to[2], to[3] = x


@kernel
def load_transition(at: Samples) -> Transition:
    return at[0], at[1], at[2], at[3], at[4], at[5]


@kernel
def store_transition(to: Samples, f: Transition) -> None:
    to[0], to[1], to[2], to[3], to[4], to[5] = f


@kernel
def load_covariance(at: Samples) -> Covariance:
    return at[0], at[1], at[2], at[3], at[4], at[5], at[6], at[7], at[8], at[9]


@kernel
def store_covariance(to: Samples, p: Covariance) -> None:
    to[0], to[1], to[2], to[3], to[4], to[5], to[6], to[7], to[8], to[9] = p


@kernel
def _decay(x: Vector) -> Vector:
    """The (0, 2) Padé approximant of exp(-x), which stays between 0 and 1."""
    return 1.0 / (1.0 + x * (1.0 + 0.5 * x))


@kernel
def transition(model: Samples, step: float) -> Transition:
    """The acceleration is taken to change linearly within the step."""
    aa, vv = _decay(model[ACCELERATION_RATE] * step), _decay(model[DRAG] * step)
    pv, va = (1.0 + vv) * (0.5 * step), (1.0 + aa) * (0.5 * step)
    return pv, (2.0 + aa) * (step * step / 6.0), vv, va, aa, _decay(model[MARKOV_RATE] * step)


@kernel
def advance(f: Transition, x: State) -> State:
    """F x."""
    return fma(f[0], x[1], fma(f[1], x[2], x[0])), fma(f[2], x[1], f[3] * x[2]), f[4] * x[2], f[5] * x[3]


@kernel
def add_scaled(x: State, direction: State, amount: Vector) -> State:
    a, b, c, d = direction
    return fma(a, amount, x[0]), fma(b, amount, x[1]), fma(c, amount, x[2]), fma(d, amount, x[3])


@kernel
def dot(a: State, b: State) -> Vector:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


@kernel
def rows(p: Covariance) -> tuple[State, State, State, State]:
    pp, pv, pa, pc, vv, va, vc, aa, ac, cc = p
    return (pp, pv, pa, pc), (pv, vv, va, vc), (pa, va, aa, ac), (pc, vc, ac, cc)


@kernel
def times(p: Covariance, x: State) -> State:
    a, b, c, d = rows(p)
    return dot(a, x), dot(b, x), dot(c, x), dot(d, x)


@kernel
def initial_covariance(model: Samples) -> Covariance:
    """Position and velocity are unknown."""
    aa, zero = _START_ACCELERATION * model[ACCELERATION_VARIANCE], model[DRAG] * 0.0
    return zero + UNKNOWN, zero, zero, zero, zero + UNKNOWN, zero, zero, aa, zero, model[MARKOV_VARIANCE]


@kernel
def predict_covariance(p: Covariance, f: Transition, model: Samples, step: float) -> Covariance:
    """F P F' + Q."""
    a, b, c, d = rows(p)
    a, b, c, d = advance(f, a), advance(f, b), advance(f, c), advance(f, d)
    pp, pv, pa, pc = advance(f, (a[0], b[0], c[0], d[0]))
    _, vv, va, vc = advance(f, (a[1], b[1], c[1], d[1]))
    _, _, aa, ac = advance(f, (a[2], b[2], c[2], d[2]))
    on_a, half, sixth = (
        model[ACCELERATION_VARIANCE] * fma(-f[4], f[4], 1.0),
        0.5 * step,
        step * step * (1 / 6),
    )
    on_v, on_p = on_a * half, on_a * sixth
    cc = fma(f[5] * f[5], p[9] - model[MARKOV_VARIANCE], model[MARKOV_VARIANCE])
    pp, pv, vv = fma(on_p, sixth, pp), fma(on_p, half, pv), fma(on_v, half, vv)
    return pp, pv, pa + on_p, pc, vv, va + on_v, vc, aa + on_a, ac, cc


@kernel
def fade(p: Covariance, factor: float) -> Covariance:
    """Multiply the covariance of the motion. That of the sensor's noise stays."""
    pp, pv, pa, pc, vv, va, vc, aa, ac, cc = p
    return pp * factor, pv * factor, pa * factor, pc, vv * factor, va * factor, vc, aa * factor, ac, cc


@kernel
def innovation_variance(p: Covariance, white: Vector) -> Vector:
    """S = H P H' + R."""
    return (p[0] + p[3]) + (p[3] + p[9]) + white


@kernel
def correct_covariance(p: Covariance, inverse: Vector) -> tuple[Covariance, State]:
    """P - K S K', and the gain K = P H' / S. `inverse` is 1 / S, or 0 for a sample that is not used."""
    pp, pv, pa, pc, vv, va, vc, aa, ac, cc = p
    a, b, c, d = pp + pc, pv + vc, pa + ac, pc + cc
    ka, kb, kc, kd = a * inverse, b * inverse, c * inverse, d * inverse
    pp, pv, pa, pc = add_scaled((pp, pv, pa, pc), (a, b, c, d), -ka)
    vv, va, vc = fma(-kb, b, vv), fma(-kb, c, va), fma(-kb, d, vc)
    return (pp, pv, pa, pc, vv, va, vc, fma(-kc, c, aa), fma(-kc, d, ac), fma(-kd, d, cc)), (ka, kb, kc, kd)


@kernel
def _retreat(f: Transition, x: State) -> State:
    """F' x."""
    return x[0], f[0] * x[0] + f[2] * x[1], f[1] * x[0] + f[3] * x[1] + f[4] * x[2], f[5] * x[3]


@kernel
def step_back(
    adjoint: State, information: Covariance, f: Transition, gain: State, inverse: Vector, innovation: Vector
) -> tuple[State, Covariance]:
    """One step of the modified Bryson-Frazier recursion, back through a sample and the transition before it.

    With C = I - K H:  l <- F' (C' l + H' e / S)  and  L <- F' (C' L C + H' H / S) F.
    """
    pull = innovation * inverse - dot(gain, adjoint)
    adjoint = _retreat(f, (adjoint[0] + pull, adjoint[1], adjoint[2], adjoint[3] + pull))
    u = times(information, gain)
    both = dot(gain, u) + inverse
    pp, pv, pa, pc, vv, va, vc, aa, ac, cc = information
    pp, pc, cc = pp + both - 2.0 * u[0], pc + both - u[0] - u[3], cc + both - 2.0 * u[3]
    a, b, c, d = rows((pp, pv - u[1], pa - u[2], pc, vv, va, vc - u[1], aa, ac - u[2], cc))
    a, b, c, d = _retreat(f, a), _retreat(f, b), _retreat(f, c), _retreat(f, d)
    pp, pv, pa, pc = _retreat(f, (a[0], b[0], c[0], d[0]))
    _, vv, va, vc = _retreat(f, (a[1], b[1], c[1], d[1]))
    _, _, aa, ac = _retreat(f, (a[2], b[2], c[2], d[2]))
    return adjoint, (pp, pv, pa, pc, vv, va, vc, aa, ac, f[5] * d[3])
