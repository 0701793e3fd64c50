"""The real DAG, on small targets of the quick profile, in a copy of the repository."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

pytestmark = pytest.mark.snakemake

ROOT = Path(__file__).parents[2]
TARGETS = ["figures/theorem1.png", "results/proposition2.json"]
SAMPLING = {"proposition2_shard", "proposition2_numbers"}
THEOREM1 = {"theorem1_numbers", "theorem1_picture"}


class Clone:
    def __init__(self, root):
        self.root = root
        self.out = root / "results/quick"

    def command(self, *arguments, quick=True):
        profile = ["--profile", self.root / "experiments/profiles/quick"] if quick else []
        return [sys.executable, "-m", "snakemake", *profile, *arguments]

    def run(self, *arguments, quick=True, succeeds=True):
        done = subprocess.run(
            self.command(*arguments, quick=quick),
            cwd=self.root,
            env=os.environ | {"PATH": os.defpath},  # The environment is not activated.
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=600,
        )
        assert (done.returncode == 0) == succeeds, done.stdout
        return done.stdout

    def pending(self, *arguments):
        plan = self.run(*TARGETS, *arguments, "--dry-run")
        return set(re.findall(r"^Job \d+: (\w+)", plan, re.MULTILINE))

    @contextmanager
    def edited(self, name, old, new):
        path = self.root / name
        text, stat = path.read_text(), path.stat()
        assert old in text
        path.write_text(text.replace(old, new, 1))
        try:
            yield
        finally:
            path.write_text(text)
            os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))


def contents(folder, *patterns):
    patterns = patterns or ("figures/*", "results/**/*.json")
    files = [file for pattern in patterns for file in folder.glob(pattern)]
    assert files
    return {file.relative_to(folder): file.read_bytes() for file in files}


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    root = tmp_path_factory.mktemp("a clone with spaces")
    shutil.copy(ROOT / "Snakefile", root)
    # figures/ comes last, so that it is newer than all that it is made from.
    for name in ("aidp", "experiments", "paper_checks", "notebooks", "docs", "profiles", "figures"):
        ignore = shutil.ignore_patterns("__pycache__", ".ipynb_checkpoints")
        shutil.copytree(ROOT / name, root / name, ignore=ignore, copy_function=shutil.copy)
    return Clone(root)


@pytest.fixture(scope="module")
def finished(clone):
    clone.run(*TARGETS, "--cores", "2")
    return clone


def test_the_commands_in_the_table_of_artifacts_recompute_in_a_fresh_clone(clone):
    names = set(re.findall(r"`snakemake (\w+)`", (ROOT / "figures/artifacts.md").read_text()))
    assert names >= {"tables_1_2", "figure1", "figure2"}
    plan = clone.run(*names, "--dry-run", quick=False)
    assert all(f"results/{name}.json" in plan and f"figures/{name}.md" in plan for name in names)


def test_a_fresh_clone_recomputes_every_tracked_figure(clone):
    plan = clone.run("--dry-run", quick=False)
    outputs = " ".join(re.findall(r"^Job \d+: \w+ makes (.*)$", plan, re.MULTILINE)).split()
    tracked = {f"figures/{file.name}" for file in (clone.root / "figures").iterdir()}
    planned = {name for name in outputs if name.startswith("figures/")}
    assert planned == {name for name in tracked if not name.startswith("figures/bench")}
    for notebook in ROOT.glob("notebooks/*.ipynb"):
        assert f"results/notebooks/{notebook.stem}.html" in outputs
    assert {"results/report.html", "results/agreement.txt"} <= set(outputs)
    assert not any("reference" in name for name in outputs)


def test_a_quick_run_leaves_the_tracked_figures_alone(finished):
    assert (finished.out / "figures/theorem1.pdf").is_file()
    assert contents(finished.root, "figures/*") == contents(ROOT, "figures/*")


def test_a_second_run_does_nothing(finished):
    assert "Nothing to be done" in finished.run(*TARGETS)


def test_a_changed_setting_reruns_its_own_artifact_alone(finished):
    with finished.edited("experiments/config.yaml", "a_m: 2", "a_m: 3"):
        assert finished.pending() == THEOREM1


def test_a_new_seed_reruns_what_is_random_and_a_drawing_script_only_its_picture(finished):
    with finished.edited("experiments/theorem1/draw.py", "\n", "\n\n"):
        assert finished.pending("--config", "seed=1") == SAMPLING | {"theorem1_picture"}


def test_a_changed_library_file_reruns_the_scripts_that_import_it(finished):
    with finished.edited("aidp/noise/_gaussian.py", "\n", "\n\n"):
        assert finished.pending() == THEOREM1


def test_a_misspelt_setting_is_refused_by_name(clone):
    refusal = clone.run("--dry-run", "--config", "sead=1", "seed=-1", succeeds=False)
    assert "'sead' was unexpected" in refusal and "config.seed: -1 is less than" in refusal
    assert len(refusal.splitlines()) < 10


def test_a_nested_setting_on_the_command_line_is_read_as_a_number(finished):
    assert finished.pending("--config", "theorem1={delta: 1e-5, a_m: 2}") == set()
    assert finished.pending("--config", "theorem1={delta: 1e-6}") == THEOREM1


def test_plain_snakemake_fails_on_a_mismatch_every_time_and_keeps_its_outputs(clone, tmp_path):
    """The tracked results stand in for a run's, and only the last rules are real."""
    for name, place in {"experiments/reference/numbers": "results", "figures": "figures"}.items():
        shutil.copytree(ROOT / name, tmp_path / place)
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    (tmp_path / "results/notebooks").mkdir()
    for notebook in ROOT.glob("notebooks/*.ipynb"):
        (tmp_path / f"results/notebooks/{notebook.stem}.html").touch()
    result, page = tmp_path / "results/figure2.json", tmp_path / "results/report.html"
    numbers = json.loads(result.read_text())
    numbers["uneven"]["exact_penalty"] = 7.0
    result.write_text(json.dumps(numbers))

    def run(*rules, succeeds):
        arguments = ["--directory", tmp_path, "--allowed-rules", "all", "agreement", *rules]
        return clone.run(*arguments, quick=False, succeeds=succeeds)

    assert "Reproduced: NO, 1 of" in run("report", succeeds=False)
    assert "This run does not match" in page.read_text().partition('id="headlines"')[0]
    assert "figure2/uneven/exact_penalty: 7.0 here" in page.read_text()
    written = page.stat().st_mtime_ns
    assert "Reproduced: NO, 1 of" in run("report", succeeds=False)
    assert page.stat().st_mtime_ns == written

    numbers["settings"]["tau"] = 1
    result.write_text(json.dumps(numbers))
    assert "Reproduced: in part" in run(succeeds=True)


def test_a_missing_check_fails_the_ledger_and_leaves_no_table(tmp_path, clone):
    broken = Clone(shutil.copytree(clone.root, tmp_path / "c", ignore=lambda *_: ["results"]))
    for check in broken.root.glob("paper_checks/**/test_*.py"):
        check.unlink()
    assert "is missing" in broken.run("figures/ledger.md", succeeds=False)
    assert not list(broken.out.rglob("ledger.*"))


def test_a_killed_run_on_one_core_resumes_to_the_same_bytes(finished, tmp_path):
    arguments = [*TARGETS, "--cores", "1", "--directory", tmp_path]
    process = subprocess.Popen(
        finished.command(*arguments),
        cwd=finished.root,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        while len(logs := list(tmp_path.glob("results/logs/proposition2_shard*.log"))) < 2:
            assert process.poll() is None
            time.sleep(0.01)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    first, second = (
        tmp_path / "results/proposition2" / f"{log.stem.partition('_')[2]}.json"
        for log in sorted(logs, key=lambda log: log.stat().st_mtime_ns)
    )
    written = first.stat().st_mtime_ns
    second.write_text('{"cases": [')  # The worst moment: in the middle of writing.

    finished.run(*arguments, "--unlock")
    finished.run(*arguments)
    assert first.stat().st_mtime_ns == written
    assert contents(tmp_path) == contents(finished.out)


def test_the_slurm_profile_submits_a_job_that_gives_the_same_numbers(finished, tmp_path):
    """Only the executor is replaced."""
    profiles = finished.root / "experiments/profiles"
    shard, submitted = "results/proposition2/shard1.json", tmp_path / "submitted.txt"
    submit = shlex.join(["sh", str(Path(__file__).with_name("submit.sh")), str(submitted)])
    finished.run(
        *(shard, "--profile", profiles / "slurm", "--executor", "cluster-generic"),
        *("--cluster-generic-submit-cmd", submit + " {rule} {threads} {resources.mem_mb}"),
        *("--seconds-between-status-checks", "1", "--directory", tmp_path),
        *("--configfile", profiles / "quick/settings.yaml"),
        quick=False,
    )
    assert submitted.read_text() == "proposition2_shard 1 1000\n"
    assert contents(tmp_path) == contents(finished.out, shard)


def test_every_rule_that_runs_declares_a_log_threads_memory_and_time():
    text = "\n".join(path.read_text() for path in ROOT.glob("experiments/rules/*.smk"))
    rules = [rule for rule in re.split(r"(?m)^ *rule\b", text) if "shell:" in rule]
    assert rules
    for rule in rules:
        assert all(word in rule for word in ("log:", "threads:", "mem_mb=", "runtime=")), rule
        # On a cluster, a job also holds two processes of Snakemake.
        assert int(re.search(r"mem_mb=(\d+)", rule)[1]) >= 1000, rule
