// The whole solver. Only this room sees it: the others are passed the parts that they need.
#ifndef QPG_SOLVER_H
#define QPG_SOLVER_H

#include "methods/active_set.h"
#include "methods/admm.h"
#include "methods/barrier.h"
#include "policy/view.h"
#include "qpgym_inspect.h"

// safeguard.c has what runs in each.
typedef enum { OPENING, RESUMED, POLICY, BARRIER, CROSSOVER, POLICY_AGAIN, FIXED } Stage;

// Of the solve in hand.
typedef struct {
    qpg_status status;
    Stage stage;
    int64_t iterations, factorizations, until_action;
    double error; // The point's, or its bluntness once some point has passed.
    double best_error;
    bool at_best;       // Whether the point is the best one.
    int64_t next_proof; // The iteration at which to look for a certificate again.
    int64_t passing_iterations, focused_steps;
    double least_bluntness; // Of the points that are solved, or infinite.
    bool is_doubtful;       // Whether the least blunt one is too blunt to be returned as solved.
    bool needs_exact_step;
    bool is_exact; // Whether the last step had a ρ of all or nothing.
} Progress;

// What one solve leaves to the next.
typedef struct {
    bool cold;      // Whether the point is still zero.
    bool keeps_rho; // A re-solve keeps the last solve's ρ and factor while they work well.
    bool changed;   // Whether the data or the point has been changed since the last solve,
    bool solved;    // and how that ended.
    bool new_matrices, has_solved_before;
    bool scaling_is_old; // Whether it was chosen for other data.
    bool P_is_definite;  // Known only of a dense P.
    int failed_openings, openings_to_skip;
} History;

// What the safeguard has seen of a solve.
typedef struct {
    double least_error, least_mu, least_primal; // At their last halvings,
    int64_t last_record;                        // and the iteration of the latest.
    double milestone;                           // The error when it had last fallen by a decade,
    int64_t last_milestone;                     // and that iteration.
    int64_t crossovers, last_crossover, settled_steps;
    Stage resumes;            // The paused policy's.
    bool may_hand_over;       // Which a policy does at most once a solve.
    bool barrier_is_feasible; // To within rounding, at its last point.
    bool recentred;           // The barrier's, when it was last looked at.
    bool spent;               // Whether the barrier's next crossover is its last.
} Watch;

typedef struct {
    double *x, *z, *y;
} Iterate;

struct qpg_solver {
    Runtime runtime;
    qpg_settings settings;
    bool analyzed, has_soft_rows;
    Model model;
    KKT kkt;
    Judge judge;
    Context context;
    double *scratch_of_n[SCRATCH_OF_N + 1], *scratch_of_m[SCRATCH_OF_M + 1];

    Point point;
    Iterate best;
    Answer answer;
    double *certificate;
    ActiveSet active_set;
    Admm admm;
    Barrier barrier;
    Observer observer;
    Progress progress;
    History history;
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

// The files follow in order: each calls only those before it. safeguard.c comes after start.c.

// ---- arguments.c ----

qpg_fault qpg_check_arguments(const qpg_problem *problem, const qpg_settings *settings,
                              const qpg_host *host);
// Whether a matrix has a layout, and the arrays which that needs.
qpg_fault qpg_check_view(char name, const qpg_matrix *matrix, Index rows);

// ---- reset.c ----

// x = 0, y = 0, z nearest to 0, and OSQP's initial ρ.
void qpg_reset_point(Solver *s);
// Scale the matrices, and tell the parts that keep something of them.
void qpg_load_matrices(Solver *s);
// Choose the scaling afresh, and start from zero.
void qpg_rescale(Solver *s);
// Do that if the scaling no longer suits the data.
void qpg_rescale_if_stale(Solver *s, bool new_A);

// ---- state.c ----

void qpg_allocate_state(Solver *s);
// Put the policy's trajectory aside, or go back to it.
void qpg_visit_paused(Solver *s, Errand errand);

// ---- setup.c ----

void qpg_take_settings(Solver *s, const qpg_settings *settings);

// ---- start.c ----

void qpg_keep_as_best(Solver *s, double error);
// Make the next ρ all or nothing.
void qpg_plan_exact_step(Solver *s);
// With a clean record.
void qpg_start_stage(Solver *s, Stage stage);
// Start a stage of the policy from the current point and ρ.
void qpg_start_policy(Solver *s);
// Whether a re-solve is now further from its answer than zero is.
bool qpg_has_blown_up(const Solver *s);
// Go on as a new solver of this problem would.
void qpg_restart_cold(Solver *s);

// ---- ending.c ----

// Keep a point that is solved as the best, without its noise.
void qpg_keep_answer(Solver *s, Ruling ruling);
Ruling qpg_rule_on_point(Solver *s);
// Judge a new point, and keep it if it is the best.
qpg_status qpg_test_point(Solver *s);
// The same for a point that no step has led to.
void qpg_test_start(Solver *s);
qpg_status qpg_seek_certificate(Solver *s);
void qpg_forget_ray(Solver *s);

// ---- opening.c ----

bool qpg_starts_opening(Solver *s, const qpg_policy *policy);
void qpg_take_opening_step(Solver *s, const qpg_policy *policy);

// ---- inspect.c ----

void qpg_hand_over(const Matrix *matrix, bool keep_zeros, const qpg_taker *taker);

#endif
