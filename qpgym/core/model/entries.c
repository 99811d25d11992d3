// New values for a matrix whose pattern stays.
#include "model/model.h"

static qpg_fault add_entry(char name, Matrix *matrix, Index i, Index j, double value) {
    if (value == 0 || (name == 'P' && i > j)) return NO_FAULT;
    double *entry = qpg_find_entry(matrix, i, j);
    if (entry == NULL) return (qpg_fault){QPG_NEW_ENTRY, name, .row = i, .column = j};
    *entry += value;
    if (!(fabs(*entry) < INF)) return (qpg_fault){QPG_NOT_FINITE, name, .row = i, .column = j};
    if (name == 'P' && i != j) *qpg_find_entry(matrix, j, i) = *entry;
    return NO_FAULT;
}

qpg_fault qpg_place_entries(char name, const qpg_matrix *given, Matrix *matrix) {
    bool by_rows = given->layout == QPG_BY_ROWS, sorted = false;
    Index major = by_rows ? matrix->rows : matrix->columns;
    Index minor = by_rows ? matrix->columns : matrix->rows;
    qpg_fault fault = NO_FAULT;
    fill(matrix->by_column.value, sparse_entries(matrix), 0);
    for (Index k = 0; k < matrix->dense.count; k++) {
        fill(dense_row(&matrix->dense, k), matrix->columns, 0);
    }
    if (given->layout == QPG_ZERO) return fault;
    bool dense = given->layout == QPG_DENSE;
    if (!dense) {
        fault = qpg_check_pattern(name, given->start, given->index, given->count, minor, major,
                                  &sorted);
    }
    for (Index k = 0; k < major && fault.error == QPG_OK; k++) {
        Index end = dense ? minor : given->start[k + 1];
        for (Index p = dense ? 0 : given->start[k]; p < end && fault.error == QPG_OK; p++) {
            Index across = dense ? p : given->index[p];
            double value = given->value[dense ? p * given->row_step + k * given->column_step : p];
            fault = add_entry(name, matrix, by_rows ? k : across, by_rows ? across : k, value);
        }
    }
    return fault;
}

void qpg_copy_values(const Matrix *source, Matrix *target) {
    copy(source->by_column.value, sparse_entries(source), target->by_column.value);
    for (Index k = 0; k < source->dense.count; k++) {
        copy(dense_row(&source->dense, k), source->columns, dense_row(&target->dense, k));
    }
}
