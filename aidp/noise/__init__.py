"""From invariants and scales to the noise laws that users hold, under their names in `aidp`."""

from aidp.noise._constraints import group_constraints, margin_constraints
from aidp.noise._gaussian import GaussianNoise, gaussian_mechanism, max_entropy
from aidp.noise._mixtures import ScaleMixture, laplace, scale_mixture, student_t
from aidp.noise._section5 import block_mechanism
