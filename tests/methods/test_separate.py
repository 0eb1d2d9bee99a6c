import numpy as np
import pytest
import xarray as xr

import gpusix
from gpusix import DataWarning, InputError
from gpusix.execution import limited
from gpusix.physics import waves
from tests.six_component import steady

BAND = (0.3, 3)


@pytest.fixture(scope="module")
def quake():
    return gpusix.synthetic.earthquake()


def misfit(result, truth):
    """The relative error of the worse sensor."""
    error, size = (np.square(part.values, dtype=float).sum(1) for part in (result - truth, truth))
    return max(np.sqrt(error[rows].sum() / size[rows].sum()) for rows in (np.s_[:3], np.s_[3:]))


@pytest.mark.parametrize("domain", ["time-frequency", "time"])
def test_each_type_gets_its_own_arrival_and_all_sum_to_the_input(quake, domain, backend):
    data, arrivals = quake
    parts = gpusix.separate(data, band=BAND, domain=domain, backend=backend)
    assert misfit(parts.sum("wave_type"), data) < 1e-6
    clean = gpusix.synthetic.earthquake(noise_db=-200)[0]
    for name, time in zip(arrivals.wave_type, arrivals.peak_time, strict=True):
        assert misfit(parts.sel(wave_type=name), clean.where(abs(data.time - time) < 15, 0)) < 0.1


@pytest.mark.parametrize("types", ["love", ["p", "noise"], "rayleigh,sv"])
def test_kept_plus_suppressed_is_the_input(quake, types):
    data = quake[0].transpose().isel(component=slice(None, None, -1))
    kept, rest = (gpusix.separate(data, band=BAND, **{how: types}) for how in ("keep", "suppress"))
    assert kept.dims == data.dims
    assert kept.attrs["units"] == "m/s"
    assert abs(kept).max() > 0.2 * abs(data).max()
    xr.testing.assert_allclose(kept + rest, data, atol=1e-12)


def test_a_second_eigenvector_recovers_a_wave_beneath_another(backend):
    taper = np.hanning(1500)
    time = 0.01 * np.arange(1500)
    love = (0.3 * waves.love_wave(450, 80)[:, None] * np.exp(2j * np.pi * 9 * time)).real * taper
    rayleigh = (
        waves.rayleigh_wave(400, -35, 80)[:, None] * np.exp(22j * np.pi * time)
    ).real * taper
    truth = steady(np.ones(6)).copy(data=love)
    errors = [
        misfit(
            gpusix.separate(
                truth + rayleigh,
                keep="love",
                band=(4, 25),
                periods=30,
                eigenvectors=count,
                backend=backend,
            ),
            truth,
        )
        for count in (1, 2)
    ]
    assert errors[1] < 0.1 < 0.5 < errors[0]


@pytest.mark.filterwarnings("ignore:The samples of rx, ry are all zero")
def test_what_lies_outside_the_band_passes_untouched():
    data = steady(waves.love_wave(300, 10)) * np.hanning(1500)
    spectra = [
        np.abs(np.fft.rfft(part.sel(component="x")))
        for part in (data, gpusix.separate(data, suppress="sh", band=(4, 12)))
    ]
    frequency = np.fft.rfftfreq(1500, 0.01)
    np.testing.assert_allclose(*(part[frequency > 25] for part in spectra), atol=0.01)
    inside = (frequency > 6) & (frequency < 9)
    assert spectra[1][inside].max() < 0.01 * spectra[0][inside].max()


def test_pieces_agree_with_the_whole(quake):
    options = {"suppress": "rayleigh", "band": (0.7, 2)}
    with limited(work_bytes=200_000):
        pieces = gpusix.separate(quake[0].chunk(), **options)
    assert len(pieces.chunksizes["time"]) > 1
    assert misfit(pieces, gpusix.separate(quake[0], **options)) < 1e-3


@pytest.mark.filterwarnings("ignore:.*NaN")
def test_gaps_stay_where_they_are_and_dead_records_stay_dead(quake, backend):
    data = quake[0].copy()
    data[2, 700:720] = np.nan
    result = gpusix.separate(
        xr.concat([data, 0 * quake[0]], "receiver"), keep="sh", backend=backend
    )
    assert (result[0].isnull() == data.isnull()).all()
    assert (result[1] == 0).all()


def test_a_ring_laser_is_enough_for_love_waves(quake):
    data = quake[0].sel(component=["x", "y", "z", "rz"])
    with pytest.warns(DataWarning, match="Without rx and ry"):
        love = gpusix.separate(data, keep="love", band=BAND)
    assert misfit(love, data.where(abs(data.time - 90) < 15, 0)) < 0.1


def test_data_without_rotation_are_handed_over(quake):
    kept = gpusix.separate(quake[0][:3], keep={"ellipticity": (0.4, 1)}, band=BAND)
    assert abs(float(abs(kept).max("component").idxmax()) - 125) < 3


def test_bad_selections_are_explained(quake):
    two = gpusix.Classifier.train(wave_types="p,sv", count=20)
    for options, message in [
        ({"keep": "raleigh"}, "Unknown wave type 'raleigh' in keep.*rayleigh"),
        ({"suppress": []}, "suppress is empty"),
        ({"keep": "p", "suppress": "sv"}, "not both"),
        ({"keep": {"rectilinearity": (0.5, 1)}}, "x, y and z first"),
        ({"keep": "love", "classifier": two}, "knows only p, sv"),
    ]:
        with pytest.raises(InputError, match=message):
            gpusix.separate(quake[0], **options)
