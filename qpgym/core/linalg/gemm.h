// The product of dense blocks, on register tiles or on the host's BLAS.
#ifndef QPG_GEMM_H
#define QPG_GEMM_H

#include "linalg/matrix.h"

// A column-major matrix. Kernels work on whole registers, so they run up to TILE − 1 rows past
// its last. Those rows must exist, and in the left factor must be zero.
typedef struct {
    double *value;
    size_t stride;
} Block;

static inline Block block_at(Block block, Index row, Index column) {
    return (Block){block.value + (size_t)column * block.stride + row, block.stride};
}

typedef struct {
    Index rows, columns, depth;
    double factor;
    bool overwrite;
} Product;

// c += factor · a bᵀ, or with `overwrite` c = factor · a bᵀ. Entries above the diagonal of c may be
// left out. `dgemm` may be NULL.
void qpg_lower_product(qpg_dgemm dgemm, Product product, Block a, Block b, Block c);

#endif
