import json
import pickle

import numpy as np
import pytest

from gpusix import Classifier, InputError
from gpusix.classifier import files
from gpusix.physics import waves


@pytest.fixture(scope="module")
def small():
    return Classifier.train(count=150)


def papers_test_set(count=1500):
    """Section 2.3.1, drawn apart from the training code, with random phases and sizes."""
    random = np.random.default_rng(2023)

    def draw(low, high):
        return random.uniform(low, high, count)

    vp = draw(400, 3000)
    vs = vp / draw(1.7, 2.4)
    classes = {
        "p": waves.p_wave(vp, vs, draw(0, 90), draw(0, 360)),
        "sv": waves.sv_wave(vp, vs, draw(0, 90), draw(0, 360)),
        "sh": waves.sh_wave(vs, draw(0, 90), draw(0, 360)),
        "love": waves.love_wave(draw(100, 3000), draw(0, 360)),
        "rayleigh": waves.rayleigh_wave(draw(100, 3000), draw(-90, 90), draw(0, 360)),
        "noise": random.standard_normal((count, 12)).view(complex) * np.repeat([1000, 1], 3),
    }
    factors = np.exp(random.uniform(-30, 30, (6 * count, 2)) @ [1, 1j])
    return np.concatenate(list(classes.values())) * factors[:, None], np.repeat([*classes], count)


def test_the_papers_test():
    vectors, truth = papers_test_set()
    predicted = Classifier.train(wave_types="p,sv,sh,love,rayleigh,noise").predict(vectors)
    assert (predicted == truth).mean() >= 0.82
    merged = [np.where(names == "love", "sh", names) for names in (predicted, truth)]
    assert (merged[0] == merged[1]).mean() >= 0.94


def test_sh_and_love_are_one_class_unless_both_are_named(small, backend):
    assert small.wave_types == ("p", "sv", "sh", "rayleigh", "noise")
    assert small.predict(waves.love_wave([500, 2500], 10), backend=backend).tolist() == ["sh"] * 2
    assert Classifier.train(wave_types=["love", "noise"], count=20).wave_types == ("sh", "noise")


def test_a_sector_across_north_rejects_other_directions():
    classifier = Classifier.train(wave_types="sh,rayleigh,noise", back_azimuth=(320, 40), count=400)
    for model in (
        lambda at: waves.love_wave(900, at),
        lambda at: waves.rayleigh_wave(900, -35, at),
    ):
        assert "noise" not in classifier.predict(model([340, 0, 20]))
        assert set(classifier.predict(model([100, 180, 260]))) == {"noise"}


def test_types_left_out_count_as_noise():
    classifier = Classifier.train(wave_types="rayleigh,noise", count=300)
    assert set(classifier.predict(waves.love_wave([300, 1500], 40))) == {"noise"}


def test_self_noise_stops_a_noisy_channel_from_passing_for_waves(small):
    levels = [1, 1, 0.05, 2e-5, 2e-5, 1e-3]
    noise = np.random.default_rng(1).standard_normal((1000, 12)).view(complex) * levels
    aware = Classifier.train(self_noise=levels, count=150)
    assert (aware.predict(noise) != "noise").mean() < 0.3 * (small.predict(noise) != "noise").mean()


def test_the_confusion_matrix_shows_sv_and_rayleigh_alone_to_overlap(small):
    confusion = small.evaluate(count=300)
    np.testing.assert_allclose(confusion.sum("predicted"), 1)
    assert confusion.sel(true="p", predicted="p") > 0.95
    assert confusion.sel(true="sv", predicted="rayleigh") > 0.05
    assert confusion.attrs["accuracy"] == pytest.approx(np.trace(confusion) / 5)


def test_a_vertical_p_wave_needs_no_rotation(small):
    assert small.predict([0, 0, 1, 0, 0, 0]) == "p"


def test_silence_and_gaps_are_noise(small):
    assert small.predict([np.zeros(6), np.full(6, np.nan)]).tolist() == ["noise"] * 2
    assert small.predict(np.empty((0, 6))).shape == (0,)
    with pytest.raises(InputError, match=r"\(n, 6\)"):
        small.predict(np.ones((4, 3)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wave_types": ["p", "stoneley"]}, "Unknown wave type 'stoneley'"),
        ({"wave_types": "p"}, "at least two"),
        ({"vp": (3000, 400)}, "vp must be"),
        ({"vp_vs": (0.5, 0.6)}, "vp_vs must be"),
        ({"incidence": (0, 120)}, "incidence must be"),
        ({"love_velocity": (100, np.nan)}, "love_velocity must be"),
        ({"back_azimuth": (10, 10)}, "two different angles"),
        ({"self_noise": (1, 2, 3)}, "self_noise must be"),
        ({"disturbed": 2}, "disturbed must be a number from 0 to 1"),
        ({"count": 3}, "count must be"),
    ],
)
def test_bad_ranges_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Classifier.train(**options)


def test_a_saved_model_and_its_options_give_the_same_answers(small, tmp_path):
    vectors, _ = papers_test_set(50)
    small.save(tmp_path / "site.model")
    loaded = Classifier.load(tmp_path / "site.model")
    assert loaded.options == small.options
    for other in (loaded, Classifier.train(**small.options)):
        assert (other.predict(vectors) == small.predict(vectors)).all()


def rewritten(path, change):
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(str(arrays["header"]))
    change(header, arrays)
    np.savez(path, **{**arrays, "header": json.dumps(header)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, _: header.update(format_version=99), "Upgrade gpusix"),
        (lambda header, _: header["metadata"]["options"].pop("vp"), "damaged"),
        (lambda _, arrays: arrays.pop("weights"), "damaged"),
        (lambda _, arrays: arrays.update(support=arrays["support"][:, :5]), "damaged"),
        (lambda _, arrays: arrays.update(support=arrays["support"][:5]), "damaged"),
        (lambda _, arrays: arrays.update(pairs=arrays["pairs"] + 3), "damaged"),
        (lambda _, arrays: arrays["intercepts"].fill(np.nan), "damaged"),
        (lambda _, arrays: arrays.update(pairs=np.array([{}], object)), "damaged"),
    ],
)
def test_a_model_that_does_not_hold_together_is_refused(small, tmp_path, change, message):
    small.save(path := tmp_path / "model.npz")
    rewritten(path, change)
    with pytest.raises(InputError, match=message):
        Classifier.load(path)


def test_damaged_bytes_are_refused(small, tmp_path):
    small.save(path := tmp_path / "model.npz")
    whole = path.read_bytes()
    flipped = whole[:2000] + bytes(byte ^ 0xFF for byte in whole[2000:2010]) + whole[2010:]
    for content in (b"", whole[: len(whole) // 2], flipped, pickle.dumps({"support": 1})):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"model\.npz is damaged"):
            Classifier.load(path)
    with pytest.raises(InputError, match="no such model file"):
        Classifier.load(tmp_path / "absent.npz")
    with pytest.raises(InputError, match="there is no folder"):
        small.save(tmp_path / "absent" / "model.npz")


def test_the_cache_trains_once_mends_itself_and_survives_being_unwritable(
    small, tmp_path, monkeypatch
):
    calls = []

    def in_a_new_process(recipe):
        monkeypatch.setattr(files, "_in_memory", {})
        files.cached_machine("test", recipe, lambda: calls.append(1) or small._machine)
        return len(calls)

    monkeypatch.setenv("GPUSIX_CACHE", str(tmp_path))
    assert [in_a_new_process({"a": 1}), in_a_new_process({"a": 1})] == [1, 1]
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(b"torn")
    assert [in_a_new_process({"a": 1}), in_a_new_process({"a": 1})] == [2, 2]
    assert in_a_new_process({"a": 2}) == 3
    monkeypatch.setenv("GPUSIX_CACHE", str(entry / "below a file"))
    assert in_a_new_process({"a": 1}) == 4
