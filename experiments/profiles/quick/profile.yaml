# Small samples, in a folder of their own so that the tracked figures/ stay as they are.
configfile: settings.yaml
directory: results/quick
cores: all
rerun-incomplete: true
