// ADMM in OSQP's form (Stellato et al., 2020), with a ρ per row.
#ifndef QPG_ADMM_H
#define QPG_ADMM_H

#include "methods/method.h"

typedef struct {
    double *log_rho; // For the next step. Whoever chooses ρ writes it.
    double *factored_log_rho;
    struct {
        Proximal proximal;
        Ticket factor;
    } state;
} Admm;

void qpg_visit_admm(Admm *admm, const Model *model, Walk *walk);
Step qpg_admm_step(Admm *admm, const Context *context, Point *point);

static inline void forget_factor(Admm *admm) { admm->state.factor = 0; }

#endif
