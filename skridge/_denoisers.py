"""The three public denoisers. Pickles name this module, so they stay here."""

from typing import Any

from . import _settings
from ._constraints import CombinationConstraint
from ._estimator import Denoiser
from ._method.bayes import BAYES
from ._method.bm3d import ShrinkageFilter
from ._method.filter import GroupFilter
from ._noise.models import NoiseModel
from ._settings import Size


class NLRidgeDenoiser(Denoiser):
    """Denoise images by linear combinations of similar patches (NL-Ridge).

    In this method [1]_, each patch is grouped with those most like it, and replaced by the
    combination of its group that minimises an estimate of the error. A second step repeats this,
    guided by the first.

    Parameters
    ----------
    sigma : float or array, optional
        The standard deviation of Gaussian noise, in the image's own units: one value, one per
        channel (C,), or one per pixel, as (H, W) or in the shape of one image. With neither this
        nor `noise_model`, the noise is estimated.
    noise_model : NoiseModel or str, optional
        A model, or the name of one: "gaussian", "local", "poisson", "poisson-gaussian",
        "camera", "correlated", "rician" or "speckle". Parameters that are left out are estimated.
    constraint : CombinationConstraint or {"linear", "affine", "conical", "convex"}
        The set that the weights are taken from. Affine weights make the result follow the
        image's scale and offset. The last two are much slower, and a little worse.
    preset : {"paper", "draft", "fast", "best"}
        Fills in each of the next seven parameters that is ``None``, from the image and its noise.
        "paper" is the published algorithm. "draft" is the quickest, for previews and large
        batches; "fast" has the paper's quality in a fraction of its time; "best" is the cleanest,
        and the slowest. These three may improve between releases.
    patch_size : int or sequence of int, optional
        The side of a patch, at most 64. Stronger noise wants larger patches; start from 7. Here
        and in the next five, a sequence gives step 1's value, then those of the other passes
        in turn. All shrink to fit a small image.
    group_size : int or sequence of int, optional
        Patches in a group, at most 512. The time grows with at least its square. Step 1 wants
        about a third of a patch's pixels, and later passes 30 to 120.
    window_size : int or sequence of int, optional
        The side of the square of positions searched around each patch, at most 255. An even
        value is rounded up.
    stride : int or sequence of int, optional
        The distance between reference patches, never more than `patch_size`. The time falls
        with its square.
    patch_depth, window_depth : int or sequence of int, optional
        With `depth_axis`, the slices in a patch, at most 32, and those that are searched, at most
        63. By default they follow how alike neighbouring slices are.
    n_iter : int, optional
        Passes after step 1, at most 100. 0 returns step 1, 1 is the paper's algorithm, and more
        remove the noise gradually [2]_.
    strength : float
        Multiplies the noise's sigma, given or estimated. Above 1 the result is smoother,
        below 1 it keeps some noise, and 0 returns the input.
    chroma_strength : float, optional
        `strength` for the colour differences of an RGB image, which leaves `strength` to the
        luminance, the mean of the three channels. ``strength=0, chroma_strength=1`` removes colour
        blotches and keeps the grain. Two different strengths above 0 take twice the time.
    preserve_peaks : bool
        Keep the height, flux and place of every compact peak, bright or dark, that is significant
        in the data. Set it to measure stars, spots or transients; see :doc:`/guide/measuring`.
    separate_channels : bool
        Denoise each channel, and estimate its noise, without regard to the others. Nothing can
        then leak between them, but related channels come out noisier.
    outlier_threshold : float, optional
        First replace isolated pixels, such as hot pixels and cosmic rays, that lie this many noise
        sigmas from what their neighbours predict. Start from 5. By default all are kept.
    data_range : float, optional
        The nominal range of values, such as 255. It judges how strong the noise is and is the
        peak in :meth:`score`; nothing is rescaled or clipped. By default it is read from the
        image.
    channel_axis : int, str, None or "auto"
        The axis of colours or bands, which are denoised jointly. "auto" takes the last of three or
        more axes if it is at most 4 long, so name a longer one. Other leading axes form a stack of
        independent images. For a DataArray it may be a dimension's name.
    depth_axis : int or str, optional
        The axis along which slices are related: z in a volume, or time in a video. Patches and the
        search then extend across slices, and follow the scene if the camera moves. For a
        DataArray it may be a dimension's name.
    mosaic : str or array, optional
        The colour filter array of raw sensor data, from the top left pixel: ``"RGGB"``,
        ``"BGGR"``, ``"GRBG"``, ``"GBRG"``, ``"X-Trans"``, or a 2-D array of colour indices. The
        noise's parameters may then be one per colour.
    image_shape : tuple of int, optional
        Read a 2-D array as one flattened image of this shape per row.
    backend : {"auto", "numpy", "cupy"}
        Where to compute; "auto" is where the input lives. The result comes back in the input's
        array type. The CuPy path has not yet been run on a GPU.
    n_threads : int, optional
        By default every core that the process may use, within ``OMP_NUM_THREADS``. The result
        does not depend on it.
    verbose : bool
        Show one progress bar over all passes and images.

    Attributes
    ----------
    noise_model_ : NoiseModel
        What :meth:`fit` learned, if the noise was unknown.
    n_features_in_ : int
        The pixels in a row, after :meth:`fit` with `image_shape`.
    feature_names_in_ : ndarray of str
        The names of those pixels, if they came in a data frame.

    See Also
    --------
    denoise_nl_ridge : The same as a function.

    References
    ----------
    .. [1] S. Herbreteau and C. Kervrann, "A Unified Framework of Nonlocal Parametric Methods for
       Image Denoising", SIAM J. Imaging Sciences 18(1), 2025, doi:10.1137/24M1630967.
    .. [2] S. Herbreteau and C. Kervrann, "Linear Combinations of Patches Are Unreasonably
       Effective for Single-Image Denoising", IEEE TIP 33, 2024, doi:10.1109/TIP.2024.3436651.

    Examples
    --------
    >>> from skimage import data
    >>> from skridge import GaussianNoise, NLRidgeDenoiser
    >>> clean = data.camera()[100:228, 200:328]
    >>> noisy = GaussianNoise(20).sample(clean, random_state=0)
    >>> denoised = NLRidgeDenoiser(sigma=20).transform(noisy)
    >>> print((denoised - clean).std() < 9)
    True
    """

    def __init__(
        self,
        sigma: Any = None,
        *,
        noise_model: NoiseModel | str | None = None,
        constraint: CombinationConstraint | str = "affine",
        preset: str = "paper",
        patch_size: Size = None,
        group_size: Size = None,
        window_size: Size = None,
        stride: Size = None,
        patch_depth: Size = None,
        window_depth: Size = None,
        n_iter: int | None = None,
        strength: float = 1.0,
        chroma_strength: float | None = None,
        preserve_peaks: bool = False,
        separate_channels: bool = False,
        outlier_threshold: float | None = None,
        data_range: float | None = None,
        channel_axis: int | str | None = "auto",
        depth_axis: int | str | None = None,
        mosaic: Any = None,
        image_shape: tuple[int, ...] | None = None,
        backend: str = "auto",
        n_threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.sigma = sigma
        self.noise_model = noise_model
        self.constraint = constraint
        self.preset = preset
        self.patch_size = patch_size
        self.group_size = group_size
        self.window_size = window_size
        self.stride = stride
        self.patch_depth = patch_depth
        self.window_depth = window_depth
        self.n_iter = n_iter
        self.strength = strength
        self.chroma_strength = chroma_strength
        self.preserve_peaks = preserve_peaks
        self.separate_channels = separate_channels
        self.outlier_threshold = outlier_threshold
        self.data_range = data_range
        self.channel_axis = channel_axis
        self.depth_axis = depth_axis
        self.mosaic = mosaic
        self.image_shape = image_shape
        self.backend = backend
        self.n_threads = n_threads
        self.verbose = verbose

    def _method(self) -> tuple[GroupFilter, str]:
        return _settings.ridge_method(self.constraint, self.preset)


class NLBayesDenoiser(Denoiser):
    """Denoise images with one affine map for each group of similar patches (NL-Bayes).

    The method of Lebrun, Buades and Morel (2013), as Herbreteau and Kervrann derive it: the two
    steps of :class:`NLRidgeDenoiser` with another group filter.

    Parameters
    ----------
    sigma : float or array, optional
        The standard deviation of Gaussian noise, in the image's own units. With neither this nor
        `noise_model`, the noise is estimated.
    noise_model : NoiseModel or str, optional
        As in :class:`NLRidgeDenoiser`. Photon noise goes through the Anscombe transform.
    patch_size, group_size, window_size, stride : int or sequence of int, optional
        As in :class:`NLRidgeDenoiser`. Step 1 wants more patches than a patch has pixels.
    patch_depth, window_depth, n_iter, strength, outlier_threshold, data_range
        As in :class:`NLRidgeDenoiser`.
    chroma_strength, preserve_peaks, separate_channels
        As in :class:`NLRidgeDenoiser`.
    channel_axis, depth_axis, mosaic, image_shape, backend, n_threads, verbose
        As in :class:`NLRidgeDenoiser`.

    Attributes
    ----------
    noise_model_ : NoiseModel
        What :meth:`fit` learned, if the noise was unknown.

    Examples
    --------
    >>> from skimage import data
    >>> from skridge import GaussianNoise, NLBayesDenoiser
    >>> clean = data.camera()[100:228, 200:328]
    >>> noisy = GaussianNoise(20).sample(clean, random_state=0)
    >>> denoised = NLBayesDenoiser(sigma=20).transform(noisy)
    >>> print((denoised - clean).std() < 9)
    True
    """

    def __init__(
        self,
        sigma: Any = None,
        *,
        noise_model: NoiseModel | str | None = None,
        patch_size: Size = None,
        group_size: Size = None,
        window_size: Size = None,
        stride: Size = None,
        patch_depth: Size = None,
        window_depth: Size = None,
        n_iter: int | None = None,
        strength: float = 1.0,
        chroma_strength: float | None = None,
        preserve_peaks: bool = False,
        separate_channels: bool = False,
        outlier_threshold: float | None = None,
        data_range: float | None = None,
        channel_axis: int | str | None = "auto",
        depth_axis: int | str | None = None,
        mosaic: Any = None,
        image_shape: tuple[int, ...] | None = None,
        backend: str = "auto",
        n_threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.sigma = sigma
        self.noise_model = noise_model
        self.patch_size = patch_size
        self.group_size = group_size
        self.window_size = window_size
        self.stride = stride
        self.patch_depth = patch_depth
        self.window_depth = window_depth
        self.n_iter = n_iter
        self.strength = strength
        self.chroma_strength = chroma_strength
        self.preserve_peaks = preserve_peaks
        self.separate_channels = separate_channels
        self.outlier_threshold = outlier_threshold
        self.data_range = data_range
        self.channel_axis = channel_axis
        self.depth_axis = depth_axis
        self.mosaic = mosaic
        self.image_shape = image_shape
        self.backend = backend
        self.n_threads = n_threads
        self.verbose = verbose

    def _method(self) -> tuple[GroupFilter, str]:
        return BAYES, "nl-bayes"


class BM3DDenoiser(Denoiser):
    """Denoise images by shrinking each group of similar patches in a 3-D transform (BM3D).

    The method of Dabov, Foi, Katkovnik and Egiazarian (2007), as Herbreteau and Kervrann derive
    it: the two steps of :class:`NLRidgeDenoiser` with another group filter. It shares no code
    with the ``bm3d`` package, and its results differ a little from that one's.

    Parameters
    ----------
    sigma : float or array, optional
        The standard deviation of Gaussian noise, in the image's own units. With neither this nor
        `noise_model`, the noise is estimated.
    noise_model : NoiseModel or str, optional
        As in :class:`NLRidgeDenoiser`. Photon noise goes through the Anscombe transform.
    threshold : float
        Step 1 drops coefficients below this many times sigma. ``2 ** 0.5`` minimises the
        risk's unbiased estimate, but is about 3 dB worse than the default.
    patch_size, group_size, window_size, stride : int or sequence of int, optional
        As in :class:`NLRidgeDenoiser`. By default they follow the noise level.
    patch_depth, window_depth, n_iter, strength, outlier_threshold, data_range
        As in :class:`NLRidgeDenoiser`.
    chroma_strength, preserve_peaks, separate_channels
        As in :class:`NLRidgeDenoiser`.
    channel_axis, depth_axis, mosaic, image_shape, backend, n_threads, verbose
        As in :class:`NLRidgeDenoiser`.

    Attributes
    ----------
    noise_model_ : NoiseModel
        What :meth:`fit` learned, if the noise was unknown.

    Examples
    --------
    >>> from skimage import data
    >>> from skridge import GaussianNoise, BM3DDenoiser
    >>> clean = data.camera()[100:228, 200:328]
    >>> noisy = GaussianNoise(20).sample(clean, random_state=0)
    >>> denoised = BM3DDenoiser(sigma=20).transform(noisy)
    >>> print((denoised - clean).std() < 9)
    True
    """

    def __init__(
        self,
        sigma: Any = None,
        *,
        noise_model: NoiseModel | str | None = None,
        threshold: float = 2.7,
        patch_size: Size = None,
        group_size: Size = None,
        window_size: Size = None,
        stride: Size = None,
        patch_depth: Size = None,
        window_depth: Size = None,
        n_iter: int | None = None,
        strength: float = 1.0,
        chroma_strength: float | None = None,
        preserve_peaks: bool = False,
        separate_channels: bool = False,
        outlier_threshold: float | None = None,
        data_range: float | None = None,
        channel_axis: int | str | None = "auto",
        depth_axis: int | str | None = None,
        mosaic: Any = None,
        image_shape: tuple[int, ...] | None = None,
        backend: str = "auto",
        n_threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.sigma = sigma
        self.noise_model = noise_model
        self.threshold = threshold
        self.patch_size = patch_size
        self.group_size = group_size
        self.window_size = window_size
        self.stride = stride
        self.patch_depth = patch_depth
        self.window_depth = window_depth
        self.n_iter = n_iter
        self.strength = strength
        self.chroma_strength = chroma_strength
        self.preserve_peaks = preserve_peaks
        self.separate_channels = separate_channels
        self.outlier_threshold = outlier_threshold
        self.data_range = data_range
        self.channel_axis = channel_axis
        self.depth_axis = depth_axis
        self.mosaic = mosaic
        self.image_shape = image_shape
        self.backend = backend
        self.n_threads = n_threads
        self.verbose = verbose

    def _method(self) -> tuple[GroupFilter, str]:
        threshold = _settings.positive("threshold", self.threshold, or_zero=True)
        return ShrinkageFilter(threshold), "bm3d"
