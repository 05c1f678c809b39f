"""Result folders with links under their hidden names, and on file systems that lack a feature."""

import errno
import json
import os

import pytest

from admm_grid import load_result, save_files, save_result
from admm_grid.report.atomic import checksum

INCOMING = ".admm-grid-incoming"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def saved(result, tmp_path):
    return save_result(result, tmp_path / "out", plots=False)


@pytest.fixture
def private(tmp_path):
    (folder := tmp_path / "private").mkdir()
    (folder / "thesis.tex").write_text("chapter 1")
    (folder / "result.json").write_text("another program's")
    return folder


@pytest.mark.parametrize("target", [".", "thesis.tex", "absent"])
@pytest.mark.parametrize(
    "name",
    [
        INCOMING,
        ".admm-grid-lock",
        ".admm-grid-writing-1",
        ".admm-grid-files.json",
        *(f"{INCOMING}/{inner}" for inner in ("result.json", ".expected", ".outdated")),
    ],
)
def test_no_link_is_followed(result, saved, private, name, target):
    before, link = contents(private), saved / name
    link.parent.mkdir(exist_ok=True)
    link.unlink(missing_ok=True)
    link.symlink_to(private / target)
    assert load_result(saved).losses_kw == result.losses_kw
    assert load_result(save_result(result, saved, plots=False)).losses_kw == result.losses_kw
    assert contents(private) == before
    assert not (saved / "thesis.tex").exists()


def test_a_waiting_commit_removes_nothing_outside_its_folder(saved, private):
    (saved / INCOMING).mkdir()
    (saved / INCOMING / ".expected").write_text(json.dumps([{}, {"../private/thesis.tex": checksum(b"chapter 1")}]))
    load_result(saved)
    assert (private / "thesis.tex").exists()


def test_a_waiting_commit_with_a_damaged_list_replaces_nothing(saved):
    (saved / INCOMING).mkdir()
    (saved / INCOMING / ".expected").write_text("[{")
    (saved / INCOMING / "notes.txt").write_text("new")
    (saved / "notes.txt").write_text("mine")
    load_result(saved)
    assert [(saved / name).read_text() for name in ("notes.txt", "notes.new.txt")] == ["mine", "new"]


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.filterwarnings("ignore:flock")
@pytest.mark.parametrize("code", ["ENOLCK", "EOPNOTSUPP", "ENOSYS", "EINVAL"])
def test_a_file_system_without_locks_keeps_the_result(result, tmp_path, monkeypatch, code):
    monkeypatch.setattr("fcntl.flock", failing(getattr(errno, code)))
    for _ in range(2):
        assert load_result(save_result(result, tmp_path, plots=False)).losses_kw == result.losses_kw


def test_only_under_a_lock_are_the_scratch_files_of_others_removed(tmp_path, monkeypatch):
    (scratch := tmp_path / ".admm-grid-writing-1").mkdir()
    with monkeypatch.context() as patch:
        patch.setattr("fcntl.flock", failing(errno.ENOLCK))
        save_files(tmp_path, {"a.txt": b"a"})
    assert scratch.exists()
    save_files(tmp_path, {"a.txt": b"b"})
    assert not scratch.exists()


def test_a_file_system_that_cannot_sync_keeps_the_files(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", failing(errno.EINVAL))
    save_files(tmp_path, {"a.txt": b"a"})
    assert (tmp_path / "a.txt").read_bytes() == b"a"
