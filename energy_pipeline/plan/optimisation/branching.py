"""Makes a programme's discrete choices by branch and bound, with HiGHS."""

import highspy
import numpy as np
from scipy import sparse

from energy_pipeline.plan.optimisation.matrices import Infeasible, Matrices, SolverFailed

NODE_LIMIT = 300  # a time limit would make a plan depend on the machine
OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    # The relaxation is nearly whole as a rule, so these cost more time than they save.
    "presolve": "off",
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
}
TANGENTS = (-0.5, -0.2, -0.07, -0.02, 0, 0.02, 0.07, 0.2, 0.5)  # to each square, around the relaxed solution
CURVED = 1e-3  # a smaller curvature only breaks ties


def search(matrices: Matrices, relaxed: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, bool]:
    """The best values found, and whether they are proven best. Raises Infeasible or SolverFailed.

    Of the exclusive pairs, only those marked in `pairs` are kept apart.
    """
    highs, count = highspy.Highs(), len(matrices.cost)
    for option, value in (
        OPTIONS | {"mip_max_nodes": NODE_LIMIT, "mip_abs_gap": matrices.optimal_gap(relaxed)}
    ).items():
        highs.setOptionValue(option, value)
    _add_columns(highs, matrices.cost, *matrices.bounds)
    at_least = np.where(np.arange(len(matrices.rhs)) < matrices.equalities, matrices.rhs, -np.inf)
    _add_rows(highs, at_least, matrices.rhs, matrices.rows, matrices.columns, matrices.coefficients)
    for columns, is_whole in matrices.choices:
        _make_whole(highs, columns[is_whole])
    upper, switched = matrices.bounds.upper, np.flatnonzero(matrices.least > 0)
    is_on = _add_binaries(highs, len(switched))
    _add_at_most(highs, 0, (1, switched), (-upper[switched], is_on))
    _add_at_most(highs, 0, (-1, switched), (matrices.least[switched], is_on))
    first, second = matrices.exclusive[:, pairs]
    is_first = _add_binaries(highs, len(first))
    _add_at_most(highs, 0, (1, first), (-upper[first], is_first))
    _add_at_most(highs, upper[second], (1, second), (upper[second], is_first))
    if len(curved := np.flatnonzero(matrices.curvature > CURVED)):
        squares = _add_columns(highs, matrices.curvature[curved], 0, np.inf)
        for point in (relaxed[curved] + offset for offset in TANGENTS):
            _add_at_most(highs, point**2, (2 * point, curved), (-1, squares))
    highs.run()
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        raise Infeasible
    if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        is_limit = status == highspy.HighsModelStatus.kSolutionLimit
        raise SolverFailed(f"none in {NODE_LIMIT} nodes" if is_limit else highs.modelStatusToString(status))
    is_proven = status == highspy.HighsModelStatus.kOptimal and not len(curved)
    return np.array(highs.getSolution().col_value[:count]), is_proven


def _add_columns(
    highs: highspy.Highs, cost: np.ndarray, lower: np.ndarray | float, upper: np.ndarray | float
) -> np.ndarray:
    count, columns = len(cost), highs.getNumCol() + np.arange(len(cost), dtype=np.int32)
    highs.addVars(count, np.full(count, lower, float), np.full(count, upper, float))
    highs.changeColsCost(count, columns, cost)
    return columns


def _make_whole(highs: highspy.Highs, columns: np.ndarray) -> None:
    highs.changeColsIntegrality(len(columns), columns.astype(np.int32), np.ones(len(columns), np.uint8))


def _add_binaries(highs: highspy.Highs, count: int) -> np.ndarray:
    _make_whole(highs, columns := _add_columns(highs, np.zeros(count), 0, 1))
    return columns


def _add_at_most(
    highs: highspy.Highs, most: np.ndarray | float, *terms: tuple[np.ndarray | float, np.ndarray]
) -> None:
    """A row for each column of a term."""
    count = len(terms[0][1])
    rows, columns = np.tile(np.arange(count), len(terms)), np.concatenate([each for _, each in terms])
    coefficients = np.concatenate([np.full(count, factor, float) for factor, _ in terms])
    _add_rows(highs, np.full(count, -np.inf), np.full(count, most, float), rows, columns, coefficients)


def _add_rows(highs: highspy.Highs, lower: np.ndarray, upper: np.ndarray, *entries: np.ndarray) -> None:
    rows, columns, coefficients = entries
    matrix = sparse.csr_matrix((coefficients, (rows, columns)), shape=(len(lower), highs.getNumCol()))
    status = highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    if status == highspy.HighsStatus.kError:
        raise SolverFailed("it refused the model")
