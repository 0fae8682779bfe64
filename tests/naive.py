"""The paper's equations in float64, one group at a time. Shares no code with the package."""

import functools
import itertools

import numpy as np
from scipy.fft import dctn, idctn
from scipy.optimize import nnls


def references(side, patch, stride):
    return sorted({*range(0, side - patch + 1, stride), side - patch})


def group(guide, corner, patch, k, radius, spatial_penalty=0):
    """The corners of the k nearest patches, the reference first."""
    windows = np.lib.stride_tricks.sliding_window_view(guide, patch)
    distance = ((windows - windows[corner]) ** 2).sum(axis=tuple(range(-len(patch), 0)))
    positions = np.moveaxis(np.indices(distance.shape), 0, -1)
    distance *= (1 + abs(positions - corner).sum(axis=-1) / 5) ** spatial_penalty
    distance[corner] = -1
    distance[(abs(positions - corner) > radius).any(axis=-1)] = np.inf
    nearest = np.argsort(distance, axis=None, kind="stable")[:k]
    return list(map(tuple, positions.reshape(-1, len(patch))[nearest]))


def box(corner, patch):
    return tuple(slice(start, start + side) for start, side in zip(corner, patch, strict=True))


def matrix(image, corners, patch):
    return np.stack([image[box(corner, patch)].ravel() for corner in corners], axis=1)


def weights(Q, D, constraint):
    """`D` is a matrix, or its diagonal."""
    k, D = len(D), D if D.ndim == 2 else np.diag(D)
    ones, inverse = np.ones((k, 1)), np.linalg.inv(Q)
    if constraint == "linear":
        return np.eye(k) - inverse @ D
    if constraint == "affine":
        v = inverse @ ones
        return np.eye(k) - (inverse - v @ v.T / (ones.T @ v)) @ D
    # Each column is a non-negative least-squares problem. One heavy row makes it sum to one.
    R = np.linalg.cholesky(Q).T
    targets = np.linalg.solve(R.T, Q - D)
    if constraint == "convex":
        heavy = 1e4 * np.abs(R).max()
        R, targets = np.vstack([R, heavy * ones.T]), np.vstack([targets, heavy * ones.T])
    return np.stack([nnls(R, target, maxiter=100 * k)[0] for target in targets.T], axis=1)


def ridge(constraint, noisier=0.05):
    def group_filter(Y, X, V, D=None):
        D = np.diag(V.sum(axis=0)) if D is None else D
        if X is None:
            Theta = weights(Y.T @ Y + noisier * D, (1 + noisier) * D, constraint)
        else:
            Theta = weights(X.T @ X + D, D, constraint)
        return Y @ Theta, 1 / np.clip((Theta**2).sum(axis=0), 1 / len(D), 1)

    return group_filter


def bayes(noisier, weighted=False):
    def group_filter(Y, X, V, noise=None):
        noise = V.mean() * np.eye(len(Y)) if noise is None else noise
        source = Y if X is None else X
        C, mu = np.cov(source, bias=True), source.mean(axis=1, keepdims=True)
        Theta = (
            (C - noise) @ np.linalg.inv(C + noisier * noise)
            if X is None
            else C @ np.linalg.inv(C + noise)
        )
        k, correlation = Y.shape[1], noise / np.sqrt(np.outer(*[np.diag(noise)] * 2))
        left = max(np.trace(Theta @ correlation) / len(Y), 0)
        return Theta @ Y + mu - Theta @ mu, np.full(k, 1 / (left + 1 / k) if weighted else 1)

    return group_filter


def haar(k):
    """For k a power of two."""
    if k == 1:
        return np.ones((1, 1))
    return np.vstack([np.kron(haar(k // 2), [1, 1]), np.kron(np.eye(k // 2), [1, -1])]) / 2**0.5


def bm3d(threshold):
    def group_filter(Y, X, V):
        side, Q = round(len(Y) ** 0.5), haar(Y.shape[1]).T
        spectrum = dctn((Y @ Q).reshape(side, side, -1), axes=(0, 1), norm="ortho")
        if X is None:
            Theta = (abs(spectrum) > threshold * V.mean() ** 0.5) * 1.0
        else:
            power = dctn((X @ Q).reshape(side, side, -1), axes=(0, 1), norm="ortho") ** 2
            Theta = power / (power + V.mean())
        Theta[0, 0, 0] = 1
        estimate = idctn(Theta * spectrum, axes=(0, 1), norm="ortho").reshape(Y.shape) @ Q.T
        return estimate, np.full(Y.shape[1], 1 / (Theta**2).sum())

    return group_filter


def one_pass(
    y, pilot, variance, group_filter, patch, k, radius, stride, taper=0, spatial_penalty=0,
    gaps=False,
    guide=None,
):  # fmt: skip
    guide = next(image for image in (guide, pilot, y) if image is not None)
    kaiser = functools.reduce(np.multiply.outer, [np.kaiser(side, taper) for side in patch])
    total, weight = np.zeros(y.shape), np.zeros(y.shape)
    strides = [stride if gaps else min(stride, side) for side in patch]
    grid = list(map(references, y.shape, patch, strides))
    for reference in itertools.product(*grid):
        corners = group(guide, reference, patch, k, radius, spatial_penalty)
        X = None if pilot is None else matrix(pilot, corners, patch)
        estimate, w = group_filter(matrix(y, corners, patch), X, matrix(variance, corners, patch))
        for j, corner in enumerate(corners):
            total[box(corner, patch)] += w[j] * kaiser * estimate[:, j].reshape(patch)
            weight[box(corner, patch)] += w[j] * kaiser
    return np.divide(total, weight, out=pilot.copy(), where=weight > 0) if gaps else total / weight


def refine(y, passes, first_share, damping, extrapolation):
    """For noise of deviation 1. Each pass is a filter, then sizes and options for `one_pass`."""
    x, z, planned = one_pass(y, None, np.ones(y.shape), *passes[0]), y, 1
    for m, this in enumerate(passes[1:], start=1):
        left, wanted = damping + (1 - damping) * planned, first_share * (1 - m / (len(passes) - 1))
        estimate = one_pass(z, x, np.full(y.shape, left**2), *this, guide=x + 0.7 * (z - x))
        x = estimate + extrapolation * (estimate - x)
        z, planned = x + wanted / left * (z - x), wanted
    return z


def two_steps(
    y, variance, group_filter, patch_size, group_size, window_size, stride, taper=0,
    patch_depth=None, window_depth=None,
):  # fmt: skip
    """Algorithm 2. `variance` maps an image to each pixel's noise variance."""
    deep = y.ndim == 3
    radius = np.array([window_depth] * deep + [window_size] * 2) // 2
    sizes = [
        ((patch_depth,) * deep + (p, p), k, radius, stride, taper)
        for p, k in zip(patch_size, group_size, strict=True)
    ]
    first = one_pass(y, None, variance(y), group_filter, *sizes[0])
    return first, one_pass(y, first, variance(first), group_filter, *sizes[1])
