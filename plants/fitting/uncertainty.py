"""Standard errors that allow for residuals which resemble their neighbours."""

import numpy as np
from scipy.signal import correlate

from plants.fitting.response import Array


def independent_samples(residuals: Array) -> float:
    """How many independent samples the residuals are worth: n / (1 + 2 Σ autocorrelation).

    The sum stops at the first negative term, beyond which it would only gather noise.
    """
    count = len(residuals)
    covariance = correlate(residuals, residuals, method="fft")[count - 1 :]
    if covariance[0] <= 0:
        return float(count)
    end = int(np.argmax(np.append(covariance, -1.0) < 0))
    return float(count / (1 + 2 * covariance[1:end].sum() / covariance[0]))


def has_pattern(residuals: Array, share: float) -> bool:
    """Whether more is left than rounding or noise, which would be worth this share of its rows."""
    rows = len(residuals)
    return (
        bool(residuals @ residuals > 1e-10 * rows) and independent_samples(residuals) < share * rows
    )


def noise_variance(residuals: Array, parameters: int) -> float:
    """The variance of the white noise that would leave the parameters as uncertain."""
    freedom = max(independent_samples(residuals) - parameters, 1.0)
    # The floor lets noise-free data still show which parameters they leave open.
    return max(float(residuals @ residuals) / freedom, 1e-12)


def standard_errors(jacobian: Array, residuals: Array) -> Array:
    """One for each column. It is vast where the other columns can stand in for that one."""
    variance = noise_variance(residuals, jacobian.shape[1])
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-30)
    _, singular, directions = np.linalg.svd(np.linalg.qr(jacobian / norms, mode="r"))
    spread = np.linalg.norm(directions / np.maximum(singular, 1e-14)[:, None], axis=0)
    return np.sqrt(variance) * spread / norms
