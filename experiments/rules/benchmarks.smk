"""The benchmarks, which the default target leaves out because they need an idle machine."""

BENCHMARKS = ["scaling", "rivals", "sampling", "release", "schemas", "plan", "parts", "sums"]
ONE_BLAS_THREAD = f"OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 {RUN}"


for benchmark_name in BENCHMARKS:

    rule:
        name:
            f"bench_{benchmark_name}"
        input:
            **script(f"benchmarks/{benchmark_name}.py"),
        output:
            f"results/bench/{benchmark_name}.json",
        params:
            settings=settings(seeded=True),
        log:
            f"results/logs/bench_{benchmark_name}.log",
        # Hold every core so that nothing else runs, but give BLAS only one.
        threads: ALL_CORES
        resources:
            mem_mb=8000,
            runtime=60,
        message:
            MAKES
        shell:
            ONE_BLAS_THREAD


rule bench_picture:
    input:
        **script("benchmarks/draw.py", ["results/bench/scaling.json"]),
    output:
        figure_files("bench"),
    params:
        settings=settings(),
    log:
        "results/logs/bench_picture.log",
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    message:
        MAKES
    shell:
        RUN


rule bench:
    """Measure speed and memory: the scaling figure and two tables."""
    input:
        **script("benchmarks/tabulate.py", expand("results/bench/{name}.json", name=BENCHMARKS)),
        picture=rules.bench_picture.output,
    output:
        multiext("figures/bench_times", ".md", ".csv", ".tex"),
        multiext("figures/bench_solvers", ".md", ".csv", ".tex"),
    params:
        settings=settings(),
    log:
        "results/logs/bench.log",
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    message:
        MAKES
    shell:
        RUN
