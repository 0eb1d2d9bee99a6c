"""How often `gpusix.check` names a mistake that was made on purpose, and how often a false one.

Run: python benchmarks/check_quality.py [DATA], where DATA is the folder of reference data.
"""

import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np
import xarray as xr

import gpusix
from gpusix.core.model import COMPONENTS, ROTATION, TRANSLATION
from gpusix.methods.check.findings import NO_REMEDY

STATIONS = {"romy_alaska": 349, "romy_morocco": 228, "pinon_flat_m4.1": 166}
OUTCOMES = ("named first", "among the choices", "seen, cause not listed", "wrongly named", "missed")
SITES, CLEAN_SITES = 4, 60


def mistakes(data: xr.DataArray) -> Iterator[tuple[str, str, xr.DataArray]]:
    """The kind of each mistake, the option that mends it, and `data` with it."""
    for factor in (1e-9, np.pi / 180):
        spoilt = gpusix.scale(data, factor=1 / factor, components=ROTATION)
        yield "units", f"--scale rx,ry,rz={factor:.6g}", spoilt
    spoilt = gpusix.integrate(data, components=TRANSLATION, backend="numpy")
    yield "phase", "--differentiate x,y,z", spoilt
    for label in COMPONENTS:
        yield "reversed", f"--flip {label}", gpusix.scale(data, factor=-1, components=label)
    for one, other in (*combinations(TRANSLATION, 2), *combinations(ROTATION, 2)):
        labels = [{one: other, other: one}.get(label, label) for label in COMPONENTS]
        yield "swapped", f"--swap {one},{other}", data.assign_coords(component=labels)


def physics(data: xr.DataArray, back_azimuth: float | None) -> list[tuple[str, str]]:
    found = gpusix.check(data, back_azimuth=back_azimuth, backend="numpy")
    found = found[found["kind"].isin(["units", "phase", "reversed", "swapped", "response"])]
    return list(zip(found["remedy"], found["message"], strict=True))


def outcome(findings: list[tuple[str, str]], option: str) -> str:
    if not findings:
        return "missed"
    remedy, message = findings[0]
    if remedy.partition(" (")[0] == option:
        return "named first"
    if remedy != NO_REMEDY:
        return "wrongly named"
    listed = re.search(rf"(: | or |\()({re.escape(option)})(?= or |\. |\.$|\)| \()", message)
    return (
        "among the choices" if listed or f"need {option}" in message else "seen, cause not listed"
    )


def score(name: str, records: list[tuple[xr.DataArray, float | None]]) -> None:
    tally = Counter(
        (kind, outcome(physics(spoilt, back_azimuth), option))
        for data, back_azimuth in records
        for kind, option, spoilt in mistakes(data)
    )
    alarms = sum(bool(physics(*record)) for record in records)
    print(f"{name}: false alarms on {alarms} of {len(records)}")
    for kind in dict.fromkeys(kind for kind, _ in tally):
        print(f"  {kind:<9}", ", ".join(f"{tally[kind, each]} {each}" for each in OUTCOMES))


def site(seed: int) -> xr.DataArray:
    """A line of 16 receivers on ground of any stiffness, with few or many scatterers."""
    random = np.random.default_rng(seed)
    slowest = 120 * 10 ** random.uniform(0, 1)
    return gpusix.synthetic.shot_gathers(
        receivers=16,
        samples=600,
        spacing=slowest / 20,
        near_offset=slowest / 5,
        velocity=(slowest, 2.5 * slowest),
        scatterers=int(random.choice([0, 3, 12])),
        seed=seed,
    )[0]


def main() -> None:
    warnings.simplefilter("ignore", gpusix.DataWarning)
    alarms = [seed for seed in range(CLEAN_SITES) if physics(site(seed), None)]
    print(f"Simulated lines without a mistake: false alarms on {len(alarms)} of {CLEAN_SITES}")
    score("Simulated lines", [(site(seed), None) for seed in range(SITES)])
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        return
    for names in (("desert", "soft"), ("zurich",)):
        paths = (folder / "gathers" / f"{name}.sgy" for name in names)
        score(" and ".join(names), [(gpusix.read(path).load(), None) for path in paths])
    records = []
    for name, back_azimuth in STATIONS.items():
        flip = "y,ry" if name == "romy_alaska" else None
        data = gpusix.read(folder / "stations" / f"{name}.mseed", flip=flip).load()
        records.append((data, back_azimuth))
    score("Earthquakes", records)


if __name__ == "__main__":
    main()
