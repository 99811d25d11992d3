// Everything that one problem's solves read and write. docs/algorithm.md has the equations.
#ifndef QPG_SOLVER_H
#define QPG_SOLVER_H

#include "linalg/kkt.h"

// An absent bound is infinite. The padding is variables without cost, and rows 0 = 0.
typedef struct {
    Matrix P, A;
    double *q, *l, *u;
} Problem;

// The scaled problem is P̄ = c·DPD, q̄ = c·Dq, Ā = EAD, l̄ = El and ū = Eu.
typedef struct {
    double *variables, *rows; // D and E.
    double *cost;             // c, as an array of one.
} Scaling;

typedef struct {
    double *x, *z, *y;
} Iterate;

typedef struct {
    double *Px, *Aty, *dual; // dual = Px + q + Aᵀy
    double *Ax, *primal;     // primal = Ax − z
} Residuals;

// What each row remembers of the last iterations.
typedef struct {
    double *z_change, *y_change, *was_active;
    double *activity; // A running average of being on a bound.
    double *flipping; // A running average of joining or leaving a bound.
    double *last_log_rho;
    double *last_step;  // How far log10 ρ moved at the last iteration,
    double *since_flip; // and since the row last changed sides.
} Memory;

// Norms of the iterate's residuals. Each `_excess` is a ratio to the protocol's tolerance.
typedef struct {
    double primal, dual, gap, objective;                         // In the user's units.
    double scaled_primal, scaled_dual, primal_scale, dual_scale; // In the scaled problem's.
    double previous_primal, previous_dual;                       // The scaled ones, a step ago.
    double primal_excess, dual_excess, gap_excess;
    double error;        // The largest excess: at most 1 when the protocol's test passes.
    double cancellation; // Of the last factorization.
    int64_t age;         // The iterations that led here from the start.
} Measures;

// What the factorization holds.
typedef enum { HOLDS_NOTHING, HOLDS_ADMM, HOLDS_P_ALONE } FactorContent;

typedef struct {
    qpg_status status;
    qpg_stage stage;
    FactorContent factor;
    int64_t iterations, factorizations, until_action;
    double work;
    Measures now;
    double best_error;
    bool at_best;       // Whether the iterate is the best one.
    bool cold;          // Whether the iterate is still zero.
    bool keeps_rho;     // A re-solve keeps the last solve's ρ and factor while they work well.
    bool ray_found;     // If so, q counts as 0, and the solve only settles feasibility.
    bool damps_pivots;  // From the first step that rounding spoils until a cold start.
    int64_t next_proof; // The iteration at which to look for a certificate again.
    int64_t passing_iterations;
    double record_error; // The safeguard's last halving of the error,
    int64_t last_record; // and its iteration.
} Progress;

// The x and y that would be returned, and the sums of their test, in the user's units.
typedef struct {
    double *x, *y;
    double *Px, *Aty, *dual_terms; // dual_terms = |P||x| + |A|ᵀ|y| + |q|
    double *Ax, *primal_terms;     // primal_terms = |A||x|
} Answer;

// One side of the rows in the barrier method. Where there is no bound, the multiplier stays 0.
typedef struct {
    double *slack, *multiplier, *slack_step, *multiplier_step;
    double *weight, *shift; // multiplier_step = weight · (±Δ(Ax) + shift)
} BarrierSide;

typedef struct {
    double *x, *y;
    BarrierSide upper, lower;
    double sides, mu, log_rho_cap;
    double sigma_share;       // Of the protocol's σ.
    double mu_fall, x_change; // The share of μ that the last step left, and how far it moved x.
    double least_mu, least_primal; // At their last halvings.
    int64_t iterations, crossovers, last_crossover;
    int short_steps, recentrings; // The first are those in a row.
    bool warm;                    // Whether it started from the policy's iterate,
    bool may_start_warm;          // which it does at most once a solve.
    bool spent;                   // Whether the next crossover is the last.
} Barrier;

// Rows that the compact policy handles at once, so that its buffers stay in cache.
enum { BLOCK = 64 };

struct qpg_solver {
    Runtime runtime;
    qpg_settings settings;
    Index n, m;
    Problem original, scaled;
    bool analyzed;
    bool P_is_definite; // Known only of a dense P.
    KKT kkt;
    double P_norm;                        // The mean of the scaled P's column norms.
    double *row_squares, *column_squares; // 1 / Σ Āᵢⱼ², over each row and over each column.
    bool squares_known;

    Progress progress;
    // One allocation begins with the policy's trajectory: `iterate`, `log_rho` and `memory`. With
    // the vectors after them, up to `factored_log_rho`, that is all the state that a copy needs.
    double *state;
    size_t trajectory_size, state_size;
    Iterate iterate;
    double *log_rho;
    Memory memory;
    Scaling scaling;
    Iterate best;
    Residuals residuals;
    double *certificate;
    double *factored_log_rho;

    double *sigma, *rho; // Of the factorization.
    double *dx, *dnu;    // The solution of the last linear system.
    Answer answer;
    // Room for any function's own use. Each names what it takes, and leaves the padding zero.
    double *spare_n[5], *spare_m[5];
    float (*features)[BLOCK];

    // The safeguard's.
    double *paused_trajectory;
    Measures paused_measures;
    int64_t paused_until_action;
    Barrier barrier;
};

typedef qpg_solver Solver;

static inline Mask on_bound(Vec z, Vec l, Vec u) { return (z == l) | (z == u); }

static inline void copy_iterate(const Solver *s, Iterate source, Iterate target) {
    copy(source.x, s->n, target.x);
    copy(source.z, s->m, target.z);
    copy(source.y, s->m, target.y);
}

#endif
