"""Compare this run's numbers with the tracked ones, which only `reference` overwrites."""

RESULTS = [*NUMBERS, "results/ledger.json"]


rule agreement:
    input:
        **script("reference/compare.py", RESULTS),
        tracked=tracked(*ARTIFACTS, "ledger"),
    output:
        shown("results/agreement.txt", "Summary"),
    params:
        settings=settings(),
    log:
        "results/logs/agreement.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    message:
        MAKES
    shell:
        RUN


rule reference:
    """Track this run's numbers. As declared outputs, any run would be free to remake them."""
    input:
        **script("reference/record.py", RESULTS),
    log:
        "results/logs/reference.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    message:
        "reference replaces the tracked numbers"
    shell:
        python("{input.script:q} {input.data:q}")
