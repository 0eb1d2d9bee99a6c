"""A small call of every method that takes a back end, for the tests that cover them all."""

import functools

import gpusix
from gpusix import synthetic

QUAKE_BAND = {"band": (0.5, 2.0)}


@functools.cache
def shot(receivers=8, samples=500):
    return synthetic.shot_gathers(receivers=receivers, samples=samples)[0]


@functools.cache
def quake():
    return synthetic.earthquake()[0]


@functools.cache
def pulses():
    return synthetic.polarized_pulses(receivers=5, samples=600)[0]


@functools.cache
def ellipses():
    return synthetic.elliptical_waves(noise=0.05)[0]


@functools.cache
def modes():
    return synthetic.rayleigh_gather()[0]


@functools.cache
def noise():
    blast = synthetic.NoiseSource(time=4.0, depth=1000.0)
    return synthetic.noise_survey([blast], duration=20.0, dt=0.008, lines=3, receivers=12)


def three(data):
    return data.sel(component=["x", "y", "z"])


def dense():
    return three(synthetic.shot_gathers(receivers=8, spacing=2.0, samples=300)[0])


# The function, what makes its data, and its options.
CASES = [
    ("remove_ground_roll", shot, {}),
    ("remove_ground_roll", lambda: shot().sel(component=["z"]), {}),
    ("remove_ground_roll", shot, {"neighbours": 0}),
    ("remove_ground_roll", lambda: three(shot()), {"neighbours": 0}),
    ("remove_ground_roll", shot, {"method": "projection"}),
    ("remove_ground_roll", lambda: three(shot()), {}),
    ("remove_ground_roll", lambda: shot().sel(component=["x", "z"]), {}),
    ("check", shot, {}),
    ("differentiate", shot, {}),
    ("integrate", shot, {"low_cut": 2.0}),
    ("derive_rotation", dense, {"min_velocity": 400.0}),
    ("stransform", quake, QUAKE_BAND),
    ("stransform", quake, {"form": "decimated"}),
    ("istransform", lambda: gpusix.stransform(shot(2), backend="numpy"), {}),
    ("istransform", lambda: gpusix.stransform(quake(), form="decimated", backend="numpy"), {}),
    ("classify", quake, QUAKE_BAND),
    ("classify", quake, {**QUAKE_BAND, "domain": "time"}),
    ("classify", lambda: three(quake()), QUAKE_BAND),
    ("separate", quake, {**QUAKE_BAND, "keep": ["p", "sv"], "eigenvectors": 2}),
    ("separate", lambda: three(quake()), {**QUAKE_BAND, "suppress": ["rayleigh"]}),
    ("music", lambda: quake()[:, 1800:2200], QUAKE_BAND),
    ("music", lambda: quake()[:, 1800:2200], {**QUAKE_BAND, "estimator": "dot"}),
    ("music", lambda: quake()[:, 1800:2200], {**QUAKE_BAND, "free_surface": False}),
    ("pick", quake, {"band": (0.3, 3.0)}),
    ("dispersion", lambda: synthetic.ambient_noise(duration=40.0)[0], {"band": (6.0, 12.0)}),
    ("dop_filter", pulses, {}),
    ("dop_filter", pulses, {"traces": 3, "return_weights": True}),
    ("eigenimage_filter", pulses, {}),
    ("ellipticity", ellipses, {}),
    ("split_by_ellipticity", ellipses, {}),
    ("extract_mode", modes, {}),
    ("phase_slowness_spectrum", modes, {"band": (5.0, 20.0)}),
    ("group_slowness_spectrum", modes, {"band": (5.0, 20.0)}),
    ("estimate_ellipticity", modes, {"band": (5.0, 20.0)}),
    ("pick_curves", modes, {"band": (5.0, 20.0)}),
    ("tweed", noise, {}),
    ("tweed_panel", noise, {}),
    ("virtual_shots", noise, {}),
]
