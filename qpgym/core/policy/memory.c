#include "model/bounds.h"
#include "policy/view.h"

// The share of a running average that each iteration replaces.
#define MEMORY_RATE (1 - 0.7)

void qpg_visit_memory(Memory *memory, const Model *model, Walk *walk) {
    VISIT(walk, model->m, &memory->activity, &memory->flipping, &memory->last_log_rho,
          &memory->last_step, &memory->since_flip);
}

void qpg_reset_memory(Memory memory, const View *view) {
    for (Index i = 0; i < view->model->m; i += LANES) {
        Mask active = on_bound(&view->model->scaled, i, load(view->point->z + i));
        store(memory.activity + i, indicator(active));
        store(memory.flipping + i, splat(0));
        store(memory.last_log_rho + i, load(view->log_rho + i));
        store(memory.last_step + i, splat(0));
        store(memory.since_flip + i, splat(0));
    }
}

void qpg_update_memory(Memory memory, const View *view) {
    const Point *point = view->point;
    for (Index i = 0; i < view->model->m; i += LANES) {
        Vec active = indicator(on_bound(&view->model->scaled, i, load(point->z + i)));
        Vec flipped = vabs(active - load(point->was_active + i));
        Vec activity = load(memory.activity + i), flipping = load(memory.flipping + i);
        Vec log_rho = load(view->log_rho + i), step = log_rho - load(memory.last_log_rho + i);
        // Flushed to zero before it turns denormal, and slow.
        activity = choose(activity > 1e-30, activity, splat(0));
        flipping = choose(flipping > 1e-30, flipping, splat(0));
        store(memory.activity + i, activity + MEMORY_RATE * (active - activity));
        store(memory.flipping + i, flipping + MEMORY_RATE * (flipped - flipping));
        store(memory.last_log_rho + i, log_rho);
        store(memory.last_step + i, step);
        store(memory.since_flip + i, (load(memory.since_flip + i) + step) * (1 - flipped));
    }
}
