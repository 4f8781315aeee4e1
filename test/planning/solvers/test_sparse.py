import numpy as np

from stl_planner.planning.solvers.sqp.sparse import Entries, Pattern


def test_entries_given_by_rows_leave_out_zeros_and_negative_columns():
    first = Entries.by_rows(np.array([[2, 0], [-1, 2]]), np.array([[1.0, 2.0], [3.0, 4.0]]))
    later = Entries.by_rows(np.array([[0, 1]]), np.array([[5.0, 0.0]]), first_row=2)
    matrix = first.followed_by(later).sorted(4).matrix(3, 4)
    assert matrix.toarray().tolist() == [[2, 0, 1, 0], [0, 0, 4, 0], [5, 0, 0, 0]]
    assert matrix.nnz == 4
    assert matrix.has_sorted_indices


def test_a_patterns_matrix_follows_its_values_and_its_shape():
    pattern, values = Pattern(np.array([1, 0, -1]), np.array([1, 0, 0])), np.array([1.0, 2.0, 3.0])
    assert pattern.matrix(values, (2, 2)).toarray().tolist() == [[2, 0], [0, 1]]
    values[0] = 7.0
    assert pattern.matrix(values, (2, 2)).toarray().tolist() == [[2, 0], [0, 7]]
    assert pattern.matrix(values, (2, 3)).shape == (2, 3)
    assert pattern.matrix(values, (3, 3), diagonal_tail=np.array([9.0])).diagonal().tolist() == [2, 7, 9]
