"""SciPy's sparse LU, within the memory that there is."""

from scipy import sparse
from scipy.sparse.linalg import SuperLU, spilu, splu

from circgen.engines.pss import memory

_RESERVED = 1200  # bytes of address space that `splu` takes for each entry of its matrix, and mostly never touches
_FIRST_FILL = 3  # `spilu` starts with room for so many times those entries, and grows


def lu_of(matrix: sparse.csc_array, order: str = "COLAMD", threshold: float = 1.0, panel: int = 1) -> SuperLU | None:
    """The factors, with the columns in this `order`; None if the matrix is singular.

    A pivot stays on the diagonal while it is at least `threshold` times its column's largest entry.
    """
    options = {"permc_spec": order, "diag_pivot_thresh": threshold, "relax": 1, "panel_size": panel}
    try:
        if matrix.nnz < 20_000 or _RESERVED * matrix.nnz < memory.address_space() / 8:
            return splu(matrix, **options)
        return spilu(matrix, 0.0, _FIRST_FILL, "basic", **options)  # it drops nothing, and is a quarter slower
    except RuntimeError as error:
        if "singular" in str(error):  # SciPy gives a failed allocation the same type
            return None
        raise MemoryError from error
