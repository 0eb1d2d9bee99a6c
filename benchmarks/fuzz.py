"""Fuzz one parser with atheris: `python -m benchmarks.fuzz segy FOLDER --seconds 300`.

Needs `pip install atheris`. The parsers are those of tests/io/parsers.py. FOLDER keeps the corpus
between runs, and gets an input and a traceback for each distinct fault. The status is 1 if there
was any.
"""

import argparse
import gc
import os
import resource
import sys
import tempfile
import time
import traceback
import zlib
from pathlib import Path

import atheris
import psutil

_SLOW_SECONDS = 10
_MEMORY_BYTES = 4 * 2**30
_WATCHED = ("io", "core", "cli.reading", "cli.options", "classifier", "physics.layered")
_WATCHED += ("methods.modes.curves", "methods.wavetypes.selection", "methods.conditioning.shots")


def main() -> None:
    from tests.io.parsers import EDITS, PARSERS, WORDS, check

    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("parser", choices=PARSERS)
    arguments.add_argument("folder", type=Path)
    arguments.add_argument("--seconds", type=float, default=300)
    given = arguments.parse_args()
    parser, corpus = PARSERS[given.parser], given.folder / given.parser
    corpus.mkdir(parents=True, exist_ok=True)
    scratch = tempfile.TemporaryDirectory()
    folder = Path(scratch.name)
    for number, sample in enumerate(samples := list(parser.samples(folder))):
        (corpus / f"sample-{number}").write_bytes(sample)
        assert check(parser, sample, folder)
    if EDITS in samples:
        for number, word in enumerate(WORDS):
            (corpus / f"edit-{number}").write_bytes(EDITS + bytes([1, 7 * number]) + word)
    words = folder / "words"
    words.write_text("".join('"' + "".join(f"\\x{b:02x}" for b in w) + '"\n' for w in WORDS))
    _instrument()
    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
    faults: set[str] = set()
    counts, start, cpu = [0, 0], time.monotonic(), time.process_time()

    def attempt(content: bytes) -> None:
        began = time.process_time()
        try:
            counts[check(parser, content, folder)] += 1
            assert time.process_time() - began < _SLOW_SECONDS, "too slow"
        except Exception as error:
            frames = [
                f for f in traceback.extract_tb(error.__traceback__) if "gpusix" in f.filename
            ]
            place = f"{type(error).__name__} {frames[-1] if frames else str(error)[:150]}"
            if place not in faults:
                faults.add(place)
                name = given.folder / f"{given.parser}-{zlib.crc32(place.encode()):08x}"
                name.write_bytes(content)
                name.with_suffix(".txt").write_text(traceback.format_exc(), errors="replace")
        if psutil.Process().memory_info().rss > _MEMORY_BYTES / 4:
            gc.collect()  # The large arrays of earlier inputs must not count against a later one.
        if time.monotonic() - start > given.seconds:
            print(
                f"{given.parser}: {counts[1]:,} inputs accepted, {counts[0]:,} refused, "
                f"{len(faults)} distinct faults, in {time.process_time() - cpu:.0f} s of CPU",
                flush=True,
            )
            scratch.cleanup()
            os._exit(int(bool(faults)))  # libFuzzer never returns.

    flags = [f"-dict={words}", f"-artifact_prefix={corpus}-", "-timeout=200", "-rss_limit_mb=0"]
    atheris.Setup([sys.argv[0], str(corpus), *flags, "-verbosity=0"], attempt)
    atheris.Fuzz()


def _instrument() -> None:
    """Follow the branches of the parsers alone, which keeps the libraries fast."""
    prefixes = tuple(f"gpusix.{name}" for name in _WATCHED)
    for name, module in list(sys.modules.items()):
        if name.startswith(prefixes):
            own = [v for v in vars(module).values() if getattr(v, "__module__", None) == name]
            members = [m for v in own if isinstance(v, type) for m in vars(v).values()]
            for value in (*own, *members):
                for wrapper in ("__func__", "fget", "func", "__wrapped__"):
                    value = getattr(value, wrapper, value)
                if hasattr(value, "__code__"):
                    atheris.instrument_func(value)


if __name__ == "__main__":
    main()
