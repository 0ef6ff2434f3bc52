"""RRLbS as an estimator in scikit-learn's manner. It does not need scikit-learn."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Array
from ..fitting.endmembers import fit_endmembers, sample_for_method
from ..io.decoder import Decoder
from ..io.open import open_scenes
from ..jobs.unmix import parse_endmember_count
from ..mapping import ESTIMATE_VALUES
from ..model.model import Model
from ..notices import InputError, OptionError
from ..options import Options
from ..runtime import start_runner
from .calling import monitor_for

#: A table of pixels is laid out in rows of this length, since a scene's sides are limited.
_ROW_LENGTH = 100_000


class NotFitted(OptionError, AttributeError):
    """The estimator is used before `fit`."""


def _checked(pixels: Any) -> Array:
    values = (
        np.ma.filled(pixels.astype(float), np.nan) if np.ma.isMA(pixels) else np.asarray(pixels)
    )
    if values.ndim not in (2, 3) or values.dtype.kind not in "iuf" or not values.size:
        raise InputError(
            f"X is {values.dtype} of shape {values.shape}. Pass numbers as (pixels, bands) or as "
            "(rows, columns, bands)."
        )
    return values


def _as_cube(pixels: Array) -> Array:
    if pixels.ndim == 3 or len(pixels) <= _ROW_LENGTH:
        return pixels if pixels.ndim == 3 else pixels[None]
    padding = np.full((-len(pixels) % _ROW_LENGTH, pixels.shape[1]), np.nan, np.float32)
    return np.vstack([pixels, padding]).reshape(-1, _ROW_LENGTH, pixels.shape[1])


class RRLbS:
    """Blind unmixing of plain arrays, with `fit` and `transform`.

    It is `rrlbs.unmix` without files or coordinates, and scikit-learn can clone it and put it in a
    pipeline. `X` is (pixels, bands) or (rows, columns, bands). The second lets the fit see each
    pixel's neighbours.

    Parameters
    ----------
    n_endmembers : int or 'auto', default 'auto'
        How many materials to find.
    sparsity : float, optional
        The penalty's weight λ. Set from the data if not given.
    max_iterations : int, default 1000
        Stop after this many iterations.
    tolerance : float, default 1e-4
        Stop once the objective changes by less than this share in an iteration.
    random_state : int, optional
        The seed. None is 0, so a fit is always repeatable.

    Attributes
    ----------
    components_ : ndarray of shape (n_endmembers, bands)
        The endmembers, brightest first. NaN in a band that was left out.
    n_features_in_ : int
        The number of bands.
    n_iter_ : int
        The iterations of the descent.

    Examples
    --------
    >>> import numpy as np, rrlbs
    >>> rng = np.random.default_rng(0)
    >>> spectra, fractions = rng.random((3, 30)), rng.dirichlet([0.2] * 3, 500)
    >>> estimator = rrlbs.RRLbS(n_endmembers=3).fit(fractions @ spectra)
    >>> estimator.components_.shape, estimator.transform(fractions @ spectra).shape
    ((3, 30), (500, 3))
    """

    def __init__(
        self,
        n_endmembers: int | str = "auto",
        *,
        sparsity: float | None = None,
        max_iterations: int = 1000,
        tolerance: float = 1e-4,
        random_state: int | None = None,
    ) -> None:
        self.n_endmembers = n_endmembers
        self.sparsity = sparsity
        self.max_iterations = max_iterations
        self.tolerance = tolerance
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> RRLbS:
        """Find the endmembers of `X`, and return the estimator. `y` is ignored."""
        options = Options(
            sparsity=self.sparsity,
            max_iterations=self.max_iterations,
            tolerance=self.tolerance,
            seed=self.random_state or 0,
        )
        count, monitor = parse_endmember_count(self.n_endmembers), monitor_for()
        cube = xr.DataArray(_as_cube(_checked(X)), dims=("y", "x", "band"))
        with (
            open_scenes([cube], options, monitor) as scenes,
            start_runner(options, monitor) as workers,
        ):
            self._model: Model = fit_endmembers(sample_for_method(scenes, workers), count, workers)
        monitor.pass_on(self._model.warnings)
        self.components_: Array = self._model.materials.endmembers.T
        self.n_features_in_: int = cube.shape[2]
        self.n_iter_: int = self._model.diagnostics.resolved["iterations"]
        return self

    def _fitted(self) -> Model:
        if not self.__sklearn_is_fitted__():
            raise NotFitted("This RRLbS is not fitted yet. Call fit first.")
        return self._model

    def transform(self, X: Any) -> Array:
        """Return the fractions, in the shape of `X` with the endmembers in place of the bands.

        They sum to 1, and are NaN for a pixel that lacks data.
        """
        model, pixels = self._fitted(), _checked(X)
        if pixels.shape[-1] != self.n_features_in_:
            raise InputError(
                f"X has {pixels.shape[-1]} bands, and the estimator was fitted on "
                f"{self.n_features_in_}. The bands must be the last axis."
            )
        decoder = Decoder(model.materials.used, model.gain, 0 * model.gain, ())
        table = pixels.reshape(-1, pixels.shape[-1])
        fractions = np.full((len(table), len(self.components_)), np.nan, np.float32)
        step = max(ESTIMATE_VALUES // table.shape[1], 1)
        for start in range(0, len(table), step):
            stored = table[start : start + step].T
            spectra, valid = decoder(stored, np.ones(stored.shape[1], bool))
            fractions[start : start + step][valid] = model.fractions(spectra[:, valid]).T
        return fractions.reshape(*pixels.shape[:-1], -1)

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """Find the endmembers of `X`, and return its fractions."""
        return self.fit(X).transform(X)

    def inverse_transform(self, X: Any) -> Array:
        """Return the spectra that these fractions mix to, at the endmembers' own brightness."""
        return np.asarray(X) @ self._fitted().materials.endmembers.T

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the endmembers' names."""
        return np.array(self._fitted().materials.names, object)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> RRLbS:
        """Change some of the constructor's arguments, and return the estimator."""
        known = self.get_params()
        for name in sorted(params.keys() - known.keys()):
            raise OptionError(f"RRLbS has no parameter {name}. Choose from: {', '.join(known)}.")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        defaults = RRLbS().get_params()
        changed = (f"{k}={v!r}" for k, v in self.get_params().items() if v != defaults.get(k))
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "components_")

    def __sklearn_tags__(self) -> Any:
        # Only scikit-learn calls this, from its version 1.6.
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            transformer_tags=TransformerTags(preserves_dtype=["float32"]),
            input_tags=InputTags(allow_nan=True, three_d_array=True),
        )
