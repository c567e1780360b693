"""`watch` as a service: its lock, its signals and its pipes."""

import errno
import json
import os
import select
import signal
import stat
import subprocess
import sys

import pytest
from live_rig import Watch
from servers import wait_for
from test_watch import LINES, OPTIONS, posix, running, text, watch

import queuewatch as qw
from queuewatch._live import pipes
from queuewatch._live.state import StateFile


@posix
def test_a_second_process_is_refused_and_a_kill_leaves_no_lock(tmp_path, cli):
    (folder := tmp_path / "own").mkdir()
    (link := tmp_path / "link").symlink_to(state := folder / "state")
    with Watch(tmp_path, *OPTIONS, "--state", state) as first:
        first.send(LINES[:2000])
        first.wait_for(state.exists, "a checkpoint")
        second = cli("watch", "--state", link, input=text(LINES))
        assert (second.returncode, second.stdout) == (2, "")
        assert "in use by another" in second.stderr
        with pytest.raises(ValueError, match="in use"):  # the refusal has not taken the lock away
            watch(LINES, state)
    (folder / ".state.tmp").write_text("what a kill during a checkpoint leaves")
    assert watch(LINES, state) == watch(LINES)
    assert os.listdir(folder) == ["state"]


@posix
def test_the_directory_is_synced_after_the_rename(tmp_path, monkeypatch):
    calls, replace = [], os.replace
    monkeypatch.setattr(os, "fsync", lambda file: calls.append(stat.S_IFMT(os.fstat(file).st_mode)))
    monkeypatch.setattr(os, "replace", lambda *paths: (replace(*paths), calls.append("rename")))
    watch(LINES[:100], tmp_path / "state")
    assert calls[-3:] == [stat.S_IFREG, "rename", stat.S_IFDIR]


def rows_saved(path):
    with StateFile(str(path)) as file:
        return qw.from_json(file.read().queues[""].monitor).observations


@posix
@pytest.mark.parametrize("ignored", [False, True])
def test_sighup_ends_the_run_with_a_checkpoint_except_under_nohup(tmp_path, ignored):
    def prepare():
        signal.signal(signal.SIGHUP, signal.SIG_IGN if ignored else signal.SIG_DFL)

    with Watch(tmp_path, *OPTIONS, "--state", state := tmp_path / "state", preexec_fn=prepare) as run:
        run.send(LINES[:100])
        run.wait_for(state.exists, "a checkpoint")
        run.send(LINES[100:200])
        run.process.send_signal(signal.SIGHUP)
        if ignored:
            run.send([*LINES[200:300], "bad"])
            run.said("skipped")
            run.send(["bad again"])
            run.said("line 302")
            run.process.terminate()
        assert run.process.wait(120) == 0
    assert rows_saved(state) == (299 if ignored else 199)


@posix
def test_sigterm_ends_the_run_while_standard_error_is_full(tmp_path):
    reading, writing = os.pipe()
    command = [sys.executable, "-m", "queuewatch", "watch", "--state", tmp_path / "state"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=writing
    ) as process:
        try:
            process.stdin.write(text([*LINES[:500], *["bad"] * 5000]).encode())
            process.stdin.flush()
            wait_for(lambda: not select.select([], [writing], [], 0)[1], "a full pipe")
            process.terminate()
            assert process.wait(120) == 0
        finally:
            process.kill()
            os.close(reading)
            os.close(writing)
    assert rows_saved(tmp_path / "state") == 499


@pytest.mark.parametrize("number", [errno.EPIPE, errno.EINVAL, errno.EIO])
def test_each_system_s_error_for_a_closed_output_ends_the_run(monkeypatch, number):
    def closed(*_):
        raise OSError(number, os.strerror(number))

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", closed)
        written = (streams := pipes.Pipes()).write("event")
    assert (written, streams.stopping) == (False, True)


def test_reading_by_a_thread_as_on_windows_gives_the_input_and_its_end(monkeypatch):
    pieces = iter([b"1\n", b"2\n", b""])
    monkeypatch.setattr(pipes, "_read_some", lambda _: next(pieces))
    monkeypatch.setattr(pipes.sys, "platform", "win32")
    assert b"".join(pipes.Pipes().chunks()) == b"1\n2\n"


@posix
def test_a_rotation_by_copytruncate_costs_no_row():
    with running() as process:
        out, err = process.communicate(text(LINES[:2000]) + "\0" * 2_000_000 + text(LINES[2000:]))
    assert (list(map(json.loads, out.splitlines())), err) == (watch(LINES), "")
