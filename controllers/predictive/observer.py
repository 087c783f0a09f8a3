"""The model with its load states, and the estimate of that state.

Inputs are scaled by `problem.scales`. All signals are deviations from nominal.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg.lapack import dgesv

from controllers.core.problem import Problem
from controllers.predictive.reuse import per_model
from plants.variables import Array


@dataclass(frozen=True)
class Variances:
    """Per sample. A walk is a load that takes random steps; one of variance 0 is left out."""

    disturbance_walks: Array
    input_walks: Array
    output_walks: Array
    input_noise: Array
    measurement_noise: Array


@dataclass(frozen=True, eq=False)
class LoadModel:
    """x[k+1] = A x[k] + B v[k] and y[k] = C x[k], where x ends with the loads."""

    A: Array
    B: Array
    C: Array
    by_disturbance: Array
    #: The states before the loads, of which the disturbances come first.
    n_plant: int
    _powers: list[Array] = field(default_factory=list, init=False)

    @cached_property
    def gain(self) -> Callable[..., Array]:
        """The Kalman gain for the variances of the inputs, the loads and the measurements."""
        A, B, C, still = self.A, self.B, self.C, (0.0,) * self.n_plant

        @lru_cache(256)  # many of a tuning's candidates share them
        def gain(*variances: tuple[float, ...]) -> Array:
            inputs, loads, measurements = variances
            process = (B * inputs) @ B.T + np.diag(still + loads)
            return kalman_gain(A, C, process, np.array(measurements))

        return gain

    def powers(self, count: int) -> Array:
        """C Aᵏ for so many k from 0. They are kept, since a tuning tries many horizons."""
        known = self._powers[0] if self._powers else self.C[None]
        if count > len(known):
            first, known = len(known), np.resize(known, (count, *self.C.shape))
            for k in range(first, count):
                known[k] = known[k - 1] @ self.A
            self._powers[:] = [known]
        return known[:count]


@per_model
def _with_loads(problem: Problem, walking: tuple[bool, ...], biased: tuple[bool, ...]) -> LoadModel:
    """With a load for each disturbance, each input that walks, and each biased output."""
    plant, scales = problem.state_space(), problem.scales
    nx, nu, ny, nd = plant.nstates, len(scales), plant.noutputs, len(problem.disturbances)
    by_input, by_disturbance = plant.B[:, :nu] * scales, plant.B[:, nu:]
    loads = np.hstack([by_disturbance, by_input[:, walking], np.zeros((nx, sum(biased)))])
    n_loads = loads.shape[1]
    return LoadModel(
        np.block([[plant.A, loads], [np.zeros((n_loads, nx)), np.eye(n_loads)]]),
        np.vstack([by_input, np.zeros((n_loads, nu))]),
        np.hstack([plant.C, np.zeros((ny, nd + sum(walking))), np.eye(ny)[:, biased]]),
        np.vstack([by_disturbance, np.zeros((n_loads, nd))]),
        nx,
    )


class LoadObserver:
    """The new estimate is `update` times [the last one, y, the last inputs, any measured d].

    Without `variances` it is the bias observer: the model runs open loop, and the present mismatch
    is added to the output. With them it is a steady-state Kalman filter in current-estimate form.
    """

    def __init__(self, problem: Problem, variances: Variances | None, measures: bool) -> None:
        nu, ny, nd = len(problem.inputs), len(problem.outputs), len(problem.disturbances)
        walking = variances.input_walks > 0 if variances else np.zeros(nu, bool)
        biased = variances.output_walks > 0 if variances else np.ones(ny, bool)
        self.variances, self.measures = variances, measures
        self.walking, self.biased = walking, biased
        self.model = model = _with_loads(problem, tuple(walking.tolist()), tuple(biased.tolist()))
        identity = np.eye(len(model.A))
        if variances is None:
            gain = identity[:, -ny:]
        else:
            walks = [
                variances.disturbance_walks * (not measures),
                variances.input_walks[walking],
                variances.output_walks[biased],
            ]
            given = variances.input_noise, np.concatenate(walks), variances.measurement_noise
            gain = model.gain(*(tuple(part.tolist()) for part in given))

        self.gain = gain
        predicted = np.hstack([model.A, np.zeros_like(gain), model.B])
        self.update = predicted - gain @ (model.C @ predicted)
        self.update[:, len(identity) : -nu] = gain
        if measures:
            disturbances = slice(model.n_plant, model.n_plant + nd)
            self.update[disturbances] = 0.0
            self.update = np.hstack([self.update, identity[:, disturbances]])


def kalman_gain(A: Array, C: Array, process: Array, measurement: Array) -> Array:
    """The steady-state gain, by doubling the Riccati recursion until the gain stops changing.

    `measurement` has a variance for each output. Library solvers need a detectable model. With more
    loads than outputs only the loads' sum can be seen, so the covariance never settles, but the
    gain does.
    """
    n, transition, information = len(A), A.T, C.T / measurement @ C
    covariance, identity, noise = process, np.eye(n), np.diag(measurement)
    gain, change = np.zeros(C.T.shape), np.inf
    for doubling in range(24):
        inverse = dgesv(identity + information @ covariance, identity)[2]
        damped = inverse @ transition
        covariance = covariance + transition.T @ covariance @ damped
        covariance = (covariance + covariance.T) / 2
        information = information + transition @ inverse @ information @ transition.T
        transition = transition @ damped
        if 2 ** (doubling + 1) <= n:  # the noise may not have come through every dead time
            continue
        seen = C @ covariance
        candidate = dgesv(seen @ C.T + noise, seen)[2].T
        if 2**doubling > n:
            sizes = np.maximum(np.abs(candidate), np.abs(gain)).max(axis=1) + 1e-300
            shares = np.sort(np.abs(candidate - gain).max(axis=1) / sizes)
            latest = shares[n // 2] + abs(np.vdot(C.T, candidate - gain))
            if latest < 1e-10:
                return candidate
            if change < 1e-4 and not latest < change:
                break  # rounding in the unseen directions has taken over
            change = latest
        gain = candidate
    return gain
