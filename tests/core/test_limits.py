"""Options far beyond any use are refused by name, before they cost anything."""

import pytest

import gpusix
from gpusix import InputError
from gpusix.execution.clusters import cluster
from tests import cases

BAND = {"band": (5.0, 20.0)}


@pytest.mark.parametrize(
    ("name", "make", "options", "message"),
    [
        ("dop_filter", cases.pulses, {"traces": 1_000_000_001}, "traces is 1,000,000,001, above"),
        ("eigenimage_filter", cases.pulses, {"window": 1e308}, "window is 1e.308, above"),
        ("classify", cases.quake, {"k": 1e-9}, "k is 1e-09, below its limit of 0.01"),
        ("classify", cases.quake, {"band": (1, 1 + 1e-9), "domain": "time"}, "window reaches"),
        ("stransform", cases.quake, {"per_octave": 10**9}, "per_octave is 1e.09, above"),
        ("stransform", cases.quake, {"band": (1e-9, 1), "form": "decimated"}, "window reaches"),
        ("ellipticity", cases.ellipses, {"step": 1e25}, "step is 1e.25, above"),
        ("extract_mode", cases.modes, {"mode": 10**9}, "mode is 1,000,000,000, above"),
        ("tweed", cases.noise, {"aperture": 1e-9}, "aperture is 1e-09 m, below"),
        ("pick_curves", cases.modes, {"velocity": (1e-300, 1)}, "minimum of velocity"),
        (
            "phase_slowness_spectrum",
            cases.modes,
            {**BAND, "velocity": (50, 500), "slownesses": 10**9},
            "slownesses is",
        ),
    ],
)
def test_options_of_methods(name, make, options, message):
    with pytest.raises(InputError, match=message):
        getattr(gpusix, name)(make(), backend="numpy", **options)


def test_a_stray_position_in_the_search_for_a_mode():
    data = cases.modes()
    data = data.assign_coords(receiver_x=data.receiver_x + 8e5 * (data.receiver_x > 30))
    curves = gpusix.model_curves(gpusix.synthetic.layered_model(), band=(8, 20))
    with pytest.warns(gpusix.DataWarning), pytest.raises(InputError, match="too many for"):
        gpusix.extract_mode(data, curves=curves, backend="numpy")


def test_training_and_workers():
    with pytest.raises(InputError, match="count is"):
        gpusix.Classifier.train(count=10**12)
    with pytest.raises(InputError, match="--workers is"):
        cluster(workers=10**6)
