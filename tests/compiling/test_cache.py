import os
import time
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcir as jc
from jaxcir.compiling import cache, compiled

OLD_JAX_ENTRY = "jit_add-" + "0" * 64 + "-cache"


@pytest.fixture
def folder(tmp_path):
    yield jc.enable_cache(tmp_path / "cache")
    jc.disable_cache()


def in_a_new_process(folder, name, make):
    jc.enable_cache(folder)
    return cache.kept(name, make)


def test_a_damaged_entry_is_made_again(folder):
    assert in_a_new_process(folder, "a", lambda: "first") == "first"
    [entry] = folder.iterdir()
    for damaged in b"", entry.read_bytes()[:-3], entry.read_bytes()[:-1] + b"?":
        entry.write_bytes(damaged)
        assert in_a_new_process(folder, "a", lambda: "again") == "again"
        assert in_a_new_process(folder, "a", pytest.fail) == "again"


def test_plain_programs_are_kept_by_what_they_compute(folder, compilations):
    def sorter(scale):
        return compiled(lambda x: jnp.sort(x * scale))

    x = np.array([2.0, 1])
    assert_allclose(sorter(np.full(2, 3.0))(x), [3, 6])
    assert_allclose(sorter(np.full(2, 5.0))(x), [5, 10])
    compilations.clear()
    assert_allclose(sorter(np.full(2, 3.0))(x), [3, 6])
    assert compilations == []


def test_a_copy_of_a_built_in_model_does_not_get_its_programs(folder):
    model, study = jc.models.removal(), jc.Study(removals=[77, 50, 37])
    flatter = replace(model, log_likelihood=lambda p, data: model.log_likelihood(p, data) / 4)
    assert_allclose(jc.fit(flatter, study).se["N"], 2 * jc.fit(model, study).se["N"], rtol=1e-5)


def test_the_size_limit_removes_the_least_recently_used_and_nothing_foreign(folder):
    (folder / "notes.txt").write_bytes(bytes(10_000))
    (folder / OLD_JAX_ENTRY).write_bytes(bytes(1000))
    for name in "abc":
        cache.kept(name, lambda: bytes(1000))
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    in_a_new_process(folder, "b", pytest.fail)
    jc.enable_cache(folder, max_megabytes=0.0015)
    assert len(list(folder.iterdir())) == 2 and (folder / "notes.txt").exists()
    assert cache.kept("b", pytest.fail) == bytes(1000)


def test_no_draft_is_left(folder, monkeypatch):
    abandoned = folder / f"program-{'0' * 64}.123"
    abandoned.touch()
    os.utime(abandoned, (0, time.time() - 3600))
    jc.enable_cache(folder)

    def full_disk(*_):
        raise OSError("no space left")

    monkeypatch.setattr(os, "replace", full_disk)
    assert cache.kept("a", lambda: "made") == "made"
    assert list(folder.iterdir()) == []


@pytest.mark.skipif(os.name != "posix", reason="permissions are POSIX's")
@pytest.mark.parametrize("mode", [0o770, 0o707])
def test_a_folder_that_others_can_write_to_is_refused(folder, mode):
    folder.chmod(mode)
    with pytest.raises(PermissionError, match="writable by you alone"):
        jc.enable_cache(folder)
    assert not cache.is_enabled()
