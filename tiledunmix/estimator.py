"""`Unmixer`, for scikit-learn."""

import warnings
from typing import Any

import numpy as np

from tiledunmix.errors import InputError, UnmixingWarning
from tiledunmix.model.mixing import Mixing
from tiledunmix.pipeline.like import Like
from tiledunmix.pipeline.local import LocalFit
from tiledunmix.readers import open_scene
from tiledunmix.readers.library.in_memory import bands_in_headings
from tiledunmix.settings import Settings

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import _check_feature_names_in, check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "Unmixer needs scikit-learn 1.6 or later: pip install 'tiledunmix[sklearn]'. "
        "tiledunmix.unmix takes tables without it."
    ) from error

_FLOATS = [np.float64, np.float32]


class Unmixer(TransformerMixin, BaseEstimator):
    """Unmix (sample, band) spectra into (sample, endmember) fractions, which sum to one.

    The parameters are the options of `tiledunmix run`, and `random_state` replaces `seed`. Wavelengths,
    which a library on other bands needs, come from `wavelengths` or from the columns of a DataFrame.

    After `fit`, `components_` holds the spectra as (endmember, band), and `endmember_names_` their names.
    """

    def __init__(
        self,
        n_endmembers: int | str = "auto",
        *,
        model: str = "auto",
        subspace: str | None = None,
        start: str = "auto",
        mixing: str | None = None,
        angles: tuple[float, float] | None = None,
        library: Any = None,
        classes: str | None = None,
        select: Any = None,
        library_sd: float | None = None,
        fix_endmembers: bool = False,
        like: Any = None,
        name_from: Any = None,
        scale: float | None = None,
        wavelengths: Any = None,
        exclude: Any = None,
        chains: int | None = None,
        sample_size: int | None = None,
        burn_in: int | None = None,
        sweeps: int | None = None,
        seed: int = 0,
        random_state: Any = None,
    ) -> None:
        self.__dict__.update({name: value for name, value in locals().items() if name != "self"})

    def fit(self, X: Any, y: Any = None) -> "Unmixer":
        """Learn the endmembers and the error from the rows of `X`. `y` is ignored."""
        values = validate_data(self, X, dtype=_FLOATS, ensure_min_features=2)
        options = self.get_params(deep=False)
        if (state := options.pop("random_state")) is not None:
            is_number = isinstance(state, int | np.integer)
            options["seed"] = state if is_number else check_random_state(state).randint(2**31)
        settings = Settings.from_options(**options)
        self._scale = settings.reading.scale or 1.0
        table = bands_in_headings(values, X.columns) if hasattr(X, "columns") else values
        self._columns = list(X.columns) if getattr(table, "wavelength", None) is not None else None
        like = None if settings.like is None else Like.of(settings.like)
        scene = open_scene(table, settings.reading, wanted=like.bands.wanted if like else None)
        try:
            self._fit = LocalFit.reused(like, scene, settings) if like else LocalFit.learned(scene, settings)
        except InputError as error:
            raise InputError(
                f"{error} (X has n_samples={len(values)}, n_features={values.shape[1]}.)"
            ) from None
        for text in (*scene.description["warnings"], *self._fit.warnings):
            warnings.warn(text, UnmixingWarning, stacklevel=2)
        self.bands_used_, self.endmember_names_ = scene.bands, np.array(self._fit.fit.names, object)
        self.n_components_ = len(self.endmember_names_)
        self.components_ = self._on_all_bands(values)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The posterior mean fractions. Nothing is learned, so each row's are the same in any batch."""
        (fractions,) = self._summaries(X, "abundance")
        return np.asarray(fractions / fractions.sum(axis=1, keepdims=True))

    def transform_interval(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper ends of the fractions' 90% credible intervals."""
        lower, upper = self._summaries(X, "abundance_lower", "abundance_upper")
        return lower, upper

    def transform_sd(self, X: Any) -> np.ndarray:
        """The posterior deviations of the fractions."""
        return self._summaries(X, "abundance_sd")[0]

    def inverse_transform(self, X: Any) -> np.ndarray:
        """The spectra that these fractions make under the mixing law, at the endmembers' own brightness."""
        check_is_fitted(self)
        fractions = check_array(X, dtype=_FLOATS)
        if fractions.shape[1] != self.n_components_:
            raise InputError(f"X has {fractions.shape[1]} columns, for {self.n_components_} endmembers.")
        mixing, mixed = self._mixing, fractions.T
        for calibration in reversed(getattr(self._fit.fit.sampler, "calibrations", ())):
            mixed = calibration.inverse().fractions(mixed)
        return mixing.from_linear(mixed.T @ mixing.to_linear(self.components_)).astype(fractions.dtype)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the endmembers."""
        check_is_fitted(self)
        _check_feature_names_in(self, input_features)
        return self.endmember_names_.copy()

    def _summaries(self, X: Any, *names: str) -> list[np.ndarray]:
        check_is_fitted(self)
        values = validate_data(self, X, dtype=_FLOATS, reset=False)
        # scikit-learn compares only headings that are text.
        if self._columns and list(getattr(X, "columns", self._columns)) != self._columns:
            raise InputError("X has other wavelengths than in fit. Give the same columns, in the same order.")
        maps = self._maps(values)
        return [maps[name].T.astype(values.dtype) for name in names]

    def _maps(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return self._fit.maps(values[:, self.bands_used_] / self._scale)

    @property
    def _mixing(self) -> Mixing:
        """In the units of `X`."""
        return self._fit.fit.mixing.for_gain(1 / self._scale)

    def _on_all_bands(self, values: np.ndarray) -> np.ndarray:
        """A band that was left out gets the values that best explain it, given the fractions."""
        components, some = np.empty((self.n_components_, values.shape[1])), values[:2000]
        components[:, self.bands_used_] = self._fit.spectra * self._scale
        if (others := np.delete(np.arange(values.shape[1]), self.bands_used_)).size:
            mixing, fractions = self._mixing, self._maps(some)["abundance"]
            solved = np.linalg.lstsq(fractions.T, mixing.to_linear(some[:, others]))[0]
            components[:, others] = mixing.from_linear(solved)
        return components.astype(values.dtype)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
