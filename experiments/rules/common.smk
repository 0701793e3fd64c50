"""What the rules share: how a script is started, and what it depends on."""

import json
import os
import shlex
import sys

from experiments.sources import imported_files

# The interpreter is no parameter of a rule, or moving the folder would rerun every job.
SEARCH_PATH = os.pathsep.join(filter(None, [str(SOURCES), os.environ.get("PYTHONPATH")]))
EXPORTS = shlex.join(["export", f"PYTHONPATH={SEARCH_PATH}", f"PYTHON={sys.executable}"])
shell.prefix("set -euo pipefail; {EXPORTS}; ")


def python(arguments):
    """The command that runs this interpreter into the job's log, and shows its end on failure."""
    logged = "> {log:q} 2>&1 || {{ tail -n 30 {log:q} >&2; exit 1; }}"
    # -P keeps the working directory and the script's folder from shadowing a module.
    return f'"$PYTHON" -P {arguments} {logged}'


# Snakemake gives BLAS as many threads as the rule has. Every rule that computes has one, so
# that sums are taken in the same order on any number of cores.
RUN = python(
    "{input.script:q} --settings {params.settings:q} --inputs {input.data:q} --outputs {output:q}"
)

# In place of Snakemake's own description of a job, which would list every imported file.
MAKES = "{rule} makes {output}"

# On a cluster, the cores of the machine that submits the jobs say nothing of the nodes.
ALL_CORES = 2 if workflow.resource_settings.nodes else workflow.resource_settings.cores or 2

VERDICT = Path("results/logs/verdict.log")


def script(name, data=()):
    """The inputs of a rule that runs experiments/`name` on the files `data`."""
    path = SOURCES / "experiments" / name
    return {"script": path, "code": lambda wildcards: imported_files(path), "data": data}


def tracked(*names):
    """What the comparison of these results reads. A new artifact has no tracked numbers yet."""
    folder = SOURCES / "experiments/reference"
    numbers = [folder / f"numbers/{name}.json" for name in names]
    return [folder / "tolerances.toml", *filter(Path.exists, numbers)]


def settings(section=None, *, seeded=False, **more):
    """One section of the config as JSON; a job reruns only when its own section changes."""
    chosen = (config[section] if section else {}) | more
    if seeded:
        chosen["seed"] = config["seed"]
    # A function, so that Snakemake does not take the braces for wildcards.
    return lambda wildcards: json.dumps(chosen | dict(wildcards), sort_keys=True)


def data_settings(data):
    """A result names every setting behind it, so that it is compared only with its like."""
    return {"geonames": config["geonames"]} if data == "results/cities.csv" else {}


def shown(file, category):
    """Mark an output for `snakemake --report`."""
    return report(file, category=category, labels={"name": Path(file).stem})


def figure_files(name):
    return [shown(f"figures/{name}.png", "Figures"), f"figures/{name}.pdf", f"figures/{name}.md"]


def table_files(name):
    return [f"figures/{name}.md", shown(f"figures/{name}.csv", "Tables"), f"figures/{name}.tex"]


def notebook_source(wildcards):
    return SOURCES / "notebooks/source" / f"{wildcards.name}.py"


def show_verdict():
    """End a run that reached its verdict with it, whichever way it went."""
    if VERDICT.exists():
        page = Path("results/report.html").resolve()
        logger.info(f"{VERDICT.read_text(encoding='utf-8')}Open {page} for the results.")
