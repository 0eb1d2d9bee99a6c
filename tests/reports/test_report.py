import base64
import json
import re
import shutil

import numpy as np
import pytest
import xarray as xr

import gpusix
from gpusix import InputError
from gpusix.execution import lazy_array
from gpusix.reports import panels

NAME = '</script><img src=x onerror="window.ran=1">&amp; {{7*7}} \u00fc\u4e2d'


def contents(path):
    text = path.read_text("utf-8")
    return json.loads(re.search(r'application/json">(.*?)</script>', text, re.DOTALL)[1])


def decoded(text, dtype):
    return np.frombuffer(base64.b64decode(text), dtype)


def unpacked(packed):
    scales = packed["peak"] / 127 * 2 ** (decoded(packed["steps"], "u1") / -4)
    return decoded(packed["samples"], "i1") * scales.repeat(packed["block"])


@pytest.fixture(scope="module")
def survey():
    shot = gpusix.synthetic.shot_gathers(receivers=18, samples=320)[0].sel(
        component=["x", "y", "z"]
    )
    shots = shot.isel(shot=[0] * 9).assign_coords(shot=range(101, 110))
    return shots.assign_coords(receiver_x=shot["receiver_x"][0].variable).copy()


@pytest.fixture(scope="module")
def halved(survey, tmp_path_factory):
    """A report of a filter that halves every shot but 103, which it empties."""
    data = survey.assign_coords(station=("receiver", [f"{NAME}{n}" for n in range(18)])).copy()
    data.attrs["history"] = json.dumps([{"step": "read", "files": ["<b>a&'\udcff\u202e.sgy"]}])
    data[6, 4, 2, 50] = 1.0
    data = data.chunk(shot=2, receiver=7, time=200)
    after = data * xr.where(data["shot"] == 103, 0, 0.5)
    after.attrs = {"ground_roll_cone": [0, 900], "ground_roll_cone_units": "m/s"}
    path = tmp_path_factory.mktemp("report") / "r.html"
    gpusix.report(data, after, path=path, filter=lambda shots: shots / 2, backend="numpy")
    return path


def test_the_contents_are_those_of_the_data(survey, halved):
    found = contents(halved)
    shots = {shot["name"]: shot for shot in found["shots"]}
    assert shots["Shot 103"]["why"] == "most removed"
    assert shots["Shot 101"]["why"] == "least removed"  # the first of equals
    assert "most faulty traces" in shots["Shot 107"]["why"]
    traces = survey[4, :, 2] - survey[4, :, 2].mean("time")
    for part in shots["Shot 105"]["traces"]["z"]["pairs"][0]:
        blocks = traces.values.reshape(-1, 16) / 2
        errors = np.abs(unpacked(part).reshape(-1, 16) - blocks)
        assert (errors < 0.006 * np.abs(blocks).max(axis=1, keepdims=True)).all()
    assert shots["Shot 105"]["offsets"] == list(range(100, 550, 25))
    by_shot, by_station = (decoded(panel["values"]["x"], "<f4") for panel in found["maps"])
    np.testing.assert_allclose(by_shot, [25, 25, 100, *[25] * 6], rtol=1e-4)
    np.testing.assert_allclose(by_station, 300 / 9, rtol=1e-4)
    before, after, _ = shots["Shot 105"]["spectra"]["z"]["amplitude"]
    np.testing.assert_allclose(np.subtract(before, after), 6.02, atol=0.11)
    output, difference = map(unpacked, found["stack"]["traces"]["pairs"][0])
    assert not output[656:944].any() and difference[656:944].any()
    assert found["losses"][0]["kept"] == [0.5]


def test_a_wave_lies_at_its_frequency_and_wavenumber():
    along, time = 10.0 * np.arange(64), 0.004 * np.arange(500)
    wave = np.sin(2 * np.pi * 20 * (time - along[:, None] / 1000))
    found = panels._spectra(wave[None], along, 0.004, True)
    plane = decoded(found["fk"][0], "u1").reshape(found["shape"])
    column, row = np.unravel_index(plane.argmax(), plane.shape) / np.array(plane.shape)
    assert (2 * column - 1) * found["wavenumber"] == pytest.approx(20, abs=1)
    assert row * found["highest"] == pytest.approx(20, abs=0.6)


def test_the_page_works_without_a_network_and_keeps_names_as_text(halved, require):
    require(browser := shutil.which("chromium"), "Debian's chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page(offline=True)
        page.set_default_timeout(180_000)
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(halved.as_uri())

        def picture():
            return page.evaluate("document.querySelector('#gathers canvas').toDataURL()")

        page.select_option("#shot", label="Shot 105")
        page.keyboard.press("a")
        seen = [picture()]
        for key, words in [
            ("1", "Shot 105, z, input"),
            ("c", "Shot 105, x, input"),
            ("a", "Shot 105, x, input"),
            ("ArrowRight", "Shot 107, x, input"),
        ]:
            page.keyboard.press(key)
            assert page.inner_text("#shown").startswith(words)
            seen += [picture()] * (key != "ArrowRight")
        page.fill("#clip", "70")
        seen.append(picture())
        page.uncheck("#cone")
        assert len({*seen, picture()}) == len(seen) + 1
        page.keyboard.press("3")
        assert "difference" in page.inner_text("#shown")

        page.hover("#gathers canvas")
        assert NAME in page.text_content("#gathers output")
        assert f"station {NAME}4 z" in page.text_content("#check")
        assert "<b>a&'\\udcff\\u202e.sgy" in page.text_content("h1")
        assert page.locator("img, b").count() == 0 and page.evaluate("window.ran") is None
        assert page.locator("canvas").count() == 15
        assert (errors, requests) == ([], [halved.as_uri()])


def test_a_filter_and_its_report_read_the_survey_once(survey, cli, tmp_path, monkeypatch):
    values, reads = np.tile(survey.values[:1, :12, :, :64], (60, 4, 1, 1)), np.zeros(60, int)

    def load(region):
        reads[region[0]] += 1
        return values[region]

    lazy = lazy_array(load, values.shape, values.dtype, (1, 48, 3, 64), "counted")
    coords = {"shot": range(60), "component": list("xyz"), "time": survey["time"][:64]}
    data = xr.DataArray(lazy, {**coords, "receiver": range(48)}, survey.dims)
    monkeypatch.setattr("gpusix.cli.reading.Reading.read", lambda *_: data)
    options = ["-o", tmp_path / "out.zarr", "--report", tmp_path / "r.html", "--backend", "numpy"]
    assert cli("eigenimage", "in.sgy", *options)[0] == 0
    # A few shots are read again, as samples.
    assert np.median(reads) == 1


COMMANDS = {
    "groundroll": [],
    "dop": [],
    "eigenimage": [],
    "ellipticity": ["--intervals", "0,0.3", "--level", "4"],
    "separate": ["--suppress", "rayleigh"],
    "modes": ["--curves", "curves.csv"],
}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_filter_reports_its_signal_loss(survey, cli, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    gpusix.write(survey[:1], "in.sgy")
    (tmp_path / "curves.csv").write_text(
        "frequency,group_velocity,ellipticity\n6,500,1.5\n25,350,1.5"
    )
    options = ["-o", "out.sgy", "--report", "r.html", "--nmo", "2500", "--backend", "numpy"]
    status, _, said = cli(command, "in.sgy", *options, *COMMANDS[command])
    assert status == 0, said
    found = contents(tmp_path / "r.html")
    assert 0.05 < found["losses"][0]["kept"][0] < 1.2
    assert (found["stack"]["velocities"], found["stack"]["scanned"]) == ("0:2500", False)
    assert found["cones"][0]["used"] == (command == "groundroll")


def test_a_filter_is_rebuilt_only_from_a_history_that_explains_the_output(survey, cli, tmp_path):
    before, page = tmp_path / "in.sgy", tmp_path / "r.html"
    gpusix.write(survey[:1], before)
    scaled = gpusix.scale(gpusix.read(before), factor=0.7)
    edited = scaled.copy(data=2 * scaled.data)
    for name, after, kept in (
        ("a.zarr", scaled, [[0.7]]),
        ("b.zarr", edited, []),
        ("c.sgy", scaled, []),
    ):
        gpusix.write(after, tmp_path / name)
        assert (
            cli("report", before, tmp_path / name, "-o", page, "--overwrite", "--nmo", 2e3)[0] == 0
        )
        assert [loss["kept"] for loss in contents(page)["losses"]] == kept
        assert ("Not measured" in page.read_text("utf-8")) == (not kept)


def test_an_input_alone_may_be_any_record(survey, tmp_path):
    flawed = survey[:2].copy()
    flawed[0], flawed[1, 3, 2, 7], flawed[1, 4] = 0, np.inf, np.nan
    for data in (flawed, survey[0, 0].reset_coords(drop=True), survey[:1, :1, :1, :8] * 0):
        gpusix.report(data, path=tmp_path / "r.html", backend="numpy")
        assert "input" in contents(tmp_path / "r.html")["shots"][0]["traces"]["x"]
        assert "Quality check" in (tmp_path / "r.html").read_text("utf-8")


def test_strengths_stand_side_by_side(survey, cli, tmp_path):
    gpusix.write(survey[:1], path := tmp_path / "in.sgy")
    several = ["groundroll", path, "--strength", "0.1,0.9", "--backend", "numpy"]
    status, out, _ = cli(*several, "--report", tmp_path / "r.html")
    found = contents(tmp_path / "r.html")
    assert (status, found["filters"]) == (0, ["strength 0.1", "strength 0.9"])
    gentle, harsh = (loss["kept"][0] for loss in found["losses"])
    assert harsh < gentle and f"keeps {gentle:.2f}" in out
    assert "only output" in cli(*several, "-o", tmp_path / "out.sgy")[2]


def test_bad_input_is_refused_before_any_work(survey, cli, tmp_path):
    page = tmp_path / "r.html"
    for after, options, message in [
        (survey[:3], {}, "9 shots and the output 3"),
        (survey[::-1], {}, "shot 101 where the output has shot 109"),
        (survey.expand_dims("interval"), {}, "one set of traces"),
        (None, {"filter": abs}, "needs `after`"),
        (None, {"path": tmp_path / "r.sgy"}, "End its name in .html"),
    ]:
        with pytest.raises(InputError, match=message):
            gpusix.report(survey, after, **{"path": page, **options})
    gpusix.write(survey[:1], path := tmp_path / "in.sgy")
    for options in (["--report", page, "--nmo", "fast"], ["--nmo", "2000"], ["--report", "r.pdf"]):
        assert cli("eigenimage", path, "-o", tmp_path / "out.sgy", *options)[0] == 2
    assert list(tmp_path.iterdir()) == [path]
