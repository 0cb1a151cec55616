"""The linear program: the tensor that violates a set of inequalities least."""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike

from ...stations.units import Floats


@dataclass(frozen=True, eq=False)
class Inequalities:
    """`rows @ m >= floors`, each with a price for every unit by which it is missed. A price may be infinite."""

    rows: Floats
    floors: Floats
    prices: Floats

    @classmethod
    def of(cls, rows: ArrayLike, floors: ArrayLike = 0.0, prices: ArrayLike = np.inf) -> "Inequalities":
        matrix = np.asarray(rows, dtype=float).reshape(-1, 6)
        return cls(matrix, np.full(len(matrix), floors, dtype=float), np.full(len(matrix), prices, dtype=float))

    @classmethod
    def equal(cls, rows: ArrayLike, values: ArrayLike = 0.0, prices: ArrayLike = np.inf) -> "Inequalities":
        half = cls.of(rows, values, prices)
        return half + cls(-half.rows, -half.floors, half.prices)

    def __add__(self, other: "Inequalities") -> "Inequalities":
        return Inequalities(
            np.vstack([self.rows, other.rows]), np.r_[self.floors, other.floors], np.r_[self.prices, other.prices]
        )


def new_solver(
    matrix: Floats, costs: Floats, columns: tuple[Floats, Floats], rows: tuple[Floats, Floats]
) -> highspy.Highs:
    """A quiet solver that minimises `costs @ x` with `x` and `matrix @ x` each between bounds."""
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_ = costs
    program.col_lower_, program.col_upper_ = columns
    program.row_lower_, program.row_upper_ = rows
    column_of, row_of = np.nonzero(np.abs(matrix.T) > 1e-9)
    program.a_matrix_.start_ = np.searchsorted(column_of, np.arange(matrix.shape[1] + 1))
    program.a_matrix_.index_, program.a_matrix_.value_ = row_of, matrix[row_of, column_of]
    solver = highspy.Highs()
    for name, value in (("output_flag", False), ("presolve", "off"), ("threads", 1)):
        solver.setOptionValue(name, value)
    solver.passModel(program)
    return solver


def solved(solver: highspy.Highs) -> bool:
    solver.run()
    return bool(solver.getModelStatus() == highspy.HighsModelStatus.kOptimal)


def least_violation(system: Inequalities) -> Floats | None:
    """None if the inequalities of infinite price contradict each other.

    This solves the dual, which has six rows however many the data; the tensor is its multipliers.
    """
    zeros = np.zeros(6)
    solver = new_solver(system.rows.T, -system.floors, (np.zeros(len(system.rows)), system.prices), (zeros, zeros))
    return -np.array(solver.getSolution().row_dual) if solved(solver) else None
