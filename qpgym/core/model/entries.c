// New values for a matrix whose pattern stays. Each of the caller's indices is read once, so
// another thread that changes them cannot lead a write astray.
#include "model/model.h"

static qpg_fault fault_at(qpg_error error, char name, Index row, Index column) {
    return (qpg_fault){error, name, .row = row, .column = column};
}

static void clear(Matrix *matrix) {
    fill(matrix->by_column.value, sparse_entries(matrix), 0);
    if (matrix->dense.count > 0)
        memset(matrix->dense.value, 0, dense_entries(&matrix->dense) * sizeof(double));
}

// `next` is where in a column the last entry went, as entries mostly come in order.
static double *find_entry(const Matrix *matrix, Index i, Index j, Index *next) {
    const Sparse *sparse = &matrix->by_column;
    if (*next >= sparse->start[j] && *next < sparse->start[j + 1] && sparse->index[*next] == i)
        return sparse->value + (*next)++;
    if (matrix->dense.count == matrix->rows) return dense_row(&matrix->dense, i) + j;
    return qpg_find_entry(matrix, i, j);
}

static qpg_fault place_compressed(char name, const qpg_matrix *given, Matrix *matrix) {
    bool by_rows = given->layout == QPG_BY_ROWS;
    Index major = by_rows ? matrix->rows : matrix->columns;
    Index minor = by_rows ? matrix->columns : matrix->rows;
    for (Index k = 0, p = 0; k < major; k++) {
        Index end = given->start[k + 1], next = by_rows ? 0 : matrix->by_column.start[k];
        if (given->start[0] != 0 || end < p || (size_t)end > given->count)
            return fault_at(QPG_BAD_POINTER, name, 0, k);
        for (; p < end; p++) {
            Index across = given->index[p], i = by_rows ? k : across, j = by_rows ? across : k;
            if ((uint32_t)across >= (uint32_t)minor)
                return (qpg_fault){QPG_BAD_INDEX, name, p, k, across, .other_value = minor};
            double value = given->value[p], *entry = find_entry(matrix, i, j, &next);
            if (entry == NULL && value != 0) return fault_at(QPG_NEW_ENTRY, name, i, j);
            if (entry == NULL) continue;
            *entry += value;
            if (!(fabs(*entry) < INF)) return fault_at(QPG_NOT_FINITE, name, i, j);
        }
    }
    return NO_FAULT;
}

static inline double entry_of(const qpg_matrix *dense, Index row, Index column) {
    return dense->value[row * dense->row_step + column * dense->column_step];
}

// NaN counts as a nonzero.
QPG_INLINE Index count_nonzeros(const double *line, ptrdiff_t step, Index length) {
    Index count = 0;
    for (Index k = 0; k < length; k++)
        count += line[k * step] != 0;
    return count;
}

static qpg_fault find_dense_fault(char name, const qpg_matrix *given, const Matrix *matrix) {
    for (Index i = 0; i < matrix->rows; i++) {
        for (Index j = 0; j < matrix->columns; j++) {
            double value = entry_of(given, i, j);
            if (!(fabs(value) < INF)) return fault_at(QPG_NOT_FINITE, name, i, j);
            if (value != 0 && qpg_find_entry(matrix, i, j) == NULL)
                return fault_at(QPG_NEW_ENTRY, name, i, j);
        }
    }
    return fault_at(QPG_NOT_FINITE, name, 0, 0); // It changed while it was read.
}

// Returns zeros if all are finite.
static inline Vec copy_row(const double *line, ptrdiff_t step, Index length, Index stride,
                           double *row) {
    Vec check = splat(0);
    double rest = 0;
    Index j = 0;
    for (; step == 1 && j + LANES <= length; j += LANES) {
        Vec entries = load(line + j);
        check = madd(entries, splat(0), check);
        store(row + j, entries);
    }
    for (Index k = stride - TILE; k < stride; k += LANES) {
        if (k >= j) store(row + k, splat(0));
    }
    for (; j < length; j++)
        rest += 0 * (row[j] = line[j * step]);
    return check + rest;
}

// Read the places that the matrix has. If those hold all the nonzeros, there is no other.
static qpg_fault place_dense(char name, const qpg_matrix *given, Matrix *matrix) {
    const Sparse *sparse = &matrix->by_column;
    const DenseRows *block = &matrix->dense;
    int64_t unplaced = 0;
    Vec zero_if_finite = splat(0);
    for (Index i = 0, k = 0; i < matrix->rows; i++) {
        const double *line = given->value + i * given->row_step;
        if (k == block->count || block->row[k] != i) {
            unplaced += given->column_step == 1
                            ? count_nonzeros(line, 1, matrix->columns)
                            : count_nonzeros(line, given->column_step, matrix->columns);
            continue;
        }
        zero_if_finite += copy_row(line, given->column_step, matrix->columns, block->stride,
                                   dense_row(block, k++));
    }
    bool finite = vsum(zero_if_finite) == 0;
    for (Index j = 0, p = 0; j < matrix->columns; j++) {
        for (; p < sparse->start[j + 1]; p++) {
            double value = sparse->value[p] = entry_of(given, sparse->index[p], j);
            unplaced -= value != 0;
            finite &= fabs(value) < INF;
        }
    }
    return finite && unplaced == 0 ? NO_FAULT : find_dense_fault(name, given, matrix);
}

qpg_fault qpg_place_entries(char name, const qpg_matrix *given, Matrix *matrix) {
    if (given->layout == QPG_DENSE) return place_dense(name, given, matrix);
    clear(matrix);
    return given->layout == QPG_ZERO ? NO_FAULT : place_compressed(name, given, matrix);
}

void qpg_copy_values(const Matrix *source, Matrix *target) {
    copy(source->by_column.value, sparse_entries(source), target->by_column.value);
    if (source->dense.count > 0)
        memcpy(target->dense.value, source->dense.value,
               dense_entries(&source->dense) * sizeof(double));
}
