"""What survives denoising of the things that scientists measure, on data whose truth is known."""

import functools
import time
import warnings

import common
import numpy as np
from scipy import ndimage, stats

import skridge
from skridge import NLRidgeDenoiser, denoise_nl_ridge, estimate_error

PRESETS = "paper", "fast", "best"
SIGMA = 5.0


def gaussians(places, width, side):
    """One spot of height 1 at each of `places` (..., 2): (..., side, side)."""
    profiles = np.exp(-0.5 * ((np.arange(side) - places[..., None]) / width) ** 2)
    return profiles[..., 0, :, None] * profiles[..., 1, None, :]


def lattice(count, spacing):
    return spacing * (1.0 + np.argwhere(np.ones((count, count))))


def stars(denoise, snr, rng, width=1.5):
    """The share that a matched filter finds with three false peaks allowed, and of the flux."""
    spots = gaussians(lattice(12, 24) + rng.uniform(-3, 3, (144, 2)), width, 312)
    clean = snr * SIGMA / np.linalg.norm(spots[0]) * spots.sum(axis=0)
    result = denoise(rng.normal(clean, SIGMA), sigma=SIGMA)
    response, aperture = ndimage.gaussian_filter(result, width), spots.max(axis=0) > np.exp(-4.5)
    sky = ndimage.binary_erosion(~aperture, iterations=3)
    false = np.sort(response[sky & (response == ndimage.maximum_filter(response, 5))])
    found = np.mean([response[spot > 0.15].max() > false[-4] for spot in spots])
    return found, result[aperture].sum() / clean[aperture].sum()


def transients(denoise, rng):
    """Cells brighten at once by a quarter, and fade: the rise that is kept, and a frame early."""
    cells, frames = gaussians(lattice(3, 18), 2.5, 72), np.arange(80)[:, None]
    onsets = rng.integers(8, 16, (3, 9)) + 24 * np.arange(3)[:, None]
    rise = sum((frames >= own) * np.exp((own - frames) / 3) for own in onsets) / 4
    clean = 40 + 100 * np.einsum("tc,cyx->tyx", 1 + rise, cells)
    result = denoise(rng.poisson(clean), noise_model="poisson", depth_axis=0)
    traces = np.einsum("tyx,cyx->tc", result, cells) / (25 * np.sum(cells[0] ** 2))
    at = [np.take_along_axis(traces, onsets + lag, axis=0).mean() for lag in range(-7, 1)]
    return at[-1] - np.mean(at[:4]), at[-2] - np.mean(at[:4])


def particles(denoise, rng):
    """Diffusing spots: the mean squared step over the true one, and the error of their places."""
    true = lattice(4, 21) + rng.normal(0, 0.35, (40, 16, 2)).cumsum(axis=0)
    clean = 30 * gaussians(true, 1.5, 104).sum(axis=1)
    result, found = denoise(rng.normal(clean, SIGMA), sigma=SIGMA, depth_axis=0), true
    for _ in range(8):  # a centroid under a Gaussian weight converges to the least-squares fit
        weight = gaussians(found, 1.5, 104) * result[:, None]
        moments = [weight.sum(axis=axis) @ np.arange(104) for axis in (3, 2)]
        found = np.stack(moments, axis=-1) / weight.sum(axis=(2, 3))[..., None]
    steps = [np.mean(np.diff(track, axis=0) ** 2) for track in (found, true)]
    return steps[0] / steps[1], np.std(found - true)


def stains(denoise, rng):
    """Two stains share a cell but not their faint texture: the correlation that is invented."""
    texture = ndimage.gaussian_filter(rng.standard_normal((160, 160, 2)), 1.5, axes=(0, 1))
    cell = ndimage.gaussian_filter(1.0 * (np.hypot(*np.indices((160, 160)) - 80) < 70), 1.5)
    clean = cell[..., None] * (60 + texture / texture.std())
    pairs = (
        x[36:124, 36:124].reshape(-1, 2).T
        for x in (denoise(rng.normal(clean, SIGMA), sigma=SIGMA), clean)
    )
    found, true = (np.corrcoef(pair)[0, 1] for pair in pairs)
    return [found - true]


def signals(options):
    fluxes = (f"Flux {snr}" for snr in (5, 7, 12))
    yield "Setting", "Found", *fluxes, "Rise", "Early", "Motion", "Place", "Stains"
    settings = {"noisy": {"strength": 0}} | {name: {"preset": name} for name in PRESETS}
    settings |= {f"{name}, peaks": {"preset": name, "preserve_peaks": True} for name in PRESETS}
    for name, keywords in settings.items():
        denoise, rows = functools.partial(denoise_nl_ridge, **keywords), []
        for seed in range(options.draws):
            rng = functools.partial(np.random.default_rng, seed)
            (found, faint), *others = (stars(denoise, snr, rng()) for snr in (5, 7, 12))
            rest = [x for task in (transients, particles, stains) for x in task(denoise, rng())]
            rows.append([found, faint, *(flux for _, flux in others), *rest])
        yield name, *np.mean(rows, axis=0)


def peak_costs(options):
    yield "Preset", "Set12, sigma 25 (dB)", "False peaks a megapixel", "Added time, over ``fast``'s"
    images = common.load(options.data / "Set12")
    noise = np.random.default_rng(0).standard_normal((1000, 1000))
    photograph = common.with_noise(images, 25)[-1]

    def seconds(preserve_peaks):
        start = time.process_time()
        denoise_nl_ridge(photograph, 25, preset="fast", preserve_peaks=preserve_peaks, n_threads=1)
        return time.process_time() - start

    added = np.median([seconds(True) / seconds(False) for _ in range(21)]) - 1
    for preset in PRESETS:
        pair = [NLRidgeDenoiser(1, preset=preset, preserve_peaks=flag) for flag in (False, True)]
        false = ndimage.label(np.not_equal(*(own.transform(noise) for own in pair)))[1]
        off, on = (common.denoised_psnr(d.set_params(data_range=255), images, 25) for d in pair)
        yield preset, on - off, false, added if preset == "fast" else ""


def activation(options):
    """A block design in 100 scans of one slice, as in fMRI, tested voxel by voxel."""
    yield "Time is given as", "Keyword", "Silent voxels at p < 0.001", "Active voxels"
    rng, on = np.random.default_rng(0), np.arange(100) // 10 % 2 == 1
    anatomy = ndimage.gaussian_filter(rng.standard_normal((64, 64)), 2)
    spots = gaussians(lattice(2, 21), 2.5, 64).max(axis=0)
    scans = rng.normal(500 + 400 * anatomy + 1.5 * SIGMA * on[:, None, None] * spots, SIGMA)
    cases = [("noisy", "", {"strength": 0})]
    for axis in "channel_axis", "depth_axis":
        for keyword in ["", "preserve_peaks", "separate_channels"][: 3 - (axis == "depth_axis")]:
            cases.append((f"``{axis}``", keyword, {axis: 0} | ({keyword: True} if keyword else {})))
    for name, keyword, keywords in cases:
        result = denoise_nl_ridge(scans, SIGMA, **keywords)
        passed = stats.ttest_ind(result[on], result[~on]).pvalue < 0.001
        shares = (f"{100 * passed[where].mean():.1f} %" for where in (spots < 1e-3, spots > 0.3))
        yield name, keyword and f"``{keyword}``", *shares


def error_map(options):
    yield "Noise", "Within two errors", "Size over the true error", "Rank correlation"
    blur = np.outer([1, 2, 1], [1, 2, 1]) / 6
    kinds = {
        "white, sigma 10": (skridge.GaussianNoise(10), 1),
        "white, sigma 25": (skridge.GaussianNoise(25), 1),
        "Poisson, peak 30": (skridge.PoissonNoise(), 30 / 255),
        "blurred, sigma 15": (skridge.CorrelatedNoise.from_kernel(15 * blur), 1),
    }
    for name, (model, scale) in kinds.items():
        denoiser, rows = NLRidgeDenoiser(noise_model=model), []
        for seed, image in enumerate(common.load(options.data / "Set12")):
            noisy = model.sample(scale * image, seed)
            true, error = denoiser.transform(noisy) - scale * image, estimate_error(denoiser, noisy)
            rank = stats.spearmanr(error, ndimage.gaussian_filter(true**2, 2), axis=None).statistic
            size = np.linalg.norm(error) / np.linalg.norm(true)
            rows.append([np.mean(abs(true) < 2 * error), size, rank])
        within, *rest = np.mean(rows, axis=0)
        yield name, f"{100 * within:.1f} %", *rest


if __name__ == "__main__":
    warnings.simplefilter("ignore", skridge.DenoisingWarning)
    parser = common.parser(__doc__)
    parser.add_argument("--draws", type=int, default=3, help="of each simulation")
    page = common.PAGE.parent / "guide" / "measuring.rst"
    common.main(parser, signals, peak_costs, activation, error_map, page=page)
