"""The final moves, cut off at every step, and outputs that other programs hold."""

import errno
import itertools
import os
import shutil
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import pytest
from support.runs import contents

from geo_cenmf import GeoCenmfError
from geo_cenmf.staging import check_writable, owning, recover, staged

EARLIER = {"a.tif": b"old map", "a.csv": b"old table", "a.aux": b"old cache"}
NEW = {"a.tif": b"new map", "a.csv": b"new table", "a.qml": b"new style"}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "out").mkdir()
    for name, content in EARLIER.items():
        (tmp_path / "out" / name).write_bytes(content)
    return tmp_path / "out"


def rewrite(folder):
    with staged(folder / "a.tif") as staging:
        for name, content in NEW.items():
            staging.draft(folder / name).write_bytes(content)
        staging.retire(folder / "a.aux")


def states_during(action, folder):
    """A copy of the folder after each move: what a kill at that moment would leave."""
    replace, copies = Path.replace, []

    def replace_and_copy(source, destination):
        replace(source, destination)
        copy = folder.with_name(f"{folder.name}-{len(copies)}")
        copies.append(shutil.copytree(folder, copy, ignore=shutil.ignore_patterns("*lock*")))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", replace_and_copy)
        action()
    return copies


def visible(folder):
    return {name: content for name, content in contents(folder).items() if name[0] != "."}


def test_a_kill_after_any_move_costs_nothing(folder):
    *interrupted, finished = states_during(lambda: rewrite(folder), folder)
    assert len(interrupted) == 5
    for state in interrupted:
        assert "a.tif" not in visible(state)  # so that no mixture passes for a result
        recover(state / "a.tif")
        assert contents(state) == EARLIER
    recover(finished / "a.tif")
    assert contents(finished) == contents(folder) == NEW


def test_a_second_kill_while_recovering_costs_nothing(folder):
    killed = states_during(lambda: rewrite(folder), folder)[-2]
    states = states_during(lambda: recover(killed / "a.tif"), killed)
    assert len(states) == 5
    for state in states:
        assert "a.tif" not in visible(state) or visible(state) == EARLIER
        recover(state / "a.tif")
        assert contents(state) == EARLIER


def test_recovering_spares_a_file_that_the_user_has_put_there_since(folder):
    killed = states_during(lambda: rewrite(folder), folder)[-2]
    (killed / "a.csv").write_bytes(b"the user's own")
    recover(killed / "a.tif")
    kept = {"a.csv": b"the user's own", "a.csv.earlier": b"old table"}
    assert contents(killed) == EARLIER | kept


def test_when_even_undoing_fails_the_earlier_files_are_kept(folder):
    replace, count = Path.replace, itertools.count()

    def unplugged(source, destination):
        if next(count) >= 4:
            raise OSError(errno.EIO, "The drive has gone")
        replace(source, destination)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(GeoCenmfError, match="has gone"):
        patch.setattr(Path, "replace", unplugged)
        rewrite(folder)
    check_writable([folder / "a.tif"], overwrite=True)
    assert contents(folder) == EARLIER


def test_a_live_runs_drafts_are_not_taken_for_leftovers(tmp_path):
    with staged(tmp_path / "a.txt") as first:
        first.draft(tmp_path / "a.txt").write_text("first")
        with staged(tmp_path / "a.txt"):
            pass
    assert contents(tmp_path) == {"a.txt": b"first"}


@contextmanager
def held(*files):
    """As a spreadsheet holds them. Other systems meet that only on a Windows share."""
    with ExitStack() as stack:
        if sys.platform == "win32":
            for file in files:
                stack.enter_context(file.open("rb"))
        else:
            real_open = os.open

            def open_unless_held(path, *arguments, **keywords):
                if path in files:
                    raise OSError(errno.EBUSY, "Device or resource busy")
                return real_open(path, *arguments, **keywords)

            stack.enter_context(pytest.MonkeyPatch.context()).setattr(os, "open", open_unless_held)
        yield


def test_every_locked_file_is_named_and_no_other(folder):
    with held(folder / "a.csv", folder / "a.aux"), pytest.raises(GeoCenmfError) as refusal:
        check_writable([folder / name for name in EARLIER], overwrite=True)
    assert f"{folder / 'a.csv'} and {folder / 'a.aux'} are locked or open" in str(refusal.value)
    assert "a.tif" not in str(refusal.value)


def test_a_file_opened_during_the_run_is_named(folder):
    with held(folder / "a.csv"), pytest.raises(GeoCenmfError, match=r"a\.csv is locked or open"):
        rewrite(folder)
    assert contents(folder) == EARLIER


def test_a_brief_hold_is_waited_out(folder, monkeypatch):
    with ExitStack() as scanner:
        scanner.enter_context(held(folder / "a.csv"))
        monkeypatch.setattr("time.sleep", lambda seconds: scanner.close())
        rewrite(folder)
    assert contents(folder) == NEW


def test_a_read_only_earlier_file_leaves_nothing_behind(folder):
    (folder / "a.csv").chmod(stat.S_IREAD)
    rewrite(folder)
    assert contents(folder) == NEW


def test_a_products_long_name_does_not_count_twice_in_a_drafts_path(tmp_path):
    target = tmp_path / f"{'ENMAP01-L2A_' * 8}.tif"
    with staged(target) as staging:
        draft = staging.draft(target)
        draft.touch()
    assert len(str(draft)) - len(str(target)) <= 40


@pytest.mark.skipif(sys.platform == "win32", reason="the limit depends on a setting of Windows")
def test_a_name_with_no_room_for_its_draft_is_refused_beforehand(tmp_path):
    with pytest.raises(GeoCenmfError, match="too long; choose a shorter name"):
        check_writable([tmp_path / "a.tif", tmp_path / ("a" * 252)], overwrite=False)
    assert contents(tmp_path) == {}


def in_another_thread(action):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(action).result()


def own_briefly(output):
    with owning(output):
        return "owned"


def test_an_output_has_one_owner_however_it_is_spelt(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    with owning(folder / "a.tif"), owning(folder):
        for spelling in ("a.tif", "a", "../out/A.TIFF", ".", "../out"):
            with pytest.raises(GeoCenmfError, match="Another run is writing"):
                in_another_thread(partial(own_briefly, spelling))
        for other in ("a.csv", "ab.tif", "../out.tif"):
            assert in_another_thread(partial(own_briefly, other)) == "owned"
        in_another_thread(partial(recover, folder / "a.tif"))  # a reader leaves a live lock alone
        rewrite(folder)  # the owner itself may write, and still owns the output afterwards
        with pytest.raises(GeoCenmfError, match="Another run is writing"):
            in_another_thread(partial(rewrite, folder))
    assert contents(folder) == NEW


def test_of_many_runs_that_race_no_two_own_the_output_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr("geo_cenmf.staging.ownership._PAUSES_SECONDS", [0])
    owners, counts = [], []

    def race(number):
        with suppress(GeoCenmfError), owning(tmp_path / "a.tif"):
            owners.append(number)
            time.sleep(0.0002)
            counts.append(len(owners))
            owners.remove(number)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(race, range(1500)))
    assert set(counts) == {1}


@pytest.mark.parametrize("refusals", [1, 2, 5])
def test_a_lock_file_that_is_briefly_refused_is_still_taken(tmp_path, monkeypatch, refusals):
    """As on Windows, while the last owner removes it."""
    calls, really_open = itertools.count(), Path.open

    def refusing_open(path, mode):
        if next(calls) < refusals:
            raise PermissionError(errno.EACCES, "Permission denied")
        return really_open(path, mode)

    monkeypatch.setattr(Path, "open", refusing_open)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    with owning(tmp_path / "a.tif"), pytest.raises(GeoCenmfError, match="Another run is writing"):
        in_another_thread(partial(own_briefly, tmp_path / "a.tif"))


OWNER = """
import sys
from geo_cenmf.staging import owning
with owning(sys.argv[1]):
    print("held", flush=True)
    input()
"""


@pytest.mark.parametrize("clear", [rewrite, lambda folder: recover(folder / "a.tif")])
def test_a_killed_owner_stops_nobody_and_its_lock_is_cleared_away(folder, clear):
    words = [sys.executable, "-c", OWNER, folder / "a.tif"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout.readline() == "held\n"
        with pytest.raises(GeoCenmfError, match="Another run is writing"):
            rewrite(folder)
        child.kill()
    clear(folder)
    assert contents(folder) == (NEW if clear is rewrite else EARLIER)


@pytest.mark.skipif(sys.platform == "win32", reason="its file systems all have locks")
def test_a_file_system_without_locks_can_still_be_written_to(folder, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", no_locks)
    rewrite(folder)
    assert contents(folder) == NEW
