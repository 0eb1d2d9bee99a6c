"""Whatever is done to a valid input, each parser gives a result or one clear message."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.io.parsers import EDITS, PARSERS, WORDS, check

VALUES = st.sampled_from(WORDS) | st.binary(min_size=1, max_size=4)


@pytest.fixture(scope="module", params=PARSERS)
def case(request, tmp_path_factory):
    parser, folder = PARSERS[request.param], tmp_path_factory.mktemp(request.param)
    return parser, list(parser.samples(folder)), folder


def test_the_samples_are_valid(case):
    parser, samples, folder = case
    assert all(check(parser, sample, folder) for sample in samples)


@settings(max_examples=15)
@given(st.data())
def test_changed_samples(case, data):
    parser, samples, folder = case
    content = bytearray(data.draw(st.sampled_from(samples)))
    if content == EDITS:
        edits = data.draw(st.lists(st.tuples(st.integers(0, 999), VALUES), min_size=1, max_size=2))
        content += b"".join(place.to_bytes(2) + value + b"\n" for place, value in edits)
    else:
        # SEG-Y's first 3,200 bytes are free text.
        places = st.integers(0, len(content)) | st.integers(3200, 3840)
        for place, value, inserted in data.draw(
            st.lists(st.tuples(places, VALUES, st.booleans()), min_size=1, max_size=4)
        ):
            place %= len(content)
            content[place : place + len(value) * (not inserted or b"\0" in content)] = value
    check(parser, bytes(content), folder)
