"""The model with its load states, and the estimate of that state.

Inputs are scaled by their ranges. All signals are deviations from nominal.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from controllers.core.contract import Sample
from controllers.core.problem import Problem
from plants.compiled import hot_kernel
from plants.sampled import TERM, flush_tiny
from plants.variables import Array

_UNSEEN = np.empty(0)


@dataclass(frozen=True)
class Variances:
    """Per sample. A walk is a load that takes random steps; one of variance 0 is left out."""

    disturbance_walks: Array
    input_walks: Array
    output_walks: Array
    input_noise: Array
    measurement_noise: Array


class Observer:
    """x[k+1] = A x[k] + B v[k] and y[k] = C x[k], where x ends with the loads.

    Without `variances` it is the bias observer: the model runs open loop, and the present mismatch
    is added to the output. With them it is a steady-state Kalman filter in current-estimate form.
    """

    def __init__(self, problem: Problem, variances: Variances | None, measures: bool) -> None:
        model, ranges = problem.state_space(), problem.upper - problem.lower
        nx, nu, ny, nd = model.nstates, len(ranges), model.noutputs, len(problem.disturbances)
        by_input, by_disturbance = model.B[:, :nu] * ranges, model.B[:, nu:]
        walking = variances.input_walks > 0 if variances else np.zeros(nu, bool)
        biased = variances.output_walks > 0 if variances else np.ones(ny, bool)
        loads = np.hstack([by_disturbance, by_input[:, walking], np.zeros((nx, biased.sum()))])
        n_loads = loads.shape[1]

        self.A = np.block([[model.A, loads], [np.zeros((n_loads, nx)), np.eye(n_loads)]])
        self.B = np.vstack([by_input, np.zeros((n_loads, nu))])
        self.by_disturbance = np.vstack([by_disturbance, np.zeros((n_loads, nd))])
        self.C = np.hstack([model.C, np.zeros((ny, nd + walking.sum())), np.eye(ny)[:, biased]])
        size = len(self.A)
        if variances is None:
            self.gain = np.eye(size)[:, size - ny :]
        else:
            walks = [
                np.zeros(nx),
                variances.disturbance_walks * (not measures),
                variances.input_walks[walking],
                variances.output_walks[biased],
            ]
            process = (self.B * variances.input_noise) @ self.B.T + np.diag(np.concatenate(walks))
            self.gain = kalman_gain(self.A, self.C, process, np.diag(variances.measurement_noise))

        # Prediction and correction as one product with [x, y, last u, measured d], all physical.
        keep = np.eye(size) - self.gain @ self.C
        update = np.hstack([keep @ self.A, self.gain, keep @ self.B / ranges])
        nominal = [np.zeros(size), problem.plant.variables.output_nominals, problem.nominal]
        if measures:
            update[nx : nx + nd] = 0.0
            update = np.hstack([update, np.eye(size)[:, nx : nx + nd]])
            nominal.append(problem.plant.variables.source_nominals[nu:])
        # Dead times make it mostly zeros.
        self._terms = np.array([(i, j, update[i, j]) for i, j in np.argwhere(update)], TERM)
        self._nominal, self._measures = np.concatenate(nominal), measures
        self._known = np.empty(len(self._nominal))

    def update(self, state: Array, now: Sample) -> None:
        """Bring `state` from the last sample's estimate to this one's."""
        d = now.disturbances if self._measures else _UNSEEN
        _update(self._terms, self._nominal, self._known, state, now.measurements, now.previous, d)


@hot_kernel
def _update(
    terms: Any, nominal: Array, known: Array, state: Array, y: Array, u: Array, d: Array
) -> None:
    at = 0
    for part in (state, y, u, d):
        for value in part:
            known[at] = value - nominal[at]
            at += 1
    state[:] = 0.0
    for term in terms:
        state[term.target] += term.weight * known[term.index]
    flush_tiny(state)


def kalman_gain(A: Array, C: Array, process: Array, measurement: Array) -> Array:
    """The steady-state gain, by doubling the Riccati recursion until the gain stops changing.

    Library solvers need a detectable model. With more loads than outputs only the loads' sum can
    be seen, so the covariance never settles, but the gain does.
    """
    transition, information = A.T, C.T @ np.linalg.solve(measurement, C)
    covariance, identity = process, np.eye(len(A))
    gain, change = np.zeros(C.T.shape), np.inf
    for doubling in range(24):
        factors = scipy.linalg.lu_factor(identity + information @ covariance, check_finite=False)
        damped = scipy.linalg.lu_solve(factors, transition, check_finite=False)
        spread = scipy.linalg.lu_solve(factors, information, check_finite=False)
        covariance = covariance + transition.T @ covariance @ damped
        covariance = (covariance + covariance.T) / 2
        information = information + transition @ spread @ transition.T
        transition = transition @ damped
        candidate = np.linalg.solve(C @ covariance @ C.T + measurement, C @ covariance).T
        if 2**doubling > len(A):  # by now the noise has come through every dead time
            sizes = np.maximum(np.abs(candidate).max(axis=1), np.abs(gain).max(axis=1)) + 1e-300
            latest = np.median(np.abs(candidate - gain).max(axis=1) / sizes) + abs(
                np.trace(C @ (candidate - gain))
            )
            if latest < 1e-10:
                return candidate
            if change < 1e-4 and not latest < change:
                break  # rounding in the unseen directions has taken over
            change = latest
        gain = candidate
    return gain
