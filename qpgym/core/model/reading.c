#include "model/reading.h"

#include "model/symmetry.h"

// So that no index into the KKT matrix, which holds P once and A twice, can overflow.
#define MOST_NONZEROS (INT32_MAX / 5)

static void require_few_enough(Runtime *runtime, char name, size_t count, int64_t limit) {
    if (count > MOST_NONZEROS || (int64_t)count > limit) {
        qpg_fail(runtime, (qpg_fault){QPG_BAD_SIZE, name, .value = (double)count});
    }
}

static _Noreturn void not_finite(Runtime *runtime, char name, Index row, Index column) {
    qpg_fail(runtime, (qpg_fault){QPG_NOT_FINITE, name, .row = row, .column = column});
}

// `sorted` gets whether each column is in order.
static qpg_fault check_pattern(char name, const Index *start, const Index *index, size_t count,
                               Index rows, Index columns, bool *sorted) {
    bool ordered = true;
    for (Index j = 0; j < columns; j++) {
        if (start[0] != 0 || start[j] > start[j + 1] || (size_t)start[j + 1] > count) {
            return (qpg_fault){QPG_BAD_POINTER, name, .column = j};
        }
        for (Index p = start[j], previous = 0; p < start[j + 1]; previous = index[p++]) {
            if ((uint32_t)index[p] >= (uint32_t)rows) {
                return (qpg_fault){QPG_BAD_INDEX, name, p, j, index[p], .other_value = rows};
            }
            ordered &= index[p] >= previous;
        }
    }
    *sorted = ordered;
    return (qpg_fault){.error = QPG_OK};
}

static void *duplicate(Runtime *runtime, const void *source, size_t count, size_t size) {
    void *target = qpg_allocate(runtime, LASTING, count, size);
    return count > 0 ? memcpy(target, source, count * size) : target;
}

static Sparse no_entries(Runtime *runtime, Index columns) {
    return (Sparse){ZEROS(runtime, LASTING, Index, columns + 1), NEW(runtime, LASTING, Index, 0),
                    NEW(runtime, LASTING, double, 0)};
}

// Sum duplicates and drop zeros, in place.
static void compress(Runtime *runtime, char name, Sparse matrix, Index columns, bool keep_zeros) {
    for (Index j = 0, p = 0, kept = 0; j < columns; j++) {
        for (Index end = matrix.start[j + 1]; p < end;) {
            Index row = matrix.index[p];
            double total = matrix.value[p++];
            while (p < end && matrix.index[p] == row)
                total += matrix.value[p++];
            if (!(fabs(total) < INF)) not_finite(runtime, name, row, j);
            matrix.index[kept] = row;
            matrix.value[kept] = total;
            kept += total != 0 || keep_zeros;
        }
        matrix.start[j + 1] = kept;
    }
}

static Sparse tidy_copy(Runtime *runtime, const Survey *survey, const qpg_settings *settings) {
    const qpg_matrix *given = &survey->given;
    bool by_rows = given->layout == QPG_BY_ROWS, sorted = true;
    Index major = by_rows ? survey->rows : survey->columns;
    Index minor = by_rows ? survey->columns : survey->rows;
    require_few_enough(runtime, survey->name, given->count, settings->max_nonzeros);
    Sparse matrix = {duplicate(runtime, given->start, (size_t)major + 1, sizeof(Index)),
                     duplicate(runtime, given->index, given->count, sizeof(Index)),
                     duplicate(runtime, given->value, given->count, sizeof(double))};
    qpg_fault fault = check_pattern(survey->name, matrix.start, matrix.index, given->count, minor,
                                    major, &sorted);
    if (fault.error != QPG_OK) qpg_fail(runtime, fault);
    if (major == 0) matrix.start[0] = 0;
    if (by_rows) {
        matrix = qpg_transpose(runtime, LASTING, matrix, minor, major);
    } else if (!sorted) {
        matrix = qpg_transpose(runtime, SCRATCH, matrix, minor, major);
        matrix = qpg_transpose(runtime, LASTING, matrix, major, minor);
    }
    compress(runtime, survey->name, matrix, survey->columns, settings->keep_zeros);
    return survey->name == 'P' ? qpg_symmetrize_sparse(runtime, matrix, survey->columns) : matrix;
}

static double entry_of(const qpg_matrix *dense, Index row, Index column) {
    return dense->value[row * dense->row_step + column * dense->column_step];
}

// Count the nonzeros of one row or column, and of those that cross it. Returns -1 if one of them
// is not finite.
QPG_INLINE Index count_line(const double *restrict line, ptrdiff_t step, Index length,
                            Index *restrict across) {
    Index count = 0, finite = 0;
    for (Index k = 0; k < length; k++) {
        double value = line[k * step];
        across[k] += value != 0;
        count += value != 0;
        finite += fabs(value) < INF;
    }
    return finite == length ? count : -1;
}

static void count_dense(Runtime *runtime, Survey *survey, const qpg_settings *settings) {
    const qpg_matrix *given = &survey->given;
    bool by_rows = given->row_step != 1 || given->column_step == 1;
    Index lines = by_rows ? survey->rows : survey->columns;
    Index length = by_rows ? survey->columns : survey->rows;
    Index *along = by_rows ? survey->in_row : survey->in_column;
    Index *across = by_rows ? survey->in_column : survey->in_row;
    ptrdiff_t step = by_rows ? given->column_step : 1;
    for (Index k = 0; k < lines && length > 0; k++) {
        const double *line = given->value + k * (by_rows ? given->row_step : given->column_step);
        along[k] = step == 1 ? count_line(line, 1, length, across)
                             : count_line(line, step, length, across);
        if (along[k] < 0) {
            Index t = 0;
            while (t < length - 1 && fabs(line[t * step]) < INF)
                t++;
            not_finite(runtime, survey->name, by_rows ? k : t, by_rows ? t : k);
        }
        survey->nonzeros += (size_t)along[k];
    }
    require_few_enough(runtime, survey->name, survey->nonzeros, settings->max_nonzeros);
}

Survey qpg_survey(Runtime *runtime, char name, const qpg_matrix *given, Index rows, Index columns,
                  const qpg_settings *settings) {
    Survey survey = {.name = name, .rows = rows, .columns = columns, .given = *given};
    survey.in_row = ZEROS(runtime, SCRATCH, Index, rows);
    survey.in_column = ZEROS(runtime, SCRATCH, Index, columns);
    if (given->layout == QPG_DENSE) {
        count_dense(runtime, &survey, settings);
        return survey;
    }
    survey.tidy = given->layout == QPG_ZERO ? no_entries(runtime, columns)
                                            : tidy_copy(runtime, &survey, settings);
    Index count = survey.tidy.start[columns];
    for (Index j = 0; j < columns; j++)
        survey.in_column[j] = length_of(survey.tidy.start, j);
    for (Index p = 0; p < count; p++)
        survey.in_row[survey.tidy.index[p]]++;
    survey.nonzeros = (size_t)count;
    return survey;
}

// The nonzeros of a matrix that is given dense, in the rows that have at most `longest` of them.
static Sparse nonzeros_of(Runtime *runtime, const Survey *survey, Index longest) {
    Index room = 0, count = 0;
    for (Index i = 0; i < survey->rows; i++) {
        room += survey->in_row[i] <= longest ? survey->in_row[i] : 0;
    }
    if (room == 0) return no_entries(runtime, survey->columns);
    Sparse rows = {ZEROS(runtime, SCRATCH, Index, survey->rows + 1),
                   NEW(runtime, SCRATCH, Index, room), NEW(runtime, SCRATCH, double, room)};
    for (Index i = 0; i < survey->rows; i++) {
        Index end = count + (survey->in_row[i] <= longest ? survey->in_row[i] : 0);
        for (Index j = 0; j < survey->columns && count < end; j++) {
            rows.index[count] = j;
            rows.value[count] = entry_of(&survey->given, i, j);
            count += rows.value[count] != 0;
        }
        rows.start[i + 1] = count;
    }
    return qpg_transpose(runtime, LASTING, rows, survey->columns, survey->rows);
}

Matrix qpg_store_sparse(Runtime *runtime, const Survey *survey) {
    Matrix matrix = {.rows = survey->rows, .columns = survey->columns, .by_column = survey->tidy};
    if (survey->given.layout == QPG_DENSE) {
        matrix.by_column = nonzeros_of(runtime, survey, survey->columns);
        if (survey->name == 'P') {
            matrix.by_column = qpg_symmetrize_sparse(runtime, matrix.by_column, survey->columns);
        }
    }
    matrix.nonzeros = (size_t)sparse_entries(&matrix);
    return matrix;
}

// Room for the rows with more than `longest` entries. `place` gets each one's place among them.
static DenseRows new_block(Runtime *runtime, const Survey *survey, Index longest, Index *place) {
    DenseRows block = {.stride = round_up(survey->columns, TILE)};
    block.row = NEW(runtime, LASTING, Index, survey->rows + TILE);
    for (Index i = 0; i < survey->rows; i++) {
        place[i] = survey->in_row[i] > longest ? block.count : -1;
        block.row[block.count] = i;
        block.count += place[i] >= 0;
    }
    for (Index k = block.count; k % TILE != 0; k++)
        block.row[k] = block.row[k - 1];
    block.value = ZEROS(runtime, LASTING, double, dense_entries(&block));
    return block;
}

// Move the entries of a block's rows out of a sparse matrix.
static void move_rows(Sparse sparse, Index columns, const Index *place, DenseRows block) {
    for (Index j = 0, p = 0, kept = 0; j < columns; j++) {
        for (Index end = sparse.start[j + 1]; p < end; p++) {
            Index k = place[sparse.index[p]];
            if (k >= 0) {
                dense_row(&block, k)[j] = sparse.value[p];
            } else {
                sparse.index[kept] = sparse.index[p];
                sparse.value[kept++] = sparse.value[p];
            }
        }
        sparse.start[j + 1] = kept;
    }
}

static void copy_rows(const Survey *survey, DenseRows block) {
    const qpg_matrix *given = &survey->given;
    for (Index k = 0; k < block.count; k++) {
        double *target = dense_row(&block, k);
        if (given->column_step == 1) {
            copy(given->value + block.row[k] * given->row_step, survey->columns, target);
        } else {
            for (Index j = 0; j < survey->columns; j++)
                target[j] = entry_of(given, block.row[k], j);
        }
    }
}

static void symmetrize(Runtime *runtime, Matrix *P) {
    double *room[] = {NEW(runtime, SCRATCH, double, P->rows), NULL}; // Dense rows need only one.
    qpg_fault fault = qpg_symmetrize_in_place(P, true, room);
    if (fault.error != QPG_OK) qpg_fail(runtime, fault);
}

Matrix qpg_store_dense(Runtime *runtime, const Survey *survey) {
    // P is all dense or all sparse, so that each part is symmetric.
    bool symmetric = survey->name == 'P';
    if (symmetric && survey->nonzeros <= (size_t)survey->rows) {
        return qpg_store_sparse(runtime, survey);
    }
    Index longest = symmetric ? -1 : 1, *place = NEW(runtime, SCRATCH, Index, survey->rows);
    Matrix matrix = {.rows = survey->rows, .columns = survey->columns, .by_column = survey->tidy};
    matrix.dense = new_block(runtime, survey, longest, place);
    matrix.nonzeros = survey->nonzeros;
    if (survey->given.layout == QPG_DENSE) {
        matrix.by_column = nonzeros_of(runtime, survey, longest);
        copy_rows(survey, matrix.dense);
        if (symmetric) symmetrize(runtime, &matrix);
    } else {
        move_rows(matrix.by_column, matrix.columns, place, matrix.dense);
    }
    return matrix;
}
