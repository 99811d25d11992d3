// The whole solver. Only this room sees it: the others are passed the parts that they need.
#ifndef QPG_SOLVER_H
#define QPG_SOLVER_H

#include "methods/admm.h"
#include "methods/barrier.h"
#include "policy/view.h"
#include "qpgym_inspect.h"

typedef struct {
    qpg_status status;
    qpg_stage stage;
    int64_t iterations, factorizations, until_action;
    double best_error;
    bool at_best;       // Whether the point is the best one.
    bool cold;          // Whether the point is still zero.
    bool keeps_rho;     // A re-solve keeps the last solve's ρ and factor while they work well.
    int64_t next_proof; // The iteration at which to look for a certificate again.
    int64_t passing_iterations;
    Ticket P_alone; // The factor that showed a dense P to be definite.
} Progress;

// What the safeguard has seen of a solve.
typedef struct {
    double least_error, least_mu, least_primal; // At their last halvings,
    int64_t last_record;                        // and the iteration of the latest.
    int64_t crossovers, last_crossover, recentrings;
    bool may_hand_over; // Which a policy does at most once a solve.
    bool spent;         // Whether the barrier's next crossover is its last.
} Watch;

typedef struct {
    double *x, *z, *y;
} Iterate;

struct qpg_solver {
    Runtime runtime;
    qpg_settings settings;
    bool analyzed;
    Model model;
    KKT kkt;
    Judge judge;
    Context context;
    double *scratch_of_n[SCRATCH_OF_N + 1], *scratch_of_m[SCRATCH_OF_M + 1];

    Point point;
    Iterate best;
    Answer answer;
    double *certificate;
    Admm admm;
    Barrier barrier;
    Observer observer;
    Progress progress;
    Watch watch;
    char *paused; // The policy's trajectory, while the barrier runs.
    size_t paused_size;
};

typedef qpg_solver Solver;

static inline View view_of(const Solver *s) {
    return (View){&s->model, &s->settings, &s->point, s->admm.log_rho};
}

static inline void copy_iterate(const Solver *s, Iterate source, Iterate target) {
    copy(source.x, s->model.n, target.x);
    copy(source.z, s->model.m, target.z);
    copy(source.y, s->model.m, target.y);
}

static inline Iterate iterate_of(const Solver *s) {
    return (Iterate){s->point.x, s->point.z, s->point.y};
}

static inline void measure(Solver *s) {
    qpg_measure(&s->judge, &s->point);
    s->progress.at_best = false;
}

// ---- checks.c ----

qpg_fault qpg_check_arguments(const qpg_problem *problem, const qpg_settings *settings,
                              const qpg_host *host);
// Whether a matrix has a layout, and the arrays which that needs.
qpg_fault qpg_check_view(char name, const qpg_matrix *matrix, Index rows);

// ---- inspect.c ----

void qpg_hand_over(const Matrix *matrix, bool keep_zeros, const qpg_taker *taker);

// ---- state.c ----

void qpg_allocate_state(Solver *s);
// Put the policy's trajectory aside, or go back to it.
void qpg_visit_paused(Solver *s, Errand errand);
// x = 0, y = 0, z nearest to 0, and OSQP's initial ρ.
void qpg_reset_point(Solver *s);

// ---- update.c ----

void qpg_take_settings(Solver *s, const qpg_settings *settings);
// Scale the matrices, and tell the parts that keep something of them.
void qpg_load_matrices(Solver *s);
// Start cold if the scaling no longer suits the data.
void qpg_rescale_if_stale(Solver *s, bool new_A);

#endif
