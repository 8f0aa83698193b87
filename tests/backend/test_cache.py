"""The folder that keeps slow work."""

import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from jsvar.backend import cache, fingerprint

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs Unix permissions")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JSVAR_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def entry(folder):
    cache.write("key", b"content")
    [path] = folder.iterdir()
    return path


def test_it_is_private_and_in_the_users_cache_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("JSVAR_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cache.write("key", b"content")
    assert (cache.read("key"), cache.read("other")) == (b"content", None)
    assert [stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*")] == [0o700, 0o600]


@pytest.mark.parametrize("word", ["off", "OFF", "0"])
def test_switched_off_it_touches_nothing(word, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("JSVAR_CACHE", word)
    cache.write("key", b"content")
    assert cache.read("key") is None and not any(tmp_path.iterdir())


def test_a_home_that_cannot_be_written_to_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "home").touch()
    monkeypatch.delenv("JSVAR_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    cache.write("key", b"content")
    assert cache.read("key") is None


def test_a_full_disk_leaves_the_old_entry_and_nothing_else(entry, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "replace", full)
    cache.write("key", b"newer")
    assert cache.read("key") == b"content" and list(entry.parent.iterdir()) == [entry]


def test_no_damage_goes_unseen_and_writing_mends_it(entry):
    good = entry.read_bytes()
    flips = [good[:i] + bytes([good[i] ^ 1]) + good[i + 1 :] for i in range(len(good))]
    for content in [*flips, *(good[:size] for size in range(len(good))), good + b"\0"]:
        entry.write_bytes(content)
        assert cache.read("key") is None
    cache.write("key", b"content")
    assert cache.read("key") == b"content"


def test_an_entry_under_another_s_name_is_not_read(entry):
    cache.write("other", b"something else")
    [other] = set(entry.parent.iterdir()) - {entry}
    other.replace(entry)
    assert cache.read("key") is None


@pytest.mark.parametrize("how", ["file", "folder", "owner", "link", "pipe"])
def test_what_others_could_have_written_is_not_read(entry, how, monkeypatch):
    if how == "owner":
        monkeypatch.setattr(os, "getuid", lambda: entry.stat().st_uid + 1)
    elif how in ("file", "folder"):
        (entry if how == "file" else entry.parent).chmod(0o770)
    else:
        moved = entry.rename(entry.with_name("moved"))
        entry.symlink_to(moved) if how == "link" else os.mkfifo(entry)
    assert cache.read("key") is None


@pytest.mark.parametrize(("limit", "value"), [("MOST_BYTES", 4 * 132), ("MOST_ENTRIES", 4)])
def test_the_least_used_entries_go_and_other_files_stay(folder, monkeypatch, limit, value):
    monkeypatch.setattr(cache, limit, value)
    for age, key in enumerate("abcd"):
        cache.write(key, bytes(100))
        os.utime(cache._path(folder, key), (age, age))
    for name in ("mine.entry", ".entry-abandoned.partial"):
        (folder / name).write_bytes(bytes(1000))
        os.utime(folder / name, (0, 0))
    cache.read("a")
    cache.write("e", bytes(100))
    assert [key for key in "abcde" if cache.read(key)] == list("acde")
    assert (folder / "mine.entry").exists() and len(list(folder.iterdir())) == 5


def test_a_reader_among_many_writers_sees_only_whole_entries(folder):
    def turn(number):
        cache.write("key", bytes([number]) * 200_000)
        return cache.read("key")

    with ThreadPoolExecutor(8) as pool:
        seen = list(pool.map(turn, range(100)))
    assert all(content == content[:1] * 200_000 for content in seen)
    assert len(list(folder.iterdir())) == 1


def test_without_owners_of_files_there_is_no_cache(entry, monkeypatch):
    monkeypatch.delattr(os, "getuid")
    cache.write("other", b"content")
    assert cache.read("key") is None and list(entry.parent.iterdir()) == [entry]


def test_the_key_has_optax_and_every_setting_that_changes_code(monkeypatch):
    import jax
    import optax

    device = jax.devices()[0]
    keys = [fingerprint.surroundings(device)]
    for name in ("jax_log_compiles", "jax_accurate_logistic"):
        values = jax.config.values | {name: "other"}
        monkeypatch.setattr(type(jax.config), "values", values)
        keys.append(fingerprint.surroundings(device))
    monkeypatch.setattr(optax, "__version__", "99")
    assert keys[0] == keys[1] != keys[2] != fingerprint.surroundings(device)
