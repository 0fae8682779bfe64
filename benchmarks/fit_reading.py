"""Fit the regression that reads noise from a floor, and store its weights in the package."""

import json
from pathlib import Path

import cases
import common
import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from skridge._noise.estimate import reading
from skridge._noise.estimate.blocks import BASIS, FINE, SIZE, cut_blocks
from skridge._noise.estimate.floor import measure_floors

KINDS = "none", "white", "correlated"
COMPONENTS = 3
PROBES = 24  # blocks at each level of brightness, on which the loss is reckoned
STEP = 0.7
GRID = STEP * np.arange(-10, 10)  # logs of the estimates tried, over the baseline
LEFT = 0.015  # of the noise, even on a flat image
JITTER = 0.1  # added to the overall clues, so that no case can be learned by heart
GRAIN = 1.5  # the variance that may be taken from a clean photograph


def examples(tuning, seed):
    """Yield, for each floor of a random case: its kind, clues, baseline and what is truly there."""
    kind, noisy, clean = cases.draw(tuning, seed)
    blocks, rng = cut_blocks([noisy]), np.random.default_rng(seed)
    for floor in measure_floors(blocks, np.flatnonzero(blocks.live.any(axis=1))):
        probes = np.array([rng.choice(level, PROBES) for level in floor.levels])
        unmix = np.linalg.pinv(floor.mixing).T
        picture, noise = (
            _powers(image[..., floor.channels] @ unmix, *blocks.place[1:, probes])
            for image in (clean, noisy - clean)
        )
        # A filter learns a patch's spectrum from the patch and from those like it.
        picture = (picture[0] + picture[1:].mean(axis=0)) / 2
        noise = noise.mean(axis=0)
        weight = np.square(floor.mixing).sum(axis=0)
        if kind == "none":
            noise += GRAIN / weight[:, None, None, None]
        # Compression and a camera's own smoothing leave more noise in some blocks than in others.
        usual = noise.mean(axis=2, keepdims=True) + 1e-9
        noise = usual * np.mean(noise / usual, axis=3, keepdims=True) + 1e-9
        base = reading.baseline(floor)
        harm = weight[:, None] * floor.shares
        yield KINDS.index(kind), reading.gather(floor), base, harm, picture, noise


def _powers(image, rows, columns):
    """The spectra of some blocks and of four neighbours each: (5, components, *rows.shape, 63)."""
    windows = sliding_window_view(image.astype(np.float32), (SIZE, SIZE), axis=(0, 1))
    down, across = np.reshape([[0, -3, -3, 3, 3], [0, -3, 3, -3, 3]], (2, 5, 1, 1))
    height, width = windows.shape[:2]
    pixels = windows[(rows + down).clip(0, height - 1), (columns + across).clip(0, width - 1)]
    return np.moveaxis(np.square(pixels.reshape(*pixels.shape[:4], -1) @ BASIS), 3, 1)


def error(picture, noise, estimate):
    """The squared error of a two-step Wiener filter that takes `noise` to be `estimate`."""
    pilot = np.maximum(1 - estimate / (picture + 1.3 * noise), -0.6) ** 2 * (picture + 1.3 * noise)
    gain = pilot / (pilot + estimate)
    return np.mean((1 - gain) ** 2 * picture + (gain**2 + LEFT) * noise, axis=-2)


def tabulate(kind, clues, base, harm, picture, noise):
    """One row of the training set, padded to three components."""
    truth = noise.mean(axis=2)
    errors = [error(picture, noise, (np.exp(x) * base[:, None, None]).astype("f4")) for x in GRID]
    best = np.sum(harm[..., None] * error(picture, noise, truth[:, :, None]))
    as_white = error(picture, noise, truth[..., FINE].mean(axis=2)[..., None, None])
    stake = 10 * np.log10(np.sum(harm[..., None] * as_white) / best)
    errors = np.stack(errors, axis=-1) * harm[..., None, None] / best
    # Where the loss hardly cares, the estimate should still be right.
    care = harm[..., None] * np.sqrt(truth)
    parts = (
        *clues,
        np.ones((len(base), 1)),
        errors,
        np.log(truth / base[:, None]),
        care / care.sum(),
    )
    padding = [(0, COMPONENTS - len(base))]
    padded = [np.pad(part, padding + [(0, 0)] * (part.ndim - 1)) for part in parts]
    return [np.asarray(part, np.float32) for part in (kind, stake, *padded)]


def losses(weights, kind, stake, *columns):
    """For each row: the decibels lost, the error of the estimate's log, and the evidence."""
    *clues, present, errors, truth, care = columns
    evidence, share, curve = reading.regress(reading.Clues(*clues), weights, present, torch)
    estimate = share[:, :, None] + curve[:, None, :, None]
    place = ((estimate - GRID[0]) / STEP).clamp(0, len(GRID) - 1.001)[..., None]
    lower, upper = (errors.gather(-1, place.long() + i) for i in (0, 1))
    lost = 10 * torch.lerp(lower, upper, place.frac()).sum((1, 2, 3, 4)).log10()
    miss = torch.nn.functional.huber_loss(estimate, truth, reduction="none", delta=0.3) / 0.3
    return lost, (care * miss).sum((1, 2, 3)), evidence


def fit(table, steps, width=32, head=24):
    """Return the weights that lose least on `table`."""
    torch.manual_seed(0)
    overall, by_frequency, by_level = (column.shape[-1] for column in table[2:5])
    shapes = {"own": (overall, width), "context": (width, width), "others": (width, width)}
    shapes["evidence"] = width, 1
    for name, count in ("frequency", by_frequency), ("level", by_level):
        shapes |= {name: (count, head), f"{name} context": (width, head)}
        shapes |= {f"{name} out": (head, 1), f"{name} direct": (count, 1)}
    shapes |= {"each level": (by_level, head), "all levels": (head, width), "level": (head, head)}
    weights = {
        name: (torch.randn(1 + n, m) * (0.6 if m > 1 else 0.1) / n**0.5).requires_grad_()
        for name, (n, m) in shapes.items()
    }
    optimiser = torch.optim.AdamW(weights.values(), weight_decay=0.15)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 0.01, total_steps=steps, pct_start=0.1
    )
    for _ in range(steps):
        rows = torch.randint(len(table[0]), (64,))
        kind, stake, *columns = (column[rows] for column in table)
        columns[0] += JITTER * torch.randn_like(columns[0])
        lost, miss, evidence = losses(weights, kind, stake, *columns)
        correlated = kind == KINDS.index("correlated")
        # Clean and white cases are seldom read as correlated, so their spectra count for less.
        loss = torch.where(correlated, 1, 0.2) * (lost + 0.8 * miss * (kind > 0))
        cost = torch.where(correlated, stake.clamp(0.1, 2), 3)
        loss += (
            0.7 * cost * torch.nn.functional.softplus(torch.where(correlated, -evidence, evidence))
        )
        optimiser.zero_grad()
        loss.mean().backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 1)
        optimiser.step()
        schedule.step()
    return weights


def training_set(tuning, seeds):
    rows = [tabulate(*example) for seed in seeds for example in examples(tuning, seed)]
    return [torch.from_numpy(np.stack(column)) for column in zip(*rows, strict=True)]


def store(weights):
    """Write one row of a matrix on each line."""
    entries = (
        f'"{name}": [\n'
        + ",\n".join(map(json.dumps, matrix.detach().double().round(decimals=3).tolist()))
        + "\n]"
        for name, matrix in weights.items()
    )
    Path(reading.__file__).with_suffix(".json").write_text("{\n" + ",\n".join(entries) + "\n}\n")


if __name__ == "__main__":
    options = common.parser(__doc__).parse_args()
    store(fit(training_set(common.load(options.data / "tuning"), range(8000)), steps=6000))
