// What a verdict is given besides a point, and the rules that differ between protocols.
#ifndef QPG_JUDGE_H
#define QPG_JUDGE_H

#include "kkt/kkt.h"
#include "verdict/point.h"

// A constant this small in the user's units may be a zero with rounding in it, like 0.1 + 0.2 −
// 0.3.
#define ROUNDED_ZERO 1e-12
// It counts as one if it is also below this share of the scaled problem's sizes.
#define ROUNDED_ZERO_SHARE 1e-13

// The x and y that would be returned, and the sums of their test, in the user's units.
typedef struct {
    double *x, *y;
    double *Px, *cost_terms;   // cost_terms = |P||x| + |q|
    double *Aty, *dual_terms;  // dual_terms = cost_terms + |A|ᵀ|y|
    double *Ax, *primal_terms; // primal_terms = |A||x|
    // The user's bounds, or with soft rows those of qpg_harden, and the one number that it returns.
    double *l, *u, *hidden_gap;
} Answer;

// The error of a point whose norms pass, and which then fails the protocol's test after all.
#define NEAR_MISS 1.001

// How far from exact an answer that passes still is.
typedef struct {
    double loss;      // What its rows' residuals are worth, as a share of the cost of having rows.
    double rows;      // The largest violation, as a share of its terms.
    double variables; // The same for the dual residual.
} Accuracy;

typedef struct {
    bool solved;
    double error; // A figure to rank points by. At most 1 passes the protocol's test.
    Accuracy accuracy;
    bool has_tail; // Whether it is right to rounding, but for equations with tiny terms.
    bool cleared;  // Whether the answer has zeros where the point has noise.
} Ruling;

typedef struct Judge Judge;
typedef struct Search Search;

// Today's rules, or those of QPADMM-v0.
typedef struct {
    // Whether a point whose norms pass holds on the user's own data too.
    Ruling (*confirm)(const Judge *judge, const Point *point, Answer answer, Scratch scratch);
    // So many iterations after a point that is good enough, it is accepted as it is.
    int64_t grace;
    bool sums_exactly;        // Whether a gap that plain sums cannot judge gets exact ones.
    bool settles_feasibility; // Before a ray makes a problem unbounded.
    int guesses;              // At a ray of y: the last step, and y itself.
    bool (*sharpen_y)(const Search *search, double *ray, Scratch scratch);
    bool loose_rows_pull; // On a ray of x, faintly.
    // Whether a violation is more than rounding in the data. `share` is relative to the scale.
    bool (*matters)(const qpg_settings *settings, double violation, double share);
} Standard;

const Standard *qpg_standard(void);
const Standard *qpg_v0_standard(void);

struct Judge {
    const Model *model;
    const qpg_settings *settings;
    const Standard *standard;
    bool is_episode; // A first solve with no safeguard, whose length QPADMM-v1 has released.
};

// After a ray, any feasible point settles the verdict. The protocol then tests only the rows, as a
// cost in large units could never pass `eps_abs`. The released environments test the cost too.
static inline bool tests_only_rows(const Judge *judge) {
    const qpg_settings *settings = judge->settings;
    return judge->model->ignores_q && settings->safeguard && !settings->scaled_termination;
}

// The ε of the test that does not depend on units follows the user's tolerances, within limits.
static inline double componentwise_tolerance(const qpg_settings *settings) {
    return clip(larger(settings->eps_abs, settings->eps_rel), 1e-7, 0.1);
}

// Whether a measured point is the answer. `answer` is room for the test, unless it has the point
// and its sums already.
Ruling qpg_rule_on(const Judge *judge, const Point *point, Answer answer, bool is_summed,
                   Scratch scratch);
// Given that the protocol's test passes.
bool qpg_passes_v1_test(const Judge *judge, const Point *point, Answer answer, Scratch scratch);
// After a ruling of a tail: drop the residuals that are only rounding, which would drown the tail's
// in the next step.
void qpg_focus_residuals(const Model *model, Answer answer, Point *point);

#endif
