"""The scenes of the accuracy benchmark with their truth, and how an estimate is scored against it."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.raw
import shapely

import tiledunmix
from tiledunmix.model.angles import angles, match
from tiledunmix.simulation import simulate

SIDE = 100
# The paper's means and variances of the first two abundances in its three regions.
REGIONS = [((0.60, 0.20), (0.01, 0.02)), ((0.25, 0.50), (0.01, 0.01)), ((0.25, 0.15), (0.02, 0.005))]
INTERVAL_TOLERANCE = 0.001
# True zeros are easy to cover, so abundances above this are also scored by themselves.
PRESENT = 0.02


@dataclass(frozen=True)
class Scene:
    cube: np.ndarray  # (y, x, band)
    spectra: np.ndarray  # (endmember, band)
    abundances: np.ndarray | None  # (endmember, pixel)
    # Whether the abundances are shares of spectra of unit length.
    normalised: bool = False

    @property
    def values(self) -> np.ndarray:
        return self.cube.reshape(-1, self.cube.shape[-1]).T


def real_scene(data: Path, name: str) -> Scene:
    reference = np.load(data / "scenes" / f"{name}_reference.npz")
    cube = tiledunmix.open_cube(data / "scenes" / f"{name}.hdr")
    abundances = reference.get("abundances")
    abundances = None if abundances is None else abundances.reshape(-1, len(reference["endmembers"])).T
    return Scene(cube.values, reference["endmembers"][:, cube.band.values], abundances, name != "moffett")


def area_error(
    data: Path, scene: Scene, spectra: np.ndarray, abundances: np.ndarray, name: str = "hysu"
) -> float:
    """On HySU: the mean absolute error, in pixels, of five materials' areas in five regions."""
    reference = np.load(data / "scenes" / f"{name}_reference.npz")
    targets = abundances[match(spectra, scene.spectra)][:-1].reshape(5, *scene.cube.shape[:2])
    areas = [targets[:, reference["regions"] == region].sum(axis=1) for region in range(1, 6)]
    return float(np.abs(areas - reference["areas"]).mean())


def _liquids(data: Path) -> Scene:
    table, volume = (
        pd.read_csv(data / "tables" / f"liquids_{part}.csv", index_col=0).values
        for part in ("spectra", "volume")
    )
    return Scene(table[:, None], np.array([table[own == 1].mean(axis=0) for own in volume.T]), volume.T)


def _potsdam(data: Path) -> Scene:
    """Its one row of abundances is the vegetation at 200 points, and NaN elsewhere."""
    cube = tiledunmix.open_cube(sorted((data / "formats" / "enmap_potsdam").glob("*.tif")))
    *_, points, (vegetation,) = pyogrio.raw.read(data / "scenes" / "potsdam_vegetation.gpkg")
    x, y = shapely.get_coordinates(shapely.from_wkb(points)).T
    truth = np.full(cube.shape[:2], np.nan)
    truth[abs(cube.y.values[:, None] - y).argmin(axis=0), abs(cube.x.values[:, None] - x).argmin(axis=0)] = (
        vegetation
    )
    return Scene(cube.values, np.empty((0, cube.shape[-1])), truth.reshape(1, -1))


def _volume_error(data: Path, scene: Scene, spectra: np.ndarray, abundances: np.ndarray) -> float:
    """error of the shares of volume"""
    return np.abs(abundances[match(spectra, scene.spectra)].reshape(3, -1) - scene.abundances).mean()


def _vegetation_error(data: Path, scene: Scene, spectra: np.ndarray, abundances: np.ndarray) -> float:
    """error of vegetation, by the best sum of endmembers"""
    sums = np.array(list(itertools.product((0, 1), repeat=len(spectra)))) @ abundances.reshape(
        len(spectra), -1
    )
    return np.nanmean(np.abs(sums - scene.abundances), axis=1).min()


def _wide_area_error(data: Path, scene: Scene, spectra: np.ndarray, abundances: np.ndarray) -> float:
    """area error"""
    return area_error(data, scene, spectra, abundances, "hysu_wide")


# Each scene's maker, count and score.
MEASURED = {
    "liquids, `-n 3`": (_liquids, 3, _volume_error),
    "Potsdam, `-n 4`": (_potsdam, 4, _vegetation_error),
    "HySU with its surroundings, `-n 6`": (lambda data: real_scene(data, "hysu_wide"), 6, _wide_area_error),
}


def varying_scene(seed: int, spectra: np.ndarray | None = None) -> Scene:
    """Four materials that vary by 3 degrees, and a fifth in 0.2% of the pixels."""
    scene = simulate(5, spectra=spectra, height=SIDE, width=SIDE, variation=3, rare=1, seed=seed)
    return Scene(scene.cube, scene.spectra, scene.abundances.reshape(-1, 5).T)


def usgs_spectra(data: Path, count: int, rng: np.random.Generator) -> np.ndarray:
    """Random spectra at least 8 degrees apart."""
    library = np.load(data / "libraries" / "usgs224.npz")
    chosen = []
    for spectrum in rng.permutation(library["spectra"][:, np.argsort(library["wavelength"])]):
        if len(chosen) < count and all(angles(spectrum, other) >= 8 for other in chosen):
            chosen.append(spectrum)
    return np.array(chosen, float)


def _mix(spectra, abundances, snr, rng, brightness_sd=0.0, noise_shape=1.0) -> Scene:
    abundances = abundances[: SIDE * SIDE]
    signal = abundances @ spectra * rng.normal(1, brightness_sd, (SIDE * SIDE, 1))
    variance = np.mean(signal**2) / 10 ** (snr / 10) * noise_shape / np.mean(noise_shape)
    cube = signal + rng.normal(size=signal.shape) * np.sqrt(variance)
    return Scene(cube.reshape(SIDE, SIDE, -1).astype(np.float32), spectra, abundances.T)


def simulated_scene(data: Path, kind: str, count: int, snr: float, seed: int) -> Scene:
    """`kind` is "no pure" (uniform, none above 0.8), "dirichlet" (0.25) or "zeros" (with brightness)."""
    rng = np.random.default_rng([seed, count, int(snr)])
    spectra = usgs_spectra(data, count, rng)
    shares = rng.dirichlet(np.full(count, 0.25 if kind == "dirichlet" else 1.0), 3 * SIDE * SIDE)
    if kind == "no pure":
        shares = shares[shares.max(axis=1) <= 0.8]
    if kind == "zeros":
        shares *= rng.random(shares.shape) < min(0.45, 2.5 / count)
        shares = shares[shares.any(axis=1)]
    shares /= shares.sum(axis=1, keepdims=True)
    return _mix(spectra, shares, snr, rng, 0.1 * (kind == "zeros"))


def paper_scene(data: Path, count: int, snr: float, seed: int, shaped_noise: bool = False) -> Scene:
    """The paper does not describe its scene of five materials: ours adds two USGS spectra, a region each."""
    rng = np.random.default_rng([seed, count, int(snr)])
    spectra = np.loadtxt(data / "libraries" / "paper_materials.csv", delimiter=",", skiprows=1)[:, 1:].T
    bands = np.arange(spectra.shape[1])
    regions = REGIONS
    if count == 5:
        more = usgs_spectra(data, 2, np.random.default_rng(0))
        places = np.linspace(0, bands[-1], more.shape[1])
        spectra = np.vstack([spectra, [np.interp(bands, places, spectrum) for spectrum in more]])
        regions = [(mean[:-1], 0.01) for mean in 0.1 + 0.5 * np.eye(count)]
    shares = []
    for mean, variance in regions:
        drawn = rng.normal(mean, np.sqrt(variance), (SIDE * SIDE, count - 1))
        drawn = np.column_stack([drawn, 1 - drawn.sum(axis=1)])
        shares.append(drawn[(drawn >= 0).all(axis=1)][: SIDE * SIDE // count + 1])
    shape = np.exp(-0.5 * ((bands - bands.size / 2) / 50) ** 2) if shaped_noise else 1.0
    return _mix(spectra, np.vstack(shares), snr, rng, noise_shape=shape)


def errors(scene: Scene, spectra: np.ndarray, abundances: np.ndarray) -> dict[str, np.ndarray]:
    """By material, in the truth's order: angle in degrees, and the paper's two summed squared errors."""
    order = match(spectra, scene.spectra)
    spectra, abundances = spectra[order], abundances[order].reshape(len(order), -1)
    if scene.normalised:
        abundances = abundances * np.linalg.norm(spectra, axis=1, keepdims=True)
        abundances = abundances / abundances.sum(axis=0)
    squares = (abundances - scene.abundances) ** 2
    return {
        "angle": angles(spectra, scene.spectra),
        "mse": ((spectra - scene.spectra) ** 2).sum(axis=1),
        "gmse": squares.sum(axis=1),
        "rmse": np.sqrt(squares.mean()),
    }


def coverage(scene: Scene, result) -> tuple[float, float, float]:
    """The shares inside their 90% intervals: of true abundances, of those present, and of true spectra."""
    result = result.isel(endmember=match(result.spectra.values, scene.spectra))
    truth = scene.abundances.reshape(result.abundance.shape)
    above = truth >= result.abundance_lower.values - INTERVAL_TOLERANCE
    below = truth <= result.abundance_upper.values + INTERVAL_TOLERANCE
    spectra = np.abs(result.spectra.values - scene.spectra) <= 1.645 * result.spectra_sd.values
    inside = above & below
    return float(inside.mean()), float(inside[truth > PRESENT].mean()), float(spectra.mean())
