"""The Kalman filter, in the one vocabulary that every unit uses.

    state      x' = F x + drive + w,    w ~ N(0, Q)
    reading    y  = H x + v,            v ~ N(0, R)

A belief about x is a Gaussian (mean, cov). `predict` carries it over one tick and `condition` takes in one
scalar reading; both are pure. An extended filter passes its Jacobians as F and H. The matrices are tiny, so
plain loops beat calls into BLAS.
"""

import math

import numpy as np

from twin.core.compiled import Array, kernel


@kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def predict(mean: Array, cov: Array, F: Array, drive: Array, Q: Array) -> tuple[Array, Array]:
    """mean' = F mean + drive,  cov' = F cov Fᵀ + Q."""
    n = len(mean)
    new_mean, new_cov, row = np.empty(n), np.empty((n, n)), np.empty(n)
    for i in range(n):
        new_mean[i] = dot(F[i], mean) + drive[i]
        for j in range(n):
            row[j] = dot(F[i], cov[j])
        for j in range(i + 1):
            new_cov[i, j] = new_cov[j, i] = dot(row, F[j]) + Q[i, j]
    return new_mean, new_cov


@kernel
def innovation_variance(cov: Array, H: Array, R: float) -> float:
    """S = H cov Hᵀ + R."""
    total = R
    for i in range(len(H)):
        total += H[i] * dot(cov[i], H)
    return total


@kernel
def condition(mean: Array, cov: Array, H: Array, R: float, innovation: float) -> tuple[Array, Array]:
    """K = cov Hᵀ / S,  mean' = mean + K innovation,  cov' = cov - K S Kᵀ."""
    n = len(mean)
    S = innovation_variance(cov, H, R)
    K, new_mean, new_cov = np.empty(n), np.empty(n), np.empty((n, n))
    for i in range(n):
        K[i] = dot(cov[i], H) / S
        new_mean[i] = mean[i] + K[i] * innovation
        for j in range(i + 1):
            new_cov[i, j] = new_cov[j, i] = cov[i, j] - K[i] * S * K[j]
    return new_mean, new_cov


@kernel
def step(mean: Array, cov: Array, F: Array, drive: Array, Q: Array, H: Array, R: float, y: float) -> None:
    """One tick of a linear filter, in place: predict, then condition on y unless it is NaN."""
    new_mean, new_cov = predict(mean, cov, F, drive, Q)
    if not math.isnan(y):
        new_mean, new_cov = condition(new_mean, new_cov, H, R, y - dot(H, new_mean))
    store(mean, cov, new_mean, new_cov)


@kernel
def store(mean: Array, cov: Array, new_mean: Array, new_cov: Array) -> None:
    """Overwrite a belief. Handing new arrays back to Python would cost more than the filter itself."""
    for i in range(len(mean)):
        mean[i] = new_mean[i]
        for j in range(len(mean)):
            cov[i, j] = new_cov[i, j]


def sd(cov: Array, i: int) -> float:
    return math.sqrt(abs(cov.item(i, i)))
