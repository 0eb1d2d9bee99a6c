import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray as xr

import gpusix
from gpusix import InputError
from gpusix.execution import limited
from gpusix.synthetic import NoiseSource, noise_sources, noise_survey


@pytest.fixture(scope="module")
def small():
    sources = [
        NoiseSource(time=4.0, x=900.0),
        NoiseSource(time=13.0, x=-400.0, depth=900.0),
        NoiseSource(time=31.0, y=300.0, depth=700.0),
    ]
    return noise_survey(sources, duration=46.0, lines=3, receivers=13, noise=0.01)


def test_one_panel_gives_scipys_correlation_coefficients(small, backend):
    gather = gpusix.virtual_shots(
        small, panels=[1], sources=[3], max_lag=0.4, fold=False, backend=backend
    )
    panel = small.values[:, 0, 2250:4750]
    panel = panel / np.linalg.norm(panel, axis=1, keepdims=True)
    expected = [scipy.signal.correlate(trace, panel[3])[2399:2600] for trace in panel]
    np.testing.assert_allclose(gather[0, :, 0], expected, atol=0.005)
    folded = gpusix.virtual_shots(small, panels=[1], sources=[3], max_lag=0.4, backend=backend)
    np.testing.assert_allclose(
        folded, (gather.values + gather.values[..., ::-1])[..., 100:] / 2, atol=1e-5
    )
    assert (gather.source_x.item(), gather.source_y.item()) == pytest.approx((-150, -200))


def test_selective_stacking_shows_the_reflector_more_clearly():
    sources = noise_sources(901.0, buried=0.1, surface=0.8, amplitude=10.0, seed=2)
    data = noise_survey(sources, duration=901.0, lines=3, receivers=13, reflector=900.0)
    contrast = {}
    for panels in (None, "all"):
        gather = gpusix.virtual_shots(data, panels=panels, sources=[19], max_lag=0.8, band=(10, 50))
        near = gather.isel(shot=0, component=0, receiver=[16, 17, 18, 20, 21, 22])
        late = near.sel(time=slice(0.15, None))
        others = late.where(abs(late.time - 0.3) > 0.05)
        contrast[panels] = -near.sel(time=0.3, method="nearest").mean() / others.std()
        if panels is None:
            assert late.mean("receiver").idxmin() == pytest.approx(2 * 900 / 6000, abs=0.005)
    assert contrast[None] > 1.5 * contrast["all"]


def test_every_way_to_name_the_panels_gives_the_same_gathers(small, tmp_path):
    scan = gpusix.tweed(small)
    expected = gpusix.virtual_shots(small, panels=[1, 3])
    assert expected.shot.values.tolist() == [6, 19, 32]
    gpusix.write(scan, tmp_path / "every_panel.csv")
    table = pd.DataFrame({"start": [27.0, 9.0], "end": [37.0, 19.0]})
    for panels in (
        None,
        scan,
        scan.body_wave,
        scan.to_dataframe(),
        table,
        tmp_path / "every_panel.csv",
    ):
        xr.testing.assert_equal(gpusix.virtual_shots(small, panels=panels), expected)
    # The same samples, in a record that counts its time from nine seconds later.
    later = small[..., 2250:].assign_coords(time=small.time.values[:-2250])
    later.attrs["start_time"] = "2020-01-01T00:00:09Z"
    xr.testing.assert_equal(gpusix.virtual_shots(later, panels=scan), expected)


@pytest.mark.parametrize("panels", ["all", [0, 1, 2, 3, 4]])
def test_chunked_equals_whole(small, backend, panels, monkeypatch):
    whole = gpusix.virtual_shots(small, panels="all", backend=backend)
    monkeypatch.setattr("gpusix.methods.arrays.virtual_shots._GATHER_BYTES", 200_000)
    with limited(work_bytes=100_000):
        lazy = gpusix.virtual_shots(small.chunk(time=3000), panels=panels, backend=backend)
    assert lazy.chunks
    xr.testing.assert_allclose(lazy.compute(), whole, atol=1e-5)


def test_gaps_and_dead_traces_spoil_nothing_else(small, backend):
    data = xr.concat([small.assign_coords(component=["x"]) * -1e-12, small * 1e9], "component")
    data[19], data[5, :, 3000] = 0.0, np.nan
    gathers = gpusix.virtual_shots(data, panels=[1, 3], backend=backend)
    assert gathers.shot.values.tolist() == [6, 18, 32]
    assert not gathers[:, 19].any()
    alone = gpusix.virtual_shots(small, panels=[3], sources=[6])
    np.testing.assert_allclose(gathers[0, 5], alone.values[0, 5] * [[-1], [1]], atol=1e-4)


def test_positions_are_needed_only_to_scan(small):
    bare = small.drop_vars(["receiver_x", "receiver_y", "line"])
    assert gpusix.virtual_shots(bare, panels="all").shot.values.tolist() == [19]
    with pytest.raises(InputError, match="--geometry"):
        gpusix.virtual_shots(bare)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"panels": [False] * 5}, "nothing to stack"),
        ({"panels": [True] * 4}, "4 flags.*5 panels"),
        ({"panels": [5]}, "from 0 to 4"),
        ({"panels": [9.0]}, "panel numbers"),
        ({"panels": pd.DataFrame({"start": [40.0]})}, "record that was scanned"),
        ({"panels": pd.DataFrame({"start": [0, 9, 18], "end": [10, 19, 20]})}, "row 3"),
        ({"panels": pd.DataFrame({"start": [0], "body_wave": ["maybe"]})}, "True or False"),
        ({"panels": xr.Dataset()}, "result of tweed"),
        ({"sources": [39]}, "from 0 to 38"),
        ({"max_lag": 11.0}, "max_lag"),
    ],
)
def test_bad_input_says_what_is_needed(small, options, message):
    with pytest.raises(InputError, match=message):
        gpusix.virtual_shots(small, **{"panels": "all", **options})
