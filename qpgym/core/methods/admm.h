// ADMM in OSQP's form (Stellato et al., 2020), with a ρ per row.
#ifndef QPG_ADMM_H
#define QPG_ADMM_H

#include "methods/method.h"

typedef struct {
    double *log_rho; // For the next step. Whoever chooses ρ writes it.
    double *factored_log_rho;
    struct {
        Proximal proximal;
        bool is_plain; // Whether ρ and α stay as they are on broken soft rows too.
        Ticket factor;
    } state;
} Admm;

void qpg_visit_admm(Admm *admm, const Model *model, Walk *walk);
// An exact step is rid of σ, and of the rounding in the factor.
Step qpg_admm_step(Admm *admm, const Context *context, Point *point, bool is_exact);

static inline void forget_factor(Admm *admm) { admm->state.factor = 0; }

#endif
