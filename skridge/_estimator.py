"""The scikit-learn shell that the three denoisers share. It holds no numerics."""

import math
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin

from . import _arrays, _images, _parameters, _scoring
from ._base import Parametrised
from ._filters.base import GroupFilter
from ._job import Job, learn_noise
from ._noise.models import NoiseModel
from ._plan import Method, check_noise, is_known
from ._presets import Choices


class Denoiser(TransformerMixin, Parametrised, ABC):
    """Subclasses list their parameters, and name a group filter and a table of sizes."""

    sigma: Any
    noise_model: Any
    n_iter: int | None
    data_range: float | None
    channel_axis: int | str | None
    image_shape: tuple[int, ...] | None
    backend: str
    n_threads: int | None
    verbose: bool

    noise_model_: NoiseModel

    @abstractmethod
    def _filter_and_table(self) -> tuple[GroupFilter, str]: ...

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters and, if the noise is unknown, learn it from all of `X`.

        Parameters
        ----------
        X : array or list of arrays
            Noisy images from one instrument. They do not fix the size of later ones.
        y : ignored
            Clean images serve only for scoring.

        Returns
        -------
        self
        """
        job, images = self._job(), self._read(X)
        for stack in images.stacks:
            job.for_stack(stack)
        for name in "noise_model_", "n_features_in_", "feature_names_in_":
            self.__dict__.pop(name, None)
        if not is_known(job.noise):
            self.noise_model_ = learn_noise(job.noise, images)
        if self.image_shape is not None:
            self.n_features_in_ = math.prod(self.image_shape)
            columns = list(getattr(X, "columns", []))
            if columns and all(isinstance(column, str) for column in columns):
                self.feature_names_in_ = np.array(columns, dtype=object)
        return self

    def transform(self, X: Any) -> Any:
        """Denoise images. This needs no :meth:`fit`.

        Parameters
        ----------
        X : array or list of arrays
            One image, a stack, or a list of images of any sizes, as NumPy, CuPy, PyTorch or Dask
            arrays. Masked, NaN and infinite pixels count as missing. `X` is never modified.

        Returns
        -------
        array or list of arrays
            In the shape, container and units of `X`, and not clipped. float64 for float64 and
            for 32- and 64-bit integers, else float32. Lazy if `X` is.
        """
        job, images = self._fitted_job(), self._read(X)
        names = getattr(self, "feature_names_in_", None)
        if names is not None and not np.array_equal(getattr(X, "columns", names), names):
            raise ValueError("The feature names should match those that were passed during fit.")
        for stack in images.stacks:
            job.for_stack(stack)
        results = []
        with job.showing_progress(images) as reporting:
            for stack in images.stacks:
                if _arrays.is_lazy(stack.frames):
                    from ._dask import transform_lazily

                    results.append(stack.restore(transform_lazily(job, stack)))
                else:
                    results.append(stack.restore(reporting.transform(stack)))
        return images.restore(results)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean PSNR of the denoised images, in dB.

        Parameters
        ----------
        X : array or list of arrays
            Noisy images.
        y : array or list of arrays, optional
            The clean images. Without them the PSNR is estimated by Monte-Carlo SURE, which
            denoises twice and trusts the noise model: it compares settings under one model, and
            cannot choose between noise levels.

        Returns
        -------
        float
            Always finite. The peak is ``data_range``, or else each image's range: that of `y`
            or, without `y`, one read from `X`.
        """
        job = self._fitted_job()
        if y is None:
            return _scoring.estimated_psnr(job, self._read(X))
        _scoring.check_shapes(X, y)
        return _scoring.mean_psnr(
            self._read(self.transform(X)), self._read(y), job.method.data_range
        )

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of flattened images: each keeps its name. This needs ``image_shape``.

        Parameters
        ----------
        input_features : sequence of str, optional
            The columns' names; by default those seen in :meth:`fit`, or ``x0``, ``x1``, ...

        Returns
        -------
        ndarray of str
        """
        shape = _parameters.image_shape(self.image_shape)
        fitted = getattr(self, "feature_names_in_", None)
        names = fitted if input_features is None else np.asarray(input_features, dtype=object)
        if shape is None:
            if names is None:
                raise ValueError("Only flattened images have feature names. Set image_shape.")
            return names
        if names is None:
            return np.array([f"x{i}" for i in range(math.prod(shape))], dtype=object)
        if fitted is not None and not np.array_equal(names, fitted):
            raise ValueError("input_features is not equal to feature_names_in_.")
        if len(names) != math.prod(shape):
            raise ValueError(
                f"input_features should have length equal to the {math.prod(shape)} pixels of "
                f"image_shape; got {len(names)}."
            )
        return names

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _read(self, X: Any) -> _images.Images:
        axis = _parameters.channel_axis(self.channel_axis)
        return _images.read(X, axis, _parameters.image_shape(self.image_shape))

    def _job(self) -> Job:
        """Check every parameter."""
        p = _parameters
        patch, group, window, stride = (p.sizes(name, getattr(self, name)) for name in p.LIMITS)
        most = p.MOST_ITERATIONS
        n_iter = None if self.n_iter is None else p.integer("n_iter", self.n_iter, 0, most)
        choices = Choices(patch, group, window, stride, n_iter)
        data_range = None if self.data_range is None else p.positive("data_range", self.data_range)
        method = Method(type(self).__name__, *self._filter_and_table(), choices, data_range)
        noise = p.noise_model(self.sigma, self.noise_model)
        check_noise(method, noise)
        n_threads = None if self.n_threads is None else p.integer("n_threads", self.n_threads, 1)
        if not isinstance(self.verbose, int | np.integer | np.bool_):
            raise TypeError(f"verbose must be True or False; got {self.verbose!r}.")
        if p.option("backend", self.backend, ["auto", "numpy", "cupy"]) == "cupy":
            _arrays.require_cupy()
        return Job(method, noise, self.backend, n_threads, bool(self.verbose))

    def _fitted_job(self) -> Job:
        job = self._job()
        if is_known(job.noise) or not hasattr(self, "noise_model_"):
            return job
        return job._replace(noise=self.noise_model_)
