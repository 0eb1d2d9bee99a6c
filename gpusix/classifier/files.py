"""Model files and the cache of trained machines: plain arrays and JSON, never pickle.

A model file is a NumPy `.npz` archive. Its entry `header` is JSON text with the format's name and
version, the kernel width and the caller's metadata; the others are the arrays of a `Machine`.
"""

import hashlib
import io
import json
import math
import os
import threading
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from gpusix.classifier.svm import Machine
from gpusix.core.errors import InputError, notice
from gpusix.core.files import Opened, write_whole

FORMAT, FORMAT_VERSION = "gpusix-classifier", 1

MOST_BYTES = 256 * 2**20
"""The most that a model may hold once unpacked. The default one has under a megabyte."""

_ARRAYS = {"support": "f4", "weights": "f4", "intercepts": "f4", "pairs": "i4"}
# What NumPy, zipfile and json raise on bytes that are not what they claim to be.
_DAMAGE = (
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    zipfile.BadZipFile,
    zlib.error,
    OverflowError,
    tokenize.TokenError,
)

_in_memory: dict[Path, Machine] = {}
_training = threading.RLock()


def save_machine(
    path: str | os.PathLike[str], machine: Machine, metadata: Mapping[str, Any]
) -> None:
    """Write `machine` and JSON-able `metadata` to exactly `path`, whole or not at all."""
    path = Path(path)
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "gamma": float(machine.gamma),
        "metadata": dict(metadata),
    }
    arrays: dict[str, Any] = {
        name: np.asarray(getattr(machine, name), dtype) for name, dtype in _ARRAYS.items()
    }
    np.savez_compressed(content := io.BytesIO(), header=np.array(json.dumps(header)), **arrays)
    write_whole(path, content.getvalue(), shared=True)


def load_machine(path: str | os.PathLike[str]) -> tuple[Machine, dict[str, Any]]:
    """The machine and the metadata in the model file at `path`."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such model file. Make one with gpusix train.")
    with Opened.at(path).unchanged(), path.open("rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a whole .npz archive")
            _check_sizes(path, file)
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(str(archive["header"]))
                _check_header(path, header)
                arrays = {name: archive[name].astype(dtype) for name, dtype in _ARRAYS.items()}
            machine = Machine(**arrays, gamma=float(header["gamma"]))
            _check_machine(machine)
            return machine, dict(header["metadata"])
        except InputError:
            raise
        except _DAMAGE as error:
            raise damaged(path, str(error).strip("'\"")) from None


def damaged(path: str | os.PathLike[str], cause: str) -> InputError:
    """The error for a model file that cannot be used."""
    return InputError(
        f"{path} is damaged or is not a gpusix model file: {cause}. Copy it again, or make a new "
        "one with gpusix train."
    )


def cache_folder() -> Path:
    """Where trained machines are kept: `$GPUSIX_CACHE`, or the user's cache folder."""
    return Path(os.environ.get("GPUSIX_CACHE") or platformdirs.user_cache_dir("gpusix"))


def cached_machine(name: str, recipe: Mapping[str, Any], train: Callable[[], Machine]) -> Machine:
    """The machine that `train` makes, trained at most once for each `recipe`.

    `recipe` is JSON-able and holds everything that decides the result, including a number that is
    raised whenever the training code changes. Within a process the same object comes back.
    """
    text = json.dumps(dict(recipe), sort_keys=True)
    digest = hashlib.sha256(f"{FORMAT_VERSION} {text}".encode()).hexdigest()[:16]
    path = cache_folder() / f"{name}-{digest}.npz"
    with _training:
        if path not in _in_memory:
            _in_memory[path] = _from_cache(path) or _train_and_keep(path, json.loads(text), train)
        return _in_memory[path]


def _from_cache(path: Path) -> Machine | None:
    try:
        return load_machine(path)[0] if path.exists() else None
    except (InputError, OSError):
        notice(f"The cached classifier {path} cannot be read, so it is trained again.")
        return None


def _train_and_keep(path: Path, recipe: dict[str, Any], train: Callable[[], Machine]) -> Machine:
    machine = train()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        save_machine(path, machine, {"recipe": recipe})
    except (OSError, InputError) as error:
        cause = getattr(error, "strerror", "it is not writable")
        notice(
            f"The classifier cannot be cached in {path.parent} ({cause}), so each run "
            "trains it again. Set GPUSIX_CACHE to a writable folder."
        )
    return machine


def _check_sizes(path: Path, file: Any) -> None:
    """NumPy allocates whatever an entry claims, before it reads any of it."""
    with zipfile.ZipFile(file) as archive:
        if (size := sum(entry.file_size for entry in archive.infolist())) > MOST_BYTES:
            raise InputError(
                f"{path} unpacks to {size:,} bytes. The limit for a model is {MOST_BYTES:,}."
            )
        for entry in archive.infolist():
            if entry.filename.removesuffix(".npy") not in ("header", *_ARRAYS):
                continue
            with archive.open(entry) as member:
                if np.lib.format.read_magic(member) != (1, 0):
                    raise ValueError(f"{entry.filename} is no plain array")
                shape, _, dtype = np.lib.format.read_array_header_1_0(member)
            if math.prod(shape) * max(dtype.itemsize, 1) > entry.file_size:
                raise ValueError(f"{entry.filename} claims the shape {shape}, more than it holds")


def _check_header(path: Path, header: Any) -> None:
    if header["format"] != FORMAT:
        raise ValueError(f"its format is {header['format']!r}")
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has model format {header['format_version']}, but this gpusix reads up to "
            f"{FORMAT_VERSION}. Upgrade gpusix, or train the model again."
        )


def _check_machine(machine: Machine) -> None:
    """Kernels index these arrays unchecked, so their shapes must agree."""
    count = len(machine.pairs)
    if (
        machine.support.ndim != 2
        or 0 in (machine.support.size, count)
        or machine.pairs.shape != (count, 2)
        or machine.weights.shape != (count, len(machine.support))
        or machine.intercepts.shape != (count,)
    ):
        raise ValueError("the shapes of its arrays disagree")
    numbers = (machine.support, machine.weights, machine.intercepts, machine.gamma)
    if not all(np.isfinite(part).all() for part in numbers):
        raise ValueError("it holds numbers that are not finite")
    if machine.gamma <= 0 or machine.pairs.min() < 0:
        raise ValueError("its kernel width or class numbers are out of range")
