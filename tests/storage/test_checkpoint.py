import hashlib
import os

import msgpack
import numpy as np
import pytest
from support import MIXED, ROOT, drive, mixed

import asktell as at

FORMATS = ROOT / "tests" / "formats"


@pytest.fixture(scope="module")
def data():
    optimizer = at.create("veda", MIXED, 12, seed=1)
    drive(optimizer, mixed)
    return optimizer.dumps()


def resealed(data, **changes):
    body = msgpack.packb({**msgpack.unpackb(data), **changes})[:-32]
    return body + hashlib.sha256(body).digest()


def test_every_truncation_and_flipped_bit_is_refused(data):
    for at_byte in range(len(data)):
        with pytest.raises(at.DamagedFileError, match="truncated|checksum"):
            at.loads(data[:at_byte])
        flipped = bytearray(data)
        flipped[at_byte] ^= 1 << at_byte % 8
        with pytest.raises(at.DamagedFileError, match="damaged"):
            at.loads(bytes(flipped))


def test_foreign_newer_and_forged_files(data):
    for content, message in [
        (msgpack.packb({"some": "other file" * 9}), "not an asktell checkpoint"),
        (b"\x80\x04" + b"pickle" * 20, "not an asktell checkpoint"),
        (resealed(data, version=99), "newer format.*upgrade"),
        (resealed(data, algorithm="os.system"), "unknown algorithm"),
        (resealed(data, queue={"dtype": "|O", "shape": [1], "data": bytes(8)}), "valid optimizer"),
    ]:
        with pytest.raises(at.AsktellError, match=message):
            at.loads(content)


def test_a_failed_save_leaves_the_old_file(data, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "run.ckpt").write_bytes(data)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        at.create("sobol", MIXED, 5).save(tmp_path / "run.ckpt")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [data]


def test_a_save_is_on_the_disk_before_it_replaces_the_old_file(tmp_path, monkeypatch):
    optimizer, path, synced = at.create("sobol", MIXED, 5, seed=1), tmp_path / "run.ckpt", []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file).st_size, path.exists())))
    optimizer.save(path)
    assert synced[0] == (len(optimizer.dumps()), False)


@pytest.mark.parametrize("path", sorted(FORMATS.glob("*/*.ckpt")), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_stored_checkpoints_open_whole_and_carry_on(path):
    optimizer = at.load(path)
    history = optimizer.history
    assert (optimizer.problem, optimizer.name, optimizer.budget) == (MIXED, path.stem, 40)
    assert (history.status.tolist().count("done"), history.reasons.tolist().count("mesh"), len(optimizer.pending)) == (
        18,
        1,
        2,
    )
    done = history[history.status == "done"]
    assert np.hstack([done.F, done.G]) == pytest.approx(np.hstack(mixed(done.X)))
    optimizer.tell(optimizer.pending.X, *mixed(optimizer.pending.X))
    drive(optimizer, mixed, 10)
    assert len(np.unique(optimizer.history.X, axis=0)) == 40


def test_every_algorithm_has_a_stored_checkpoint():
    assert {path.stem for path in FORMATS.glob("*/*.ckpt")} == set(at.ALGORITHMS)
