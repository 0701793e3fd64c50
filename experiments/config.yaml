# Every setting of the workflow. config.schema.yaml says what each one means.
format_version: 1
seed: 260722450

tables_1_2:
  inferred_budget: {epsilon: 0.05, delta: 0.05}
  sigma: null  # from that budget, which gives the printed 46.041
  draws: 200000
  random:
    states: 2
    counties: [2, 5]
    blocks: [2, 6]
    max_count: 999
    block_budget: {epsilon: 0.05, delta: 0.05}
    county_budget: {epsilon: 0.05, delta: 0.05}

figure1:
  cells: 100
  draws: 100
  scale: 1
  tau: 0.001
  replicates: 999

figure2:
  cells: 100
  weights: [1, 2, 3, 4, 5, 6, 7, 20]
  tau: 0.1
  step: null  # 0.1/tau, for these weights

entropy_privacy:
  cases:
    - {label: "One sum, 8 equal σ", sigma: [1, 1, 1, 1, 1, 1, 1, 1]}
    - {label: "One sum, σ = 1 to 8", sigma: [1, 2, 3, 4, 5, 6, 7, 8]}
    - {label: "One sum, σ = 1, 1 and six of 4", sigma: [1, 1, 4, 4, 4, 4, 4, 4]}
    - {label: "One sum, σ = 1, 2, 3, 4 and 9", sigma: [1, 2, 3, 4, 9]}
    - label: 4 × 4 margins, equal σ
      sigma: [[1, 1, 1, 1], [1, 1, 1, 1], [1, 1, 1, 1], [1, 1, 1, 1]]
    - label: 4 × 4 margins, σ = 1 to 2
      sigma: [[1, 1.2, 1.4, 1.6], [1.2, 1.4, 1.6, 1.8], [1.4, 1.6, 1.8, 2], [1.6, 1.8, 2, 2]]
  starts: 30
  ratios: [1, 1.25, 1.5, 2, 3, 4, 6, 8]

existence:
  groups: [[1, 3], [1, 5], [1, 100], [50, 5], [1000, 5], [1000, 8], [1000, 12]]
  margins: [[2, 5], [3, 4], [3, 30], [4, 5], [4, 30], [6, 6], [10, 10]]
  draws: {groups: 4000, margins: 500}

algorithm1:
  feasible: [1, 2, 3, 4, 9]
  infeasible: [1, 2, 3, 4, 12]

algorithm2_tau:
  weights: [1, 2, 3, 4, 5]
  taus: [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10]

proposition2:
  shapes: [1, 2, 5]
  sizes: [2, 4, 6, 8, 12, 16, 20, 24, 28, 32, 36, 40]
  samples: 400000
  shards: 4

theorem1:
  delta: 1.0e-5
  a_m: 2
  epsilons: [0.01, 0.1, 0.5, 1, 2, 10, 100]
  points: 121

real_data:
  epsilon: 1
  delta: 1.0e-6
  neighbours: move
  draws: 100
  table: null  # the GeoNames cities; docs/reproducing.md shows how to name your own

crossed:
  epsilon: 1
  delta: 1.0e-6
  draws: 500

geonames:
  min_population: 1000

audit:
  effort: 1

laplace_bound:
  cells: 99
  also_audited: [20, 40, 160]
  scale: 10
  delta: 1.0e-6
  samples: 40000
