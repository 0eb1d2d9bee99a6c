"""One writer at a time: the claim that a job holds on a store, through which it changes the store.

A claim is a folder with a random name, in a hidden folder beside the store. It holds as long as its
file `holder.json` exists. Every file of the store is first written as a draft in that folder, and
then moved into place. To revoke a claim is to delete the folder, and the drafts go with it. So a
process that stalls at any point, and wakes after another job has taken over, has nothing left to
move. No clocks are compared, and no locks of the file system are needed.
"""

import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from gpusix.core.errors import InputError, notice
from gpusix.core.paths import is_url
from gpusix.io.store.folder import ABSENT, JOB, METADATA, ClaimLostError, Folder, to_json

PULSE_SECONDS = 2.0
"""A job rewrites its claim's pulse this often."""

PATIENCE_SECONDS = 15.0
"""A job on another machine counts as dead if its pulse stands still for this long."""

_HOLDER, _PULSE = "holder.json", "pulse"
_ATTEMPTS = 8


@dataclass(frozen=True)
class Claim:
    """The right to change `store` and what is built to replace it. Workers get a copy."""

    store: Folder
    folder: Folder

    @property
    def held(self) -> bool:
        """Whether the claim still holds. On NFS, only opening a file gets past the cache."""
        return self.folder.read(_HOLDER) is not None

    def check(self) -> None:
        """Raise `ClaimLostError` unless the claim still holds."""
        if not self.held:
            raise ClaimLostError(
                f"This job has lost its claim on {self.store.url}, and writes no more to it. A "
                "second job takes a store over when the first has stalled or cannot be reached."
            )

    def put(self, folder: Folder, name: str, content: bytes | memoryview) -> None:
        """Write the file `name` in `folder`, whole or not at all."""
        draft = uuid.uuid4().hex
        self.check()
        try:
            self.folder.write(draft, content)
            # A revocation that comes after this check deletes the draft.
            self.check()
            self.folder.move(draft, folder, name)
        except OSError:
            with suppress(OSError):
                self.folder.remove(draft)
            self.check()
            raise

    def remove(self, folder: Folder, name: str) -> None:
        """Delete the file `name` in `folder`, if it is there."""
        self.check()
        if is_url(folder.url):
            folder.remove(name)
        elif aside := self._set_aside(folder / name):
            Path(aside.url).unlink(missing_ok=True)

    def delete(self, folder: Folder) -> None:
        """Delete `folder`, if it is there."""
        if is_url(folder.url):
            folder.delete(self.check)
        elif aside := self._set_aside(folder):
            aside.delete()

    def replace(self, old: Folder, new: Folder) -> None:
        """Move the finished store `new` into the place of `old`. One of the two is always whole."""
        if not is_url(old.url):
            self._set_aside(old)
            self.check()
            Path(new.url).rename(old.url)
            return
        # An object store cannot rename, but it copies without sending the data here.
        metadata = new.read(METADATA) or b""
        self.delete(old)
        new.copy([name for name in new.files() if name not in (METADATA, JOB)], old, self.check)
        self.put(old, METADATA, metadata)
        self.delete(new)

    def revoke(self) -> None:
        """End the claim, whoever holds it."""
        self.folder.remove(_HOLDER)
        # The holder's processes may each be putting down one last draft.
        for _ in range(_ATTEMPTS):
            with suppress(OSError):
                self.folder.delete()
            if is_url(self.folder.url) and not self.folder.files():
                return
            if not is_url(self.folder.url) and not Path(self.folder.url).exists():
                return
        # NFS keeps a deleted file under such a name while any process has it open.
        if not all(name.startswith(".nfs") for name in self.folder.names()):
            self.folder.delete()

    def _set_aside(self, place: Folder) -> Folder | None:
        """Move `place` into the claim's folder, which only works while that exists."""
        aside = self.folder / uuid.uuid4().hex
        try:
            Path(place.url).rename(aside.url)
        except ABSENT:
            self.check()
            return None
        return aside


@contextmanager
def claimed(store: Folder) -> Iterator[Claim]:
    """Hold the claim on `store` within a `with` block, or refuse if a living job has it."""
    claims = store.hidden("claim")
    claim, stop = Claim(store, claims / uuid.uuid4().hex), threading.Event()
    pulse = threading.Thread(target=_beat, args=(claim, stop), name="gpusix-claim", daemon=True)
    try:
        _acquire(claim, claims)
        pulse.start()
        yield claim
    finally:
        stop.set()
        if pulse.ident is not None:
            pulse.join(PATIENCE_SECONDS)
        # A claim that cannot be given back blocks nobody: it has no pulse.
        with suppress(OSError):
            claim.revoke()
            if not is_url(claims.url):
                Path(claims.url).rmdir()


def _acquire(claim: Claim, claims: Folder) -> None:
    """Put `claim` down, and then look for others. Of two that meet, at least one sees the other."""

    def rivals() -> list[Claim]:
        found = (Claim(claim.store, claims / name) for name in claims.names())
        return [other for other in found if other != claim]

    for attempt in range(_ATTEMPTS):
        for rival in rivals():
            _refuse_if_alive(rival)
            rival.revoke()
        try:
            claim.folder.create()
            claim.folder.write(_PULSE, to_json(_this_process()))
            claim.folder.move(_PULSE, claim.folder, _HOLDER)
        except ABSENT as error:
            # A rival may take a claim that is not yet whole for the remains of an old one.
            if attempt == _ATTEMPTS - 1 or is_url(claims.url):
                raise OSError(f"Cannot write {claim.store.url}: {error}.") from error
            continue
        if not any(rival.held for rival in rivals()) and claim.held:
            return
        claim.revoke()
        time.sleep(random.uniform(0, 0.05 * 2**attempt))
    raise InputError(f"Other jobs are trying to write {claim.store.url} at the same time.")


def _refuse_if_alive(rival: Claim) -> None:
    try:
        holder = rival.folder.read_json(_HOLDER)
        if holder is None:
            return
        who = f"process {holder['pid']} on {holder['host']}"
        alive = _runs_here(holder)
    except (ValueError, KeyError, TypeError):
        who, alive = "an unknown process", None
    if alive is None:
        notice(
            f"{rival.store.url} is claimed by {who}. Waiting up to {PATIENCE_SECONDS:g} s to see "
            "whether that job is still running."
        )
        alive = _has_pulse(rival)
    if alive:
        raise InputError(
            f"{rival.store.url} is being written by another job ({who}). Wait for that job, end "
            "it, or choose another output."
        )


def _this_process() -> dict[str, Any]:
    """Who this is. `machine` differs between containers, whose process numbers are their own."""
    machine = f"{socket.gethostname()} {psutil.boot_time()}"
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        machine = f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    started = psutil.Process().create_time()
    return {"host": socket.gethostname(), "machine": machine, "pid": os.getpid(), "since": started}


def _runs_here(holder: dict[str, Any]) -> bool | None:
    """Whether the process `holder` is alive, or None if only its pulse can tell."""
    if holder["machine"] != _this_process()["machine"] or holder["pid"] == os.getpid():
        return None
    try:
        process = psutil.Process(holder["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        return abs(process.create_time() - holder["since"]) < 1.5 or None
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:
        return None


def _has_pulse(rival: Claim) -> bool:
    first, end = rival.folder.read(_PULSE), time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < end:
        time.sleep(PULSE_SECONDS / 4)
        pulse = rival.folder.read(_PULSE)
        if not rival.held:
            return False
        if pulse != first:
            return True
    return False


def _beat(claim: Claim, stop: threading.Event) -> None:
    while not stop.wait(PULSE_SECONDS):
        with suppress(OSError):
            if not claim.held:
                return
            claim.folder.write(_PULSE, uuid.uuid4().hex.encode())
