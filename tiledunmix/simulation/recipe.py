"""What a simulated scene is made of."""

import math
from dataclasses import dataclass

import numpy as np
from affine import Affine

from tiledunmix.errors import InputError
from tiledunmix.simulation.materials import FIRST_WAVELENGTH, LAST_WAVELENGTH, MATERIALS, material_spectrum

DEFAULT_ENDMEMBERS, DEFAULT_BANDS = 4, 200
DEFAULT_RARE_SHARE = 0.002
DEFAULT_FIELD_SIZE = 6.0
NODATA = -9999.0
MOST_COLUMNS = 100_000  # a whole row is held in memory
UTM_ZONE = 11
CRS = f"EPSG:{32600 + UTM_ZONE}"
PIXEL_SIZE = 5.0
ORIGIN = (400_000.0, 3_800_000.0)


@dataclass(frozen=True)
class Materials:
    names: tuple[str, ...]
    spectra: np.ndarray  # (endmember, band)
    wavelength: np.ndarray | None = None  # nm


def built_in_materials(
    count: int = DEFAULT_ENDMEMBERS, bands: int = DEFAULT_BANDS, select: tuple[str, ...] = ()
) -> Materials:
    """The named built-in materials, or else the first `count` of them."""
    if not 2 <= (len(select) or count) <= len(MATERIALS):
        raise InputError(f"A simulated scene holds 2 to {len(MATERIALS)} materials; ask for that many.")
    names = select or tuple(MATERIALS)[:count]
    for name in names:
        if name not in MATERIALS:
            raise InputError(f"No built-in material is named {name!r}. Choose from: {', '.join(MATERIALS)}.")
    wavelength = np.linspace(FIRST_WAVELENGTH, LAST_WAVELENGTH, bands).round(3)
    return Materials(names, np.array([material_spectrum(name, wavelength) for name in names]), wavelength)


@dataclass(frozen=True)
class Recipe:
    height: int = 120
    width: int = 160
    abundances: str = "sparse"  # patches with exact zeros, or independent "dirichlet" pixels
    concentration: float = 1.0  # of the Dirichlet distribution
    max_abundance: float = 1.0  # Dirichlet pixels purer than this are drawn again
    brightness_sd: float = 0.1
    # Brightness in smooth patches, as under relief. No method can tell a material that happens to lie in
    # shade from a darker one, so the truth is then recovered only up to each material's scale.
    shading: bool = False
    snr: float = 35.0  # dB: mean signal power over white noise power
    rotation: float = 0.0  # degrees, anticlockwise
    margin: float = 0.0  # share of each row that is nodata
    seed: int = 0
    variation: float = 0.0  # degrees (rms) between a material's spectrum in one place and its true mean
    rare: int = 0  # this many of the materials, the last ones, lie only in small spots
    rare_share: float = DEFAULT_RARE_SHARE  # of the pixels, for each rare material
    field_size: float | None = None  # pixels along the side of a mean field, in a landscape

    def __post_init__(self) -> None:
        rules = [
            (self.height >= 1, "--height must be at least 1"),
            (1 <= self.width <= MOST_COLUMNS, f"--width must lie between 1 and {MOST_COLUMNS:,}"),
            (self.abundances in ("sparse", "dirichlet"), "--abundances must be sparse or dirichlet"),
            (0 < self.concentration < math.inf, "--concentration must be a positive number"),
            (0 < self.max_abundance <= 1, "--max-abundance must lie above 0 and be at most 1"),
            (
                self.abundances == "dirichlet" or self.max_abundance == self.concentration == 1,
                "--max-abundance and --concentration need --abundances dirichlet",
            ),
            (0 <= self.brightness_sd <= 0.5, "--brightness-sd must lie between 0 and 0.5"),
            (self.snr >= -20, "--snr must be at least -20 dB; inf gives no noise"),
            (-180 < self.rotation < 180, "--rotation must lie strictly between -180 and 180 degrees"),
            (0 <= self.margin < 1, "--margin must be at least 0 and below 1"),
            (0 <= self.variation <= 10, "--variation must lie between 0 and 10 degrees"),
            (self.rare >= 0, "--rare must not be negative"),
            (0 < self.rare_share <= 0.05, "--rare-share must lie above 0 and be at most 0.05"),
            (self.rare or self.rare_share == DEFAULT_RARE_SHARE, "--rare-share needs --rare"),
            (
                self.field_size is None or 1 <= self.field_size < math.inf,
                "--field-size must be a number of pixels, at least 1",
            ),
            (self.seed >= 0, "--seed must not be negative"),
        ]
        for holds, rule in rules:
            if not holds:
                raise InputError(f"{rule}.")

    def random(self, *key: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=key)))

    def common(self, count: int) -> int:
        """How many of `count` materials are not rare."""
        if count <= self.rare:
            raise InputError(f"--rare must leave a common material among the {count}. Raise -n.")
        return count - self.rare

    def noise_sd(self, signal_power: float) -> float:
        return float(np.sqrt(signal_power * 10 ** (-self.snr / 10)))

    def swath(self, row: int) -> tuple[int, int]:
        """Where a row's data start and stop. They drift sideways, as an orthorectified flight line does."""
        empty = min(round(self.margin * self.width), self.width - 1)
        left = round(empty * (0.5 + 0.5 * np.sin(2 * np.pi * row / self.height)))
        return left, left + self.width - empty

    @property
    def transform(self) -> Affine:
        cosine, sine = (PIXEL_SIZE * value for value in Affine.rotation(self.rotation).column_vectors[0])
        return Affine(cosine, sine, ORIGIN[0], sine, -cosine, ORIGIN[1])
