"""For each artifact, a rule for its numbers, one for its figure and tables, and a target."""

# The artifact's folder, config section and figure share its name. Beside it are its tables.
ARTIFACTS = {
    "tables_1_2": ["tables_1_2_printed", "tables_1_2_random", "tables_1_2_errors"],
    "figure1": [],
    "figure2": [],
    "entropy_privacy": ["entropy_privacy_values"],
    "existence": ["existence_values"],
    "algorithm1": [],
    "algorithm2_tau": [],
    "proposition2": ["proposition2_values"],
    "theorem1": ["theorem1_values"],
    "real_data": ["real_data_errors"],
    "crossed": ["crossed_errors"],
    "audit": ["audit_bounds"],
    "laplace_bound": ["laplace_bound_values"],
}
WITHOUT_RANDOMNESS = {"algorithm1", "algorithm2_tau", "theorem1"}
# These start early, so that the run does not end with one core at work.
SLOW = {"figure1", "audit"}
DATA = {
    "proposition2": expand(
        "results/proposition2/shard{shard}.json", shard=range(config["proposition2"]["shards"])
    ),
    "real_data": (config["real_data"]["table"] or {"file": "results/cities.csv"})["file"],
    "crossed": SOURCES / "experiments/crossed/midwest.csv",
}

NUMBERS = expand("results/{artifact}.json", artifact=ARTIFACTS)
PICTURES = expand("figures/{artifact}.png", artifact=["idea", *ARTIFACTS])


for artifact, tables in ARTIFACTS.items():

    rule:
        name:
            f"{artifact}_numbers"
        input:
            **script(f"{artifact}/compute.py", DATA.get(artifact, [])),
        output:
            f"results/{artifact}.json",
        params:
            settings=settings(
                artifact,
                seeded=artifact not in WITHOUT_RANDOMNESS,
                **data_settings(DATA.get(artifact)),
            ),
        log:
            f"results/logs/{artifact}_numbers.log",
        priority: int(artifact in SLOW)
        threads: 1
        resources:
            mem_mb=2000,
            runtime=20,
        message:
            MAKES
        shell:
            RUN

    rule:
        name:
            f"{artifact}_picture"
        input:
            **script(f"{artifact}/draw.py", [f"results/{artifact}.json"]),
            tracked=tracked(artifact),
        output:
            figure_files(artifact),
            [file for table in tables for file in table_files(table)],
        params:
            settings=settings(),
        log:
            f"results/logs/{artifact}_picture.log",
        threads: 1
        resources:
            mem_mb=1000,
            runtime=5,
        message:
            MAKES
        shell:
            RUN

    # As in `snakemake figure1`. Asking for the numbers makes a fresh clone recompute.
    rule:
        name:
            artifact
        input:
            f"results/{artifact}.json",
            f"figures/{artifact}.png",
        localrule: True


rule idea_picture:
    input:
        **script("overview/idea.py", ["results/tables_1_2.json"]),
        tracked=tracked("tables_1_2"),
    output:
        figure_files("idea"),
    params:
        settings=settings(),
    log:
        "results/logs/idea_picture.log",
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    message:
        MAKES
    shell:
        RUN


rule artifacts_table:
    """Each table and figure of the paper, beside ours."""
    input:
        **script(
            "overview/artifacts.py",
            expand("results/{name}.json", name=["tables_1_2", "figure1", "figure2"]),
        ),
        tracked=tracked("tables_1_2", "figure1", "figure2"),
    output:
        table_files("artifacts"),
    params:
        settings=settings(),
    log:
        "results/logs/artifacts_table.log",
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    message:
        MAKES
    shell:
        RUN


rule proposition2_shard:
    input:
        **script("proposition2/sample.py"),
    output:
        "results/proposition2/shard{shard,[0-9]+}.json",
    params:
        settings=settings("proposition2", seeded=True),
    log:
        "results/logs/proposition2_shard{shard}.log",
    threads: 1
    resources:
        mem_mb=1000,
        runtime=20,
    message:
        MAKES
    shell:
        RUN


rule geonames_cities:
    input:
        **script("real_data/cities.py"),
    output:
        "results/cities.csv",
    params:
        settings=settings("geonames"),
    log:
        "results/logs/geonames_cities.log",
    threads: 1
    resources:
        mem_mb=2000,
        runtime=5,
    message:
        MAKES
    shell:
        RUN
