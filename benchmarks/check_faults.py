"""How many planted faults `gpusix.check` finds, and how many good traces it flags.

Run: python benchmarks/check_faults.py [DATA], where DATA is the folder of reference data.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

import gpusix
from gpusix.core.model import POSITIONS

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.methods.planted import KINDS, plant

SHOTS = ("gathers/desert", "gathers/soft", "gathers/zurich", "fullwave/plain", "fullwave/karst")
RECEIVERS, APART = 6000, 20


def score(name: str, shots: list[xr.DataArray], seed: int) -> None:
    """Spoil one receiver in 20 of the 3C part of `shots`, each repeated on a new spread."""
    random, planted, missed, false, good = np.random.default_rng(seed), Counter(), Counter(), 0, 0
    for shot in shots:
        count = RECEIVERS // len(shots) // shot.sizes["receiver"]
        data = shot.sel(component=["x", "y", "z"]).isel(shot=[0] * count)
        moved = xr.Variable("shot", 1e4 * np.arange(count))
        coords = {n: (moved * (n[-1] == "x") + data[n].variable) for n in POSITIONS}
        data = data.reset_coords(drop=True).assign_coords(shot=range(count), **coords).copy()
        spoilt = []
        for number in range(count):
            for receiver in range(random.integers(1, APART), data.sizes["receiver"], APART):
                kind = KINDS[planted.total() % len(KINDS)]
                planted[kind] += 1
                spoilt.append((kind, number, receiver, plant(data, kind, receiver, random, number)))
        flagged = np.zeros(data.shape[:-1], bool)
        for row in gpusix.check(data, traces=True).dropna(subset="receiver").itertuples():
            flagged[row.shot, row.receiver, "xyz".index(row.components)] = True
        sound = np.ones_like(flagged)
        for kind, number, receiver, rows in spoilt:
            missed[kind] += not flagged[number, receiver, rows].any()
            sound[number, receiver, rows] = False
        false, good = false + (flagged & sound).sum(), good + sound.sum()
    print(
        f"{name}: found {planted.total() - missed.total()} of {planted.total()}, missed "
        f"{dict(+missed)}; flagged {false / good:.2%} of {good:,} good traces"
    )


def main() -> None:
    sites = [
        gpusix.synthetic.shot_gathers(
            receivers=40, spacing=slow / 20, velocity=(slow, 2.5 * slow), samples=750, seed=seed
        )[0]
        for seed, slow in enumerate((150.0, 300.0, 500.0, 800.0), 200)
    ]
    score("Four simulated lines", sites, 11)
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared" / "data"
    if folder.is_dir():
        for seed, name in enumerate(SHOTS, 12):
            score(name, [gpusix.read(folder / f"{name}.sgy").load()], seed)


if __name__ == "__main__":
    main()
