#include "linalg/gemm.h"

// Multiply-adds above which BLAS repays packing its operands.
#define BLAS_LEAST_WORK 4e5
enum {
    TALLEST = 3,      // Registers down a tile. With TILE columns, it fills 12 of AVX2's 16.
    DEEPEST = 128,    // So that a tile's strip of `a` stays in the first-level cache.
    BLAS_COLUMNS = 96 // Few enough that little is spent above the diagonal.
};

QPG_INLINE void tile(int registers, int columns, Product product, Block a, Block b, Block c) {
    Vec total[TILE][TALLEST];
    for (int j = 0; j < columns; j++) {
        for (int r = 0; r < registers; r++)
            total[j][r] = splat(0);
    }
    const double *left = a.value, *right = b.value;
    for (Index k = 0; k < product.depth; k++, left += a.stride, right += b.stride) {
        Vec strip[TALLEST];
        for (int r = 0; r < registers; r++)
            strip[r] = load(left + (ptrdiff_t)r * LANES);
        for (int j = 0; j < columns; j++) {
            Vec factor = splat(right[j]);
            for (int r = 0; r < registers; r++)
                total[j][r] = madd(strip[r], factor, total[j][r]);
        }
    }
    for (int j = 0; j < columns; j++) {
        for (int r = 0; r < registers; r++) {
            double *target = block_at(c, r * LANES, j).value;
            Vec kept = product.overwrite ? splat(0) : load(target);
            store(target, madd(total[j][r], splat(product.factor), kept));
        }
    }
}

// The tiles of one strip of rows, as far as the diagonal.
QPG_INLINE void strip(int registers, Index row, Product product, Block a, Block b, Block c) {
    Index end = lesser(product.columns, round_up(row + registers * LANES, TILE)), j = 0;
    a = block_at(a, row, 0);
    for (; j + TILE <= end; j += TILE) {
        tile(registers, TILE, product, a, block_at(b, j, 0), block_at(c, row, j));
    }
    if (j + 2 <= end) {
        tile(registers, 2, product, a, block_at(b, j, 0), block_at(c, row, j));
        j += 2;
    }
    if (j < end) tile(registers, 1, product, a, block_at(b, j, 0), block_at(c, row, j));
}

static void own_product(Product product, Block a, Block b, Block c) {
    Index row = 0;
    for (; product.rows - row > (TALLEST - 1) * LANES; row += TALLEST * LANES) {
        strip(TALLEST, row, product, a, b, c);
    }
    if (product.rows - row > LANES) {
        strip(2, row, product, a, b, c);
    } else if (product.rows > row) {
        strip(1, row, product, a, b, c);
    }
}

static void blas_product(qpg_dgemm dgemm, Product product, Block a, Block b, Block c) {
    char plain = 'N', transposed = 'T';
    int depth = product.depth, a_stride = (int)a.stride, b_stride = (int)b.stride;
    int c_stride = (int)c.stride;
    double keep = product.overwrite ? 0 : 1;
    for (Index j = 0; j < product.columns; j += BLAS_COLUMNS) {
        int rows = product.rows - j, columns = lesser(BLAS_COLUMNS, product.columns - j);
        dgemm(&plain, &transposed, &rows, &columns, &depth, &product.factor, a.value + j, &a_stride,
              b.value + j, &b_stride, &keep, block_at(c, j, j).value, &c_stride);
    }
}

void qpg_lower_product(qpg_dgemm dgemm, Product product, Block a, Block b, Block c) {
    if (dgemm != NULL && (double)product.rows * product.columns * product.depth > BLAS_LEAST_WORK) {
        blas_product(dgemm, product, a, b, c);
        return;
    }
    for (Index k = 0, depth = product.depth; k < depth; k += DEEPEST) {
        product.depth = lesser(DEEPEST, depth - k);
        own_product(product, block_at(a, 0, k), block_at(b, 0, k), c);
        product.overwrite = false;
    }
}
