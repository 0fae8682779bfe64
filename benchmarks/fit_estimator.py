"""Fit the network of the noise estimate on the simulator, and store its weights in the package."""

import itertools

import common
import cv2
import numpy as np
import simulator
import torch
from joblib import Parallel, delayed
from torch import nn

from skridge._estimation import features, network
from skridge._estimation.periodogram import BAND, BAND_MEAN, N_BANDS

NO_NOISE = -5.0  # the least log of the noise's power over the flattest blocks'


def examples(tuning, seed):
    """One row for each component of one case: features, targets, and what counts in the loss."""
    case = simulator.with_mishap(simulator.draw(tuning, seed), np.random.default_rng([seed, 1]))
    rows = []
    for seen, noise in simulator.measure(case):
        share = np.maximum(np.log(noise.power @ BAND_MEAN) - seen.flat, NO_NOISE)
        # In decibels, the most that a filter could gain: the mean of its blocks' Wiener gains.
        true = np.exp(share[0] + seen.flat[0])
        kept = np.maximum(1 - true / np.exp(seen.energy[0]), 0.1).mean(axis=0)
        gain = -10 * np.log10(np.average(kept, weights=true * np.bincount(BAND)))
        for j, own in enumerate(seen.features):
            flags = case.kind in simulator.CORRELATED, j == 0, gain * (case.kind != "none"), seed
            rows.append(np.float32(np.r_[own, share[j], np.log(noise.curve), flags]))
    return rows


def simulate(tuning, seeds):
    cv2.setNumThreads(1)
    return np.array([row for seed in seeds for row in examples(tuning, seed)])


def losses(output, targets):
    """Of the bands' quantiles, of the noise level function, and of the kind."""
    share, curve, (correlated, first, gain, _) = (
        targets[:, :N_BANDS],
        targets[:, N_BANDS:-4],
        targets[:, -4:].T,
    )
    bands, levels, logit = network.split(output)
    miss, quantiles = share[:, None] - bands, torch.tensor(network.QUANTILES)[:, None]
    pinball = torch.maximum(quantiles * miss, (quantiles - 1) * miss).mean(dim=(1, 2))
    # Most can be learnt, and most is at stake, where there is noise, and in the luminance.
    weight = (0.5 + correlated) * (0.5 + first)
    kind = nn.functional.binary_cross_entropy_with_logits(logit, correlated, reduction="none")
    # To miss correlated noise costs at most the gain. To see it where there is none costs more.
    kind = kind * torch.where(correlated > 0, (gain / 3).clamp(0.1, 1), 1)
    curves = (levels - curve).abs().mean(dim=1) * first * (gain > 0) * (0.3 + correlated)
    return torch.stack([4 * (weight * pinball).mean(), curves.mean(), (first * kind).mean()])


def fit(table, epochs, widths=(120, 96, 48)):
    torch.manual_seed(0)
    n_targets = N_BANDS + features.N_LEVELS + 4
    x, targets = torch.from_numpy(table).split([table.shape[1] - n_targets, n_targets], dim=1)
    centre, scale = x.mean(dim=0), x.std(dim=0).clamp(min=0.3)
    x, held_out = (x - centre) / scale, targets[:, -1] % 25 == 0
    sizes = x.shape[1], *widths, network.N_OUTPUTS
    layers = [nn.Linear(*pair) for pair in itertools.pairwise(sizes)]
    model = nn.Sequential(*[part for layer in layers for part in (layer, nn.SiLU())][:-1])
    index, batch = torch.nonzero(~held_out)[:, 0], 512
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=0.15, fused=True)
    steps = epochs * -(-len(index) // batch)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 5e-3, total_steps=steps, pct_start=0.1
    )
    jitter = 0.1 * torch.randn(40 * batch, x.shape[1])  # real images are not quite like these
    for epoch in range(1, epochs + 1):
        for rows in index[torch.randperm(len(index))].split(batch):
            start = int(torch.randint(len(jitter) - batch, ()))
            optimiser.zero_grad()
            losses(
                model(x[rows] + jitter[start : start + len(rows)]), targets[rows]
            ).sum().backward()
            optimiser.step()
            schedule.step()
        if epoch % (epochs // 4) == 0:
            with torch.no_grad():
                both = (losses(model(x[i]), targets[i]).numpy() for i in (index[::25], held_out))
                print(f"epoch {epoch}: fitted, then held out:", *both, flush=True)
    with torch.no_grad():
        layers[0].weight /= scale
        layers[0].bias -= layers[0].weight.half().float() @ centre
    return [torch.vstack([layer.weight.T, layer.bias]).detach().half().numpy() for layer in layers]


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--cases", type=int, default=50_000)
    parser.add_argument("--epochs", type=int, default=60)
    options = parser.parse_args()
    tuning = common.load(options.data / "tuning")
    parts = np.array_split(np.arange(options.cases), 60)
    table = np.vstack(Parallel(-1)(delayed(simulate)(tuning, seeds) for seeds in parts))
    np.savez(network.WEIGHTS, *fit(table, options.epochs))


if __name__ == "__main__":
    main()
