"""The experiment of Dobigeon, Moussaoui, Coulon, Tourneret and Hero (2009): three regions at 15 dB.

    tiledunmix simulate stand-ins.hdr --bands 413 --select concrete --select grass --select 'roof tile'
    python examples/paper_experiment.py stand-ins_truth/endmembers.csv

The paper's concrete, grass and brick spectra are not shipped. Give any CSV that ends in three spectra.
"""

import sys

import numpy as np
import pandas as pd

import tiledunmix

# The paper's means and variances of the three abundances in each region.
MEANS = [(0.60, 0.20, 0.20), (0.25, 0.50, 0.25), (0.25, 0.15, 0.60)]
VARIANCES = [(0.01, 0.02, 0.01), (0.01, 0.01, 0.02), (0.02, 0.005, 0.02)]
SNR = 15

random = np.random.default_rng(0)
table = pd.read_csv(sys.argv[1]).iloc[:, -3:]
spectra = table.to_numpy().T


def region(rows, mean, variance):
    """A Gaussian truncated to the simplex, in which the third abundance follows from the others."""
    draws = random.normal(mean, np.sqrt(variance), (rows * 1000, 3))
    draws[:, 2] = 1 - draws[:, 0] - draws[:, 1]
    return draws[(draws >= 0).all(axis=1)][: rows * 100].reshape(rows, 100, 3)


abundances = np.concatenate(list(map(region, (34, 33, 33), MEANS, VARIANCES)))
signal = abundances @ spectra
cube = signal + random.normal(0, np.sqrt(np.mean(signal**2) / 10 ** (SNR / 10)), signal.shape)

result = tiledunmix.unmix(cube, 3, model="paper", subspace="pca", start="nfindr")

found = result.spectra.values
cosines = spectra @ found.T / np.outer(np.linalg.norm(spectra, axis=1), np.linalg.norm(found, axis=1))
for number, (name, nearest) in enumerate(zip(table, cosines.argmax(axis=1), strict=True)):
    angle = np.degrees(np.arccos(cosines[number, nearest]))
    rmse = np.sqrt(np.mean((result.abundance.values[nearest] - abundances[..., number]) ** 2))
    print(f"{name}: {angle:.2f} degrees, abundance RMSE {rmse:.3f}")
print("Converged:", result.attrs["converged"])
