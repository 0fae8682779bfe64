"""The scikit-learn shell that the three denoisers share. It holds no numerics."""

import copy
import dataclasses
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin

from . import _scoring
from ._input import stacks
from ._method.filter import GroupFilter
from ._noise.models import NoiseModel, is_known, structure
from ._run import Progress, Result, fixed_pattern, run
from ._settings import Probes, Settings, check, check_image_shape
from ._utils.parametrised import Parametrised
from ._utils.warnings import warn

_KEYWORDS = inspect.getfullargspec(check).kwonlyargs


class _TableTransformer(TransformerMixin):
    """scikit-learn wraps this `transform`, to make the data frame that ``set_output`` asks for.

    Only flattened images come this way: no other result is a table.
    """

    _run: Callable[[Any], Result]

    def transform(self, X: Any) -> Any:
        rows = self._run(X).denoised
        return np.array(rows) if hasattr(rows, "columns") else rows


class Denoiser(_TableTransformer, Parametrised, ABC, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Subclasses list their parameters, and name a group filter and a table of sizes."""

    image_shape: tuple[int, ...] | None
    noise_model_: NoiseModel

    @abstractmethod
    def _method(self) -> tuple[GroupFilter, str]: ...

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
        settings = self._settings(fitted=False)
        given = stacks.read(X, settings.layout)
        for stack in given.stacks:
            stack.align(settings.noise)
        for name in "noise_model_", "_fitted_for", "n_features_in_", "feature_names_in_":
            self.__dict__.pop(name, None)
        if not is_known(settings.noise):
            self.noise_model_ = fixed_pattern.completed(settings.noise, given.stacks, settings)
            self._fitted_for = copy.copy(getattr(self, "noise_model", None))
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
            arrays, bare or in a container of xarray, pandas, astropy or pint. Masked, NaN and
            infinite pixels count as missing. `X` is never modified.

        Returns
        -------
        array or list of arrays
            In the shape, container and units of `X`, and not clipped. float64 for float64 and
            for 32- and 64-bit integers, else float32. Lazy if `X` is.
        """
        names = getattr(self, "feature_names_in_", None)
        if names is not None and not np.array_equal(getattr(X, "columns", names), names):
            raise ValueError("The feature names should match those that were passed during fit.")
        may_be_rows = self.image_shape is not None and not stacks.is_list_of_images(X)
        if may_be_rows and stacks.as_array(X).ndim == 2:
            return super().transform(X)
        return self._run(X).denoised

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """:meth:`fit` to `X`, then :meth:`transform` it: all its images share one noise model."""
        return self.fit(X, y).transform(X)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean PSNR of the denoised images, in dB.

        Parameters
        ----------
        X : array or list of arrays
            Noisy images.
        y : array or list of arrays, optional
            The clean images. Without them the PSNR is estimated by Monte-Carlo SURE, which
            denoises twice and trusts the noise model: it compares settings under one model, and
            cannot choose between noise levels. Rician noise and speckle need `y`.
        sample_weight : array of shape (n_images,), optional
            Each image's weight in the mean.

        Returns
        -------
        float
            Always finite. The peak is ``data_range``, or else each image's range: that of `y`
            or, without `y`, one read from `X`.
        """
        settings = self._settings()
        if y is None:
            return _scoring.estimated_psnr(X, settings, sample_weight)
        _scoring.check_shapes(X, y)
        result = self.transform(X)
        return _scoring.mean_psnr(result, y, settings.layout, settings.data_range, sample_weight)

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
        shape = check_image_shape(self.image_shape)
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

    def _run(
        self, X: Any, progress: Progress | None = None, probes: Probes | None = None
    ) -> Result:
        """:meth:`transform` for the command and the plugin, which show progress and the plans.

        With `probes`, the result's standard error takes its place.
        """
        settings = self._settings()
        # What fit chose unasked yields to an image's own uncertainty, and its map suits one size.
        if hasattr(self, "noise_model_") and self._settings(fitted=False).noise is None:
            sigma_map = structure(self.noise_model_).sigma_map
            if any(
                stack.uncertainty is not None
                or (sigma_map is not None and stack.images.shape[-3:-1] != sigma_map.shape[:2])
                for stack in stacks.read(X, settings.layout).stacks
            ):
                settings = self._settings(fitted=False)
        return run(X, settings if probes is None else settings.probing(probes), progress)

    def _settings(self, fitted: bool = True) -> Settings:
        """Check every parameter. With `fitted`, unknown noise is what :meth:`fit` learned."""
        # A subclass with a constructor of its own may lack newer keywords; they keep their default.
        keywords = {name: getattr(self, name) for name in _KEYWORDS if hasattr(self, name)}
        settings = check(*self._method(), **keywords)
        if not fitted or not hasattr(self, "noise_model_") or is_known(settings.noise):
            return settings
        asked = keywords.get("noise_model")
        if getattr(self, "_fitted_for", asked) != asked:  # older pickles do not record it
            warn(
                "noise_model has changed since fit, so each image's noise is estimated anew. Call "
                "fit again to learn one model for all."
            )
            return settings
        return dataclasses.replace(settings, noise=self.noise_model_)
