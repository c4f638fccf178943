"""A stable, passive rational model of sampled S-parameters.

scikit-rf's vector fitting places the poles. The residues are then found here, by least squares under the condition
that no singular value of S passes 1, because scikit-rf's passivity test holds for reciprocal networks only, and its
enforcement costs 0.1 % of every wave: as much as the whole loss of a good inductor.
"""

import warnings
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from circgen.arrays import Complex, Real

TARGET = 1e-4  #: a model that misses no entry by more than this needs no more poles
MAX_STATES = 400  #: poles times ports
_ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 50, 64)
_POINTS_FOR_POLES = 400
_LEAK = 1e-11  # what an open circuit still absorbs at DC, about 1e13 ohms: enough for a DC solution


@dataclass(frozen=True)
class Rational:
    """S(s) = Σ weights[k]·state_k(s), with the states of `states`."""

    poles: Complex  #: rad/s, in the left half-plane; one of each conjugate pair
    weights: Real  #: shape (order + 1, port out, port in)
    error: float = 0.0  #: the largest miss of any entry of the data
    rms: float = 0.0

    @property
    def order(self) -> int:
        """The number of poles, counting both of a pair."""
        return len(self.weights) - 1

    def at(self, hertz: Real) -> Complex:
        """S, shape (F, P, P)."""
        return np.tensordot(states(self.poles, 2 * np.pi * hertz), self.weights, 1)

    def at_dc(self) -> Real:
        """S at 0 Hz, shape (P, P)."""
        return np.array(self.at(np.zeros(1))[0].real)


def states(poles: Complex, omega: Real) -> Complex:
    """The response of each state to a unit wave, shape (F, order + 1). None exceeds 1; the last is 1 itself.

    A real pole −α gives α/(s + α). A pair −α ± jβ gives α(s + α)/d and −αβ/d, with d = (s + α)² + β².
    """
    columns = []
    for alpha, beta in zip(-poles.real, poles.imag, strict=True):
        shifted = 1j * omega + alpha
        denominator = shifted**2 + beta**2
        columns += [alpha * shifted / denominator] + ([-alpha * beta / denominator] if beta else [])
    return np.stack([*columns, np.ones(len(omega), complex)], axis=1)


def _poles(hertz: Real, s: Complex, order: int) -> Complex | None:
    import skrf
    from skrf.vectorFitting import VectorFitting

    class PolesOnly(VectorFitting):  # type: ignore[misc]
        def is_passive(self) -> bool:
            return True  # spares a test whose answer is not used

    if not s.any():
        return np.array([-2 * np.pi * hertz[-1]], complex)  # a perfect load: any pole will do
    some = np.unique(np.linspace(0, len(hertz) - 1, _POINTS_FOR_POLES).round().astype(int))
    fitter = PolesOnly(skrf.Network(frequency=skrf.Frequency.from_f(hertz[some], unit="Hz"), s=s[some]))
    fitter.max_iterations = 12
    spacing = "log" if np.median(hertz) < hertz[-1] / 5 else "lin"
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # the fit is judged by its error
        try:
            fitter.vector_fit(order % 2, order // 2, spacing, enforce_dc=False)
        except (np.linalg.LinAlgError, OverflowError, ValueError):
            return None
    poles = np.array(fitter.poles, complex)
    if not (np.isfinite(poles).all() and poles.all()):
        return None
    # Keep time constants that a transient can live with.
    size = np.clip(np.abs(poles), 1e-2 * hertz[hertz > 0][0], 1e4 * hertz[-1])
    poles *= size / np.abs(poles)
    return np.array(np.minimum(poles.real, -1e-5 * size) + 1j * poles.imag)


def _gains(model: Rational, omega: Real) -> Real:
    s = model.at(omega / (2 * np.pi))
    return np.array(np.abs(s[:, 0, 0]) if s.shape[1] == 1 else np.linalg.norm(s, 2, axis=(1, 2)))


def _crossings(model: Rational, level: float) -> Real:
    """Angular frequencies among which are all where a singular value equals `level`: the Hamiltonian pencil's."""
    from scipy.linalg import block_diag, eigvals

    unit, one = np.abs(model.poles).max(), np.eye(model.weights.shape[1])
    poles = model.poles / unit
    a = np.kron(block_diag(*([[p.real, p.imag], [-p.imag, p.real]] if p.imag else p.real for p in poles)), one)
    b = np.kron(np.concatenate([[-p.real, 0] if p.imag else [-p.real] for p in poles])[:, None], one)
    c, d = np.hstack(list(model.weights[:-1])) / level, model.weights[-1] / level
    pencil = np.block([[a, 0 * a, b, 0 * b], [0 * a, -a.T, 0 * b, -c.T], [c, 0 * c, d, -one], [0 * c, b.T, -one, d.T]])
    with np.errstate(all="ignore"):
        roots = eigvals(pencil, np.diag(np.arange(len(pencil)) < 2 * len(a)).astype(float))
    return np.unique(np.abs(roots[np.abs(roots) < 1e6].imag) * unit).astype(float)


def _peaks(model: Rational, level: float | None = None) -> tuple[Real, float]:
    """The angular frequencies, from 0 to all but infinity, at which the gain peaks above 1; and its largest value.

    With a `level`, no peak that passes it can hide between the samples.
    """
    size = np.abs(model.poles)
    across = np.tan(np.linspace(-1.53, 1.53, 31))  # even steps round each pole's circle
    near = np.abs(model.poles.imag[:, None] + model.poles.real[:, None] * across).ravel()
    if level is not None:
        edges = _crossings(model, level)
        near = np.r_[near, edges, (edges[1:] + edges[:-1]) / 2]
    omega = np.unique([0, *np.geomspace(size.min() / 1e3, size.max() * 1e3, 300), *near, size.max() * 1e9])
    omega = omega[np.r_[True, np.diff(omega) > 1e-9 * omega[1:]]]
    gain = np.pad(_gains(model, omega), 1)
    tops = np.flatnonzero((gain[1:-1] >= gain[:-2]) & (gain[1:-1] >= gain[2:]) & (gain[1:-1] > 0.98))
    if not tops.size:
        return np.empty(0), float(gain.max())
    low, high = omega[np.maximum(tops - 1, 0)], omega[np.minimum(tops + 1, len(omega) - 1)]
    for _ in range(4):
        trial = np.linspace(low, high, 9, axis=1)
        heights = _gains(model, trial.ravel()).reshape(trial.shape)
        best, step = trial[np.arange(len(tops)), heights.argmax(axis=1)], (high - low) / 8
        low, high = np.maximum(best - step, 0), best + step
    return best[heights.max(axis=1) > 1], float(max(gain.max(), heights.max()))


def _judged(model: Rational, hertz: Real, s: Complex) -> Rational:
    miss = np.abs(model.at(hertz) - s)
    return replace(model, error=float(miss.max()), rms=float(np.sqrt(np.mean(miss**2))))


def _with_residues(poles: Complex, hertz: Real, s: Complex, dc: Real | None, worth: float) -> Rational | None:
    """The nearest passive model that has these poles, and `dc` at 0 Hz; None if its rms error must pass `worth`.

    The condition is convex. Each peak of the gain above 1 adds the plane Re(uᴴ·S·v) ≤ 1, from its singular vectors.
    """
    from scipy.optimize import nnls

    ports = s.shape[1]
    at_dc = states(poles, np.zeros(1))[0].real
    offset = np.zeros((len(at_dc), ports, ports))
    free = np.eye(len(at_dc))
    if dc is not None:
        offset[-1] = dc
        free = np.vstack([free[:-1, :-1], -at_dc[:-1]])
    basis, wanted = states(poles, 2 * np.pi * hertz) @ free, (s - offset[-1]).reshape(len(hertz), -1)
    # Large weights cancel inside the data's band, and do as they please outside it; so they cost a little.
    cost = 1e-6 * np.sqrt(len(hertz)) * np.eye(free.shape[1])
    orthogonal, triangle = np.linalg.qr(np.vstack([basis.real, basis.imag, cost]))
    to_weights = free @ np.linalg.inv(triangle)  # from coordinates in which distance is the error of the fit
    nearest = orthogonal[: 2 * len(hertz)].T @ np.vstack([wanted.real, wanted.imag])
    unbound = model = _judged(Rational(poles, offset + (to_weights @ nearest).reshape(offset.shape)), hertz, s)
    planes, room = np.empty((0, nearest.size)), np.empty(0)
    for rounds_left in reversed(range(80)):
        if model.rms > worth:
            return None
        omega, peak = _peaks(model)
        enough = 1 + max(1e-6, model.rms / 5)
        if peak <= enough:
            omega, peak = _peaks(model, max(peak, 1) + 1e-8)
        if peak <= enough or not rounds_left:
            break
        left, gains, right = np.linalg.svd(model.at(omega / (2 * np.pi)))
        where, which = np.nonzero(gains > 1)
        facing = np.conj(left[where, :, which][:, :, None] * right[where, which, :][:, None, :])
        new = np.einsum("ck,cij->ckij", states(poles, omega[where]) @ to_weights, facing).real.reshape(len(where), -1)
        spare = 1 - np.einsum("cij,cij->c", facing, unbound.at(omega[where] / (2 * np.pi))).real
        length = np.linalg.norm(new, axis=1) + 1e-300
        planes, room = np.vstack([planes, new / length[:, None]]), np.r_[room, spare / length]
        # The shortest move with planes·move ≤ room: Lawson and Hanson's least-distance problem.
        unit = np.abs(room.min()) + 1e-300
        system = -np.vstack([planes.T, room / unit])
        try:
            force = nnls(system, np.r_[np.zeros(nearest.size), 1.0], maxiter=30 * len(room))[0]
        except (RuntimeError, np.linalg.LinAlgError):
            break
        slack = 1 - system[-1] @ force
        if slack < 1e-14:
            break
        move = (system[:-1] @ force * unit / slack).reshape(nearest.shape)
        model = _judged(Rational(poles, unbound.weights + (to_weights @ move).reshape(offset.shape)), hertz, s)
        kept = (force > 0) | (np.arange(len(room)) >= len(room) - 300)
        planes, room = planes[kept], room[kept]
    return _judged(_shrunk(model, _peaks(model, max(peak, 1) + 1e-8)[1], dc), hertz, s)


def _shrunk(model: Rational, peak: float, dc: Real | None) -> Rational:
    """`model` scaled to a gain just below 1. What is open at DC stays so: a leak would load a 100 kΩ bias feed."""
    loss = 1e-7 + 1.02 * max(0.0, 1 - 1 / max(peak, 1e-9))
    poles, weights = model.poles, model.weights * (1 - loss)
    if dc is not None:
        values, vectors = np.linalg.eigh((dc + dc.T) / 2)
        if (opens := vectors[:, values > 1 - 1e-12]).size:
            poles = np.r_[-1e-3 * np.abs(poles).min(), poles]
            weights = np.concatenate([[(loss - _LEAK) * opens @ opens.T], weights])
    return Rational(poles, weights)


def _search(hertz: Real, s: Complex, dc: Real | None, target: float) -> Rational | None:
    """The model of fewest poles that meets `target`, or that more poles hardly better, as with noisy data."""
    all_hertz, all_s = (hertz, s) if dc is None or hertz[0] == 0 else (np.r_[0, hertz], np.concatenate([dc[None], s]))
    best: Rational | None = None
    in_vain = 0
    for order in _ORDERS:
        if order > max(2, 2 * len(hertz) // 3) or order * s.shape[1] > MAX_STATES:
            break
        poles = _poles(all_hertz, all_s.astype(complex), order)
        model = None if poles is None else _with_residues(poles, hertz, s, dc, 0.8 * best.rms if best else 0.05)
        if model is not None and (best is None or model.rms < 0.8 * best.rms):
            best, in_vain = model, 0
        elif best is not None:
            in_vain += 1
        if best is not None and (best.error <= target or in_vain >= (3 if best.error < 0.02 else 5)):
            break
    return best


def _opened(dc: Real) -> Real | None:
    """`dc`, with each group of ports that has next to no path to ground given none at all; None if there is none."""
    joined = np.linalg.matrix_power((np.abs(dc) + np.abs(dc.T) > 0.1) | np.eye(len(dc), dtype=bool), len(dc))
    groups = [group for group in np.unique(joined, axis=0).astype(float) if np.abs(dc @ group - group).max() < 0.05]
    if not groups:
        return None
    floating = sum(np.outer(group, group) / group.sum() for group in groups)
    rest = np.eye(len(dc)) - floating
    return np.array(rest @ dc @ rest + floating)


@lru_cache(maxsize=64)
def _fit(hertz_bytes: bytes, s_bytes: bytes, ports: int, dc_bytes: bytes | None, target: float) -> Rational | None:
    from threadpoolctl import threadpool_limits

    hertz, s = np.frombuffer(hertz_bytes), np.frombuffer(s_bytes, complex).reshape(-1, ports, ports)
    with threadpool_limits(1):  # so that every process finds the same digits
        if dc_bytes is not None:
            return _search(hertz, s, np.frombuffer(dc_bytes).reshape(ports, ports), target)
        model = _search(hertz, s, None, target)
        if model is None or (dc := _opened(model.at_dc())) is None:
            return model
        allowed = max(1.5 * model.rms, target / 2)
        tight = _with_residues(model.poles, hertz, s, dc, allowed)
        if (tight is None or tight.rms > allowed) and hertz[0] > hertz[-1] / 10 and model.error > 1e-6:
            tight = _search(hertz, s, dc, target)  # so far below the data, a small leak is the fit's, not the part's
        return tight if tight is not None and tight.rms <= allowed else model


def fit_passive(hertz: Real, s: Complex, dc: Real | None = None, target: float = TARGET) -> Rational | None:
    """A passive model of `s`, shape (F, P, P), or None if none comes near. Equal data is fitted once.

    `dc` is what S must be at 0 Hz. Without it the data decides, and ports that it shows to float there do so exactly.
    """
    pinned = None if dc is None else np.asarray(dc, float).tobytes()
    return _fit(np.asarray(hertz, float).tobytes(), np.asarray(s, complex).tobytes(), s.shape[1], pinned, target)
