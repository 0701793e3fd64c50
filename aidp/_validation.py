"""Argument checks shared by the whole library. NaN fails every one of them."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from aidp._errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Matrix: TypeAlias = Floats | sparse.csr_array
MatrixLike: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix
Seed: TypeAlias = int | np.random.Generator | None


def real_between(name: str, value: Any, low: float, high: float, meaning: str) -> float:
    """Return `value` as a float if low < value < high."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name} must be {meaning}, got {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    return real_between(name, value, 0, math.inf, "a positive finite number")


def non_negative(name: str, value: Any) -> float:
    # The open bound just below zero admits zero itself.
    return real_between(name, value, -math.ulp(0), math.inf, "a non-negative finite number")


def probability(name: str, value: Any) -> float:
    return real_between(name, value, 0, 1, "a number strictly between 0 and 1")


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, got {value!r}")
    return int(value)


def table_shape(value: Any, minimum: int = 1) -> tuple[int, int]:
    try:
        rows, columns = value
    except (TypeError, ValueError) as error:
        raise InputError(f"shape must be a pair (rows, columns), got {value!r}") from error
    return whole_number("shape[0]", rows, minimum), whole_number("shape[1]", columns, minimum)


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def check_switch(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {value!r}")


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng must be None, a non-negative int or a numpy Generator, got {rng!r}"
        ) from error


def finite_array(name: str, value: Any, ndims: Sequence[int]) -> Floats:
    """Return `value` as a float array, which may share its memory."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from error
    if array.ndim not in ndims:
        allowed = " or ".join(map(str, ndims))
        raise InputError(f"{name} must have {allowed} dimensions, got shape {array.shape}")
    if not np.isfinite(array).all():
        _refuse_entry(name, array, ~np.isfinite(array), "finite")
    return array


def positive_per_cell(name: str, value: Any, cells: int, ndims: Sequence[int] = (0, 1)) -> Floats:
    """Return a new array with one positive entry for each cell. A scalar gives a vector."""
    array = finite_array(name, value, ndims)
    if array.ndim and array.size != cells:
        raise InputError(f"{name} must have one entry for each of {cells} cells, got {array.size}")
    if array.min() <= 0:
        _refuse_entry(name, array, array <= 0, "positive")
    return np.full(array.shape or cells, array)


def row_matrix(name: str, value: MatrixLike) -> Matrix:
    """Return a vector, array or sparse array as k×n: dense, or a CSR copy without zeros."""
    matrix: Any = value
    if sparse.issparse(matrix):
        if matrix.ndim > 2 or matrix.dtype.kind not in "biuf":
            raise InputError(f"{name} must be a real vector or matrix, got {matrix!r}")
        matrix = matrix.reshape(1, -1) if matrix.ndim == 1 else matrix
        matrix = sparse.csr_array(matrix, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        finite_array(f"{name}.data", matrix.data, (1,))
    else:
        matrix = np.atleast_2d(finite_array(name, matrix, (1, 2)))
    if matrix.shape[1] == 0:
        raise InputError(f"{name} must cover at least one cell, got shape {matrix.shape}")
    return matrix


def input_rounding(value: Any) -> float:
    """Return the relative error that a few operations leave in the type that holds `value`."""
    dtype = np.asarray(value).dtype
    return 4 * float(np.finfo(dtype if dtype in (np.float16, np.float32) else np.float64).eps)


def symmetric_matrix(name: str, value: Any) -> Floats:
    """Return the symmetric part of a square matrix that is symmetric up to rounding."""
    matrix = finite_array(name, value, (2,))
    if matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"{name} must be square and not empty, got shape {matrix.shape}")
    tolerance = max(1e-10, input_rounding(value))
    lopsided = np.abs(matrix - matrix.T) > tolerance * np.abs(matrix).max()
    if lopsided.any():
        _refuse_entry(name, matrix, lopsided, "symmetric")
    return matrix / 2 + matrix.T / 2


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _refuse_entry(name: str, array: Floats, bad: NDArray[np.bool_], meaning: str) -> None:
    index = np.unravel_index(np.argmax(bad), array.shape)
    place = f"[{', '.join(map(str, index))}]" if index else ""
    raise InputError(f"{name} must be {meaning}, got {name}{place} = {array[index]}")
