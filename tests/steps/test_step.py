"""Steps alone and in chains: pieces along time and receivers, extras, history and transfers."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from gpusix.core.history import history
from gpusix.core.model import ARRAY_DIMS
from gpusix.execution import Output, Piece, Split, lazy_array, limited
from gpusix.steps.chunks import plan_chunks
from gpusix.steps.preparation import Preparation
from gpusix.steps.step import Step, run


def gathers(receivers=30, samples=120):
    values = np.random.default_rng(0).normal(size=(2, receivers, 3, samples)).astype(np.float32)
    coords = {"component": ["z", "x", "y"], "time": 0.01 * np.arange(samples)}
    return xr.DataArray(values, coords, ("shot", *ARRAY_DIMS), "motion", {"units": "m/s"})


def spread(xp, values, axis, reach):
    """The sum of each value and those `reach` away on either side."""
    values = xp.swapaxes(values, axis, -1)
    total = values.copy()
    total[..., reach:] += values[..., :-reach]
    total[..., :-reach] += values[..., reach:]
    return xp.swapaxes(total, axis, -1)


@dataclass(frozen=True)
class Patches:
    across: int
    along: int
    align: int

    def __call__(self, backend, samples, *, gain, pieces):
        receivers, time = pieces["receiver"], pieces["time"]
        assert receivers.start % self.align == receivers.keep.start % self.align == 0
        made = spread(backend.xp, samples * gain[..., None, None], 1, self.across)
        return {
            "amplitude": spread(backend.xp, made, 3, self.along)[:, receivers.keep, :, time.keep]
        }


def patches(data, across=2, along=3, align=1):
    gain = xr.DataArray(np.linspace(1, 2, data.sizes["receiver"], dtype="f4"), dims="receiver")
    reach = [Split("receiver", across, across, align), Split("time", along, along)]
    task = Patches(across, along, align)
    return Step(
        task, "patches", {"across": across}, core=ARRAY_DIMS, reach=reach, extras={"gain": gain}
    )


def _echo(backend, samples, *, masks, weight, piece):
    assert piece.start % 3 == 0
    made = spread(backend.xp, samples, 2, 4) * weight[:, None, None]
    return {"amplitude": made[..., piece.keep]}


def echo(**changes):
    weight = xr.DataArray(np.float32([0.25, 0.5]), dims="shot")
    options = {"reach": [Split("time", 4, 4, 3)], "preparation": Preparation("removed")}
    return Step(_echo, "echo", extras={"weight": weight}, **options | changes)


@given(st.integers(1, 3), st.integers(1, 9), st.integers(1, 4), st.booleans())
def test_a_step_reaches_along_time_and_receivers_at_once(across, along, align, lazy):
    data = gathers()
    step = patches(data, across, along, align)
    expected = spread(np, (data * step.extras["gain"]).values, 1, across)
    with limited(work_bytes=20_000):
        made = run(step, data.chunk(receiver=7, time=50) if lazy else data, backend="numpy")
    assert not lazy or min(made.data.numblocks[1], made.data.numblocks[3]) > 1
    np.testing.assert_allclose(made, spread(np, expected, 3, along), atol=1e-5)


def test_a_sum_takes_every_piece_of_both_dimensions_once():
    def total(backend, samples, *, pieces):
        return {"total": samples[:, pieces["receiver"].keep, :, pieces["time"].keep].sum((1, 3))}

    data = gathers()
    step = replace(patches(data), task=total, extras={}, outputs={"total": Output(("component",))})
    with limited(work_bytes=20_000):
        made = run(step, data, backend="numpy")
    np.testing.assert_allclose(made["total"], data.sum(("receiver", "time")), atol=1e-3)


@pytest.mark.parametrize("work_bytes", [None, 60_000])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_chain_equals_the_separate_calls(work_bytes, lazy):
    data = gathers(40, 300).transpose("time", ...) + 5
    data = data.assign_coords(live=("receiver", np.arange(40) != 7))
    steps = [echo(attrs={"echo": 1}), patches(data, align=4), echo(components=("x", "z"))]
    expected = data
    for step in steps:
        expected = run(step, expected, backend="numpy")
    with limited(work_bytes=work_bytes):
        made = run(steps, data.chunk(receiver=9) if lazy else data, backend="numpy")
    xr.testing.assert_allclose(made, expected, atol=1e-4)
    assert (made.name, made.attrs) == (data.name, expected.attrs)
    assert [entry["step"] for entry in history(made)] == ["echo", "patches", "echo"]
    assert (made.dims, list(made.component)) == (data.dims, ["z", "x"])


def test_a_chain_uploads_and_downloads_a_chunk_once(stand_in, monkeypatch):
    from gpusix.backends import get_backend

    data, moved, cuda = gathers(), [], get_backend("cuda")

    def counted(name):
        move = getattr(cuda, name)
        return lambda array: moved.extend([name] * (array.ndim == 4)) or move(array)

    for name in ("to_device", "to_host"):
        monkeypatch.setattr(cuda, name, counted(name))
    steps = [echo(), patches(data), echo()]
    with limited(threads=1):
        made = run(steps, data, backend="cuda")
    assert moved == ["to_device", "to_host"]
    assert (stand_in.counts["downloads"], stand_in.counts["waits"]) == (1, 0)
    xr.testing.assert_allclose(made, run(steps, data, backend="numpy"), atol=1e-4)


def test_only_a_filter_can_be_followed():
    with pytest.raises(ValueError, match="not a filter"):
        run([echo(outputs={"peak": Output(())}), echo()], gathers(), backend="numpy")


def _wide(task):
    return Step(task, core=ARRAY_DIMS, reach=[Split("receiver", 60, 60, 20)], workspace=30)


def test_one_shot_in_memory_is_shared_among_the_threads():
    seen = []

    def task(backend, samples, *, piece):
        seen.append(piece)
        return {"amplitude": samples[:, piece.keep]}

    data = gathers(600, 100).isel(shot=0)
    with limited(threads=2):
        xr.testing.assert_identical(run(_wide(task), data, backend="numpy"), data)
    assert sorted(seen, key=lambda p: p.start) == [
        Piece(0, slice(0, 300)),
        Piece(240, slice(60, 360)),
    ]


def test_a_shot_of_20_000_receivers_is_planned_in_small_pieces():
    sizes = {"receiver": 20_000, "component": 6, "time": 2000}
    array = lazy_array(print, tuple(sizes.values()), np.float32, plan_chunks(sizes), "wide")
    made = run(_wide(print), xr.DataArray(array, dims=ARRAY_DIMS), backend="numpy")
    assert made.data.chunksize == (240, 6, 2000)
