"""The paper's equations in float64, one group at a time. Shares no code with the package."""

import numpy as np
from scipy.fft import dctn, idctn
from scipy.optimize import nnls


def references(side, patch, stride):
    return sorted({*range(0, side - patch + 1, stride), side - patch})


def group(guide, corner, patch, k, radius):
    """The corners of the k nearest patches, the reference first."""
    windows = np.lib.stride_tricks.sliding_window_view(guide, patch)
    distance = ((windows - windows[corner]) ** 2).sum(axis=tuple(range(-len(patch), 0)))
    distance[corner] = -1
    positions = np.moveaxis(np.indices(distance.shape), 0, -1)
    distance[(abs(positions - corner) > radius).any(axis=-1)] = np.inf
    nearest = np.argsort(distance, axis=None, kind="stable")[:k]
    return list(map(tuple, positions.reshape(-1, len(patch))[nearest]))


def box(corner, patch):
    return tuple(slice(start, start + side) for start, side in zip(corner, patch, strict=True))


def matrix(image, corners, patch):
    return np.stack([image[box(corner, patch)].ravel() for corner in corners], axis=1)


def weights(Q, D, constraint):
    k = len(D)
    ones, inverse = np.ones((k, 1)), np.linalg.inv(Q)
    if constraint == "linear":
        return np.eye(k) - inverse @ np.diag(D)
    if constraint == "affine":
        v = inverse @ ones
        return np.eye(k) - (inverse - v @ v.T / (ones.T @ v)) @ np.diag(D)
    # Each column is a non-negative least-squares problem. One heavy row makes it sum to one.
    R = np.linalg.cholesky(Q).T
    targets = np.linalg.solve(R.T, Q - np.diag(D))
    if constraint == "convex":
        heavy = 1e4 * np.abs(R).max()
        R, targets = np.vstack([R, heavy * ones.T]), np.vstack([targets, heavy * ones.T])
    return np.stack([nnls(R, target, maxiter=100 * k)[0] for target in targets.T], axis=1)


def ridge(constraint):
    def group_filter(Y, X, V):
        D = V.sum(axis=0)
        if X is None:
            Theta = weights(Y.T @ Y + 0.05 * np.diag(D), 1.05 * D, constraint)
        else:
            Theta = weights(X.T @ X + np.diag(D), D, constraint)
        return Y @ Theta, 1 / np.clip((Theta**2).sum(axis=0), 1 / len(D), 1)

    return group_filter


def bayes(noisier):
    def group_filter(Y, X, V):
        noise = V.mean() * np.eye(len(Y))
        source = Y if X is None else X
        C, mu = np.cov(source, bias=True), source.mean(axis=1, keepdims=True)
        Theta = (
            (C - noise) @ np.linalg.inv(C + noisier * noise)
            if X is None
            else C @ np.linalg.inv(C + noise)
        )
        return Theta @ Y + mu - Theta @ mu, np.ones(Y.shape[1])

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


def one_pass(y, pilot, variance, group_filter, size, k, window, stride, taper=0):
    patch = size, size
    kaiser = np.outer(np.kaiser(size, taper), np.kaiser(size, taper))
    total, weight = np.zeros(y.shape), np.zeros(y.shape)
    for row in references(y.shape[0], size, stride):
        for column in references(y.shape[1], size, stride):
            corners = group(y if pilot is None else pilot, (row, column), patch, k, window // 2)
            X = None if pilot is None else matrix(pilot, corners, patch)
            estimate, w = group_filter(
                matrix(y, corners, patch), X, matrix(variance, corners, patch)
            )
            for j, (r, c) in enumerate(corners):
                total[r : r + size, c : c + size] += w[j] * kaiser * estimate[:, j].reshape(patch)
                weight[r : r + size, c : c + size] += w[j] * kaiser
    return total / weight


def two_steps(y, variance, group_filter, patch_size, group_size, window_size, stride, taper=0):
    """Algorithm 2. `variance` maps an image to each pixel's noise variance."""
    sizes = [
        (p, k, window_size, stride, taper) for p, k in zip(patch_size, group_size, strict=True)
    ]
    first = one_pass(y, None, variance(y), group_filter, *sizes[0])
    return first, one_pass(y, first, variance(first), group_filter, *sizes[1])
