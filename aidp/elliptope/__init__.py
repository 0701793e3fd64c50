"""The geometry of correlation matrices: the paper's algorithms and theorems, on dense matrices."""

from aidp.elliptope._algorithm1 import algorithm1
from aidp.elliptope._algorithm2 import algorithm2
from aidp.elliptope._corollary1 import is_balanced, rank_two_factor
from aidp.elliptope._intraclass import block_intraclass, intraclass, intraclass_inverse
from aidp.elliptope._nearest_correlation import nearest_correlation
from aidp.elliptope._proposition1 import project_null_space, project_psd, project_unit_diagonal
from aidp.elliptope._theorem2 import theorem2
from aidp.elliptope._theorem3 import face, in_relative_interior, maximal_rank_perturbation

__all__ = [
    "algorithm1",
    "algorithm2",
    "block_intraclass",
    "face",
    "in_relative_interior",
    "intraclass",
    "intraclass_inverse",
    "is_balanced",
    "maximal_rank_perturbation",
    "nearest_correlation",
    "project_null_space",
    "project_psd",
    "project_unit_diagonal",
    "rank_two_factor",
    "theorem2",
]
