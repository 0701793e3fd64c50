"""From values and variances to noisy values. docs/calibration.md proves the exact samplers."""

from aidp.privacy.samplers._sampler import Sampler
