"""However the process ends, a release finishes with status 0 or leaves nothing."""

import os
import signal
import subprocess
import sys

import pytest

from aidp.tables.files._staging import _nameless_file

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

LINE = "release t.csv --count 人口 --levels 県,町 --invariant 県 --epsilon 1 --delta 1e-6 -o 出.csv"
FINISHED = ["t.csv", "出.csv", "出.json"]

# Each child is forked before Polars has done any work, so the imports are paid for once.
DRIVER = """
import os, resource, signal, sys, warnings
from aidp.cli import _release, main
from aidp.tables.files import _output_files
from aidp.tables.reading.confidential import Reader
from aidp.tables.files import _staging

resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
warnings.filterwarnings("ignore", "This process .* is multi-threaded")  # of the fork below
line, *cases = sys.argv[1:]
for case in cases:
    if child := os.fork():
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
        continue
    os.chdir(case)
    moment, name, drafts = case.split("-")
    number = getattr(signal, name)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_IGN if moment == "nohup" else signal.SIG_DFL)
    if drafts == "named":
        _staging._nameless_file = lambda folder: None
    owner, step = {
        "reading": (Reader, "file"),
        "writing": (_output_files, "write_json"),
        "nohup": (_output_files, "write_json"),
        "placing": (_staging.Draft, "publish"),
        "telling": (_release, "show_release"),
    }[moment]

    def signalled(*args, run=getattr(owner, step), **more):
        os.kill(os.getpid(), number)
        return run(*args, **more)

    setattr(owner, step, signalled)
    sys.argv[1:] = line.split()
    sys.stdout = None
    main()
"""
STATUSES = {
    "writing-SIGTERM-named": 143,
    "writing-SIGHUP-named": 129,
    "writing-SIGINT-named": 130,
    "reading-SIGABRT-named": -signal.SIGABRT,
    "writing-SIGABRT-nameless": -signal.SIGABRT,
    "writing-SIGKILL-nameless": -9,
    "nohup-SIGHUP-named": 0,
    "placing-SIGTERM-nameless": 0,
    "telling-SIGINT-named": 0,
}


def table_in(folder):
    folder.mkdir(exist_ok=True)
    (folder / "t.csv").write_text("県,町,人口\nA,a,1\nA,b,5\n", encoding="utf-8")


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_signal_leaves_all_or_nothing(tmp_path):
    if (probe := _nameless_file(tmp_path)) is not None:
        os.close(probe)
    cases = [case for case in STATUSES if probe is not None or case.endswith("named")]
    for case in cases:
        table_in(tmp_path / case)
    command = [sys.executable, "-c", DRIVER, f"{LINE} --sampler fast", *cases]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert done.stderr == b""
    for case, status in zip(cases, map(int, done.stdout.split()), strict=True):
        expected = ["t.csv"] if STATUSES[case] else FINISHED
        assert (case, status, names(tmp_path / case)) == (case, STATUSES[case], expected)


def run(folder, **streams):
    table_in(folder)
    command = [sys.executable, "-c", "from aidp.cli import main; main()", *LINE.split()]
    narrow = os.environ | {"PYTHONIOENCODING": "cp1252"}
    return subprocess.run([*command, "--seed", "1"], cwd=folder, env=narrow, **streams)


def test_names_that_the_terminal_cannot_show_are_spelled_out(tmp_path):
    done = run(tmp_path, capture_output=True)
    assert (done.returncode, names(tmp_path)) == (0, FINISHED)
    assert rb"Wrote \u51fa.csv" in done.stdout


def test_a_closed_pipe_is_no_failure(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    done = run(tmp_path, stdout=writer, stderr=writer)
    os.close(writer)
    assert (done.returncode, names(tmp_path)) == (0, FINISHED)
