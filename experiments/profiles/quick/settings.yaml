# What the quick profile changes in experiments/config.yaml.
tables_1_2: {draws: 5000}
figure1: {draws: 20, replicates: 99}
entropy_privacy: {starts: 5, ratios: [1, 2, 8]}
existence: {draws: {groups: 200, margins: 20}}
algorithm2_tau: {taus: [0.01, 0.1, 1]}
proposition2: {sizes: [2, 4, 8, 12, 20], samples: 10000, shards: 2}
theorem1: {points: 25}
real_data: {draws: 10}
crossed: {draws: 20}
geonames: {min_population: 15000}
audit: {effort: 0.1}
laplace_bound: {also_audited: [40], samples: 5000}
