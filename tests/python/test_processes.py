"""Checks signals, threads, forks and the installed program, each in a process of its own."""

import os
import signal
import subprocess
import sys
from pathlib import Path

PROGRAM = Path(sys.executable).with_name("mordell")


def run(script):
    """Returns what a script prints. The time limit only keeps a failure from hanging."""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=300, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr


def test_another_thread_runs_and_ctrl_c_stops_the_statement():
    printed, errors = run("""
import mordell, os, signal, threading, time
db = mordell.connect(progress=True)
running = "SELECT count(*) FROM system.queries WHERE task = 'traces'"
def interrupt():
    while db.sql(running).fetchall() == [(0,)]:
        pass
    time.sleep(1.5)
    os.kill(os.getpid(), signal.SIGINT)
threading.Thread(target=interrupt).start()
try:
    db.sql("CREATE TABLE never AS SELECT s0([1, 1], 2e9)")
except KeyboardInterrupt:
    print("interrupted")
print(db.sql("SELECT count(*) FROM system.files").fetchall())
""")
    assert printed == ["interrupted", "[(0,)]"]
    assert "traces [" in errors


def test_a_forked_worker_works_or_is_refused():
    printed, _ = run("""
import gc, mordell, multiprocessing
def in_fork(work):
    def report():
        try:
            print(work(), flush=True)
        except mordell.ForkError as error:
            print("spawn" in str(error), flush=True)
        globals().update(db=None, unfinished=None)
        gc.collect()
    worker = multiprocessing.get_context("fork").Process(target=report)
    worker.start()
    worker.join()
    assert worker.exitcode == 0
in_fork(lambda: mordell.aplist([[0, 1]], 7)[0, 3])
db = mordell.connect()
db.register("mine", {"x": [5]})
unfinished = db.sql("SELECT * FROM range(1e12)")
for work in (mordell.connect, lambda: db.sql("SELECT 1"), lambda: unfinished.fetchall()):
    in_fork(work)
print(db.sql("SELECT x FROM mine").fetchall())
""")
    assert printed == ["-4", "True", "True", "True", "[(5,)]"]


def test_a_process_that_ends_leaves_no_lease_or_temporary_table(monkeypatch):
    os.mkdir("scratch")
    monkeypatch.setenv("TMPDIR", os.path.abspath("scratch"))
    run("""
import mordell
db = mordell.connect()
db.sql("CREATE TABLE t AS SELECT * FROM range(1e6); CREATE TEMP TABLE u (x INT)")
unfinished = db.sql("SELECT * FROM t")
""")
    assert os.listdir("warehouse/leases") == os.listdir("scratch") == []


def test_the_wheel_installs_the_program():
    def program(*arguments):
        return subprocess.run([PROGRAM, *arguments], capture_output=True, text=True, check=False)

    assert program("--format", "csv", "-c", "SELECT conductor([0, 1]) AS n").stdout == "n\n36\n"
    assert program("-c", "SELECT nonsense").returncode == 1
    assert "mcc" in program("demo").stdout
    script = "SELECT 1; SELECT s0([1, 1], 2e9)"
    with subprocess.Popen([PROGRAM, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as it:
        it.stdout.readline()
        it.send_signal(signal.SIGINT)
        assert (it.stderr.read(), it.wait()) == (b"cancelled\n", 130)
