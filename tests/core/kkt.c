// Checks one KKT back end, and the Schur updates on it, against dense Gaussian elimination.
// Usage: kkt METHOD N M DENSITY. It prints each check's name and its relative error.
#include <stdio.h>
#include <stdlib.h>

#include "driver/solver.h"

enum { MOST = 160, SLOTS = 12 };
static int n, m;
static double P[MOST][MOST], A[MOST][MOST], a[MOST], b[MOST];

static double uniform(void) {
    static uint64_t state = 1;
    state = state * 6364136223846793005U + 1442695040888963407U;
    return (double)(state >> 11) * 0x1p-53;
}

static double centred(void) { return 2 * uniform() - 1; }

static void require(bool holds, const char *claim) {
    if (holds) return;
    fprintf(stderr, "expected %s\n", claim);
    exit(1);
}

// Row 0 is empty, 1 and 2 bound one variable, 3 is full, and the last repeats it.
static void draw_pattern(double density) {
    for (int j = 0; j < n; j++) {
        for (int i = 0; i < j; i++)
            P[i][j] = uniform() < density;
        for (int i = 4; i < m - 1; i++)
            A[i][j] = uniform() < density;
        A[1][j] = A[2][j] = j == n - 1;
        A[3][j] = 1;
    }
}

static void draw_values(void) {
    for (int j = 0; j < n; j++) {
        P[j][j] = 0.5 + uniform();
        for (int i = 0; i < j; i++) {
            P[i][j] = P[j][i] = P[i][j] != 0 ? centred() : 0;
            P[i][i] += fabs(P[i][j]);
            P[j][j] += fabs(P[i][j]);
        }
        for (int i = 0; i < m - 1; i++)
            A[i][j] = A[i][j] != 0 ? copysign(0.2 + uniform(), centred()) : 0;
        A[m - 1][j] = A[3][j];
    }
}

static void draw_right_side(double *x, double *nu) {
    for (int j = 0; j < n; j++)
        x[j] = a[j] = centred();
    for (int i = 0; i < m; i++)
        nu[i] = b[i] = centred();
}

// With partial pivoting. The last column goes in as the right-hand side, and comes out solved.
static void eliminate(double K[][2 * MOST + 1], int size) {
    for (int k = 0; k < size; k++) {
        int best = k;
        for (int r = k; r < size; r++)
            best = fabs(K[r][k]) > fabs(K[best][k]) ? r : best;
        for (int c = size; c >= k; c--) {
            double entry = K[best][c] / K[best][k];
            K[best][c] = K[k][c];
            K[k][c] = entry;
        }
        for (int r = 0; r < size; r++) {
            for (int c = size; r != k && c >= k && K[r][k] != 0; c--)
                K[r][c] -= K[r][k] * K[k][c];
        }
    }
}

// Against [P + σ, Aᵀ; A, −give] [x; ν] = [a; b]. A row with infinite give has ν = 0.
static double error_of(const double *sigma, const double *give, const double *x, const double *nu) {
    static double K[2 * MOST][2 * MOST + 1];
    int size = n + m;
    memset(K, 0, sizeof K);
    for (int j = 0; j < n; j++) {
        memcpy(K[j], P[j], (size_t)n * sizeof(double));
        K[j][j] += sigma[j];
        K[j][size] = a[j];
    }
    for (int i = 0; i < m; i++) {
        bool counts = give[i] < INF;
        for (int j = 0; j < n && counts; j++)
            K[n + i][j] = K[j][n + i] = A[i][j];
        K[n + i][n + i] = counts ? -give[i] : 1;
        K[n + i][size] = counts ? b[i] : 0;
    }
    eliminate(K, size);
    double error = 0, length = 0;
    for (int k = 0; k < size; k++) {
        error += fabs((k < n ? x[k] : nu[k - n]) - K[k][size]);
        length += fabs(K[k][size]);
    }
    return error / length;
}

typedef struct {
    double *sigma, *rho, *give, *x, *nu, *rows;
} Vectors;

static Ticket factor(KKT *kkt, Vectors v, double share_of_rows) {
    for (int j = 0; j < n; j++)
        v.sigma[j] = 0.1 * uniform();
    for (int i = 0; i < m; i++) {
        bool counts = uniform() < share_of_rows && i != 3 && i != m - 1;
        v.rho[i] = counts || share_of_rows == 1 ? pow(10, 3 * centred()) : NO_RHO;
        v.give[i] = v.rho[i] > NO_RHO ? 1 / v.rho[i] : INF;
    }
    return qpg_factor_kkt(kkt, v.sigma, v.rho);
}

static void check_solve(const char *name, const KKT *kkt, Vectors v) {
    draw_right_side(v.x, v.nu);
    qpg_solve_kkt(kkt, v.x, v.nu);
    printf("%s %g\n", name, error_of(v.sigma, v.give, v.x, v.nu));
}

static void check_stiff_rows(const char *name, Schur *schur, Vectors v, Scratch scratch) {
    draw_right_side(v.x, v.nu);
    qpg_solve_base(&schur->responses, v.x, v.nu);
    qpg_multiply(&schur->model->scaled.A, v.x, v.rows);
    for (int k = 0; k < schur->count; k++)
        schur->vector[k] = v.rows[schur->stiff[k].row] - b[schur->stiff[k].row];
    for (int i = 0; i < m; i++)
        v.rows[i] = is_in_base(schur, i) ? v.nu[i] : v.rows[i];
    qpg_solve_schur(schur);
    qpg_subtract_responses(schur, v.x, v.rows);
    for (int i = 0; i < m; i++)
        v.nu[i] = is_in_base(schur, i) ? v.rows[i] : 0;
    for (int k = 0; k < schur->count; k++)
        v.nu[schur->stiff[k].row] = schur->vector[k];
    printf("%s %g\n", name, error_of(v.sigma, v.give, v.x, v.nu));
}

// More rows come and go than there are slots, so responses are evicted too.
static void check_schur(Schur *schur, Vectors v, Scratch scratch) {
    qpg_rebase(schur);
    require(qpg_stiffen(schur, (StiffRow){.row = 3}) == ROW_ADDED, "a first stiff row");
    v.give[3] = 0;
    require(qpg_stiffen(schur, (StiffRow){.row = m - 1}) == ROW_DEPENDS &&
                fabs(schur->vector[0] - 1) < 1e-9,
            "a repeated row to depend on its twin");
    for (int change = 0, most = lesser(SLOTS, n) - 1; change < 40;) {
        int row = (int)(uniform() * m), count = schur->count;
        bool loosens = count == most || (count > 0 && uniform() < 0.25);
        if (loosens) {
            int position = (int)(uniform() * count);
            v.give[schur->stiff[position].row] = INF;
            qpg_loosen(schur, position);
        } else if (v.give[row] < INF) {
            if (count > 0 && uniform() < 0.1) most = count; // The base may leave few rows.
            continue;
        } else {
            StiffRow stiff = {row, .give = uniform() < 0.5 ? 0 : 0.01 + uniform()};
            Addition outcome = qpg_stiffen(schur, stiff);
            require(outcome == ROW_ADDED || stiff.give == 0, "a row with give to be added");
            if (outcome == ROW_ADDED) v.give[row] = stiff.give;
        }
        most = lesser(SLOTS, n) - 1;
        if (++change % 3 == 0) check_stiff_rows(loosens ? "loosen" : "stiffen", schur, v, scratch);
    }
}

int main(int count, char **words) {
    require(count == 5, "four arguments");
    n = atoi(words[2]);
    m = atoi(words[3]);
    draw_pattern(atof(words[4]));
    draw_values();
    qpg_problem problem = {.n = n, .m = m, .q = a};
    problem.P = (qpg_matrix){QPG_DENSE, *P, .row_step = MOST, .column_step = 1};
    problem.A = (qpg_matrix){QPG_DENSE, *A, .row_step = MOST, .column_step = 1};
    qpg_settings settings = qpg_default_settings();
    settings.scaling = QPG_NO_SCALING;
    settings.method = (qpg_method)atoi(words[1]);
    qpg_fault fault;
    Solver *s =
        qpg_setup(&problem, &settings, &(qpg_host){.allocate = malloc, .release = free}, &fault);
    require(s != NULL && s->kkt.method == settings.method, "the back end that was asked for");
    KKT *kkt = &s->kkt;
    Vectors v;
    v.sigma = ZEROS(&s->runtime, LASTING, double, padded(n));
    v.x = ZEROS(&s->runtime, LASTING, double, padded(n));
    v.rho = ZEROS(&s->runtime, LASTING, double, padded(m));
    v.give = ZEROS(&s->runtime, LASTING, double, padded(m));
    v.nu = ZEROS(&s->runtime, LASTING, double, padded(m));
    v.rows = ZEROS(&s->runtime, LASTING, double, padded(m));

    Ticket first = factor(kkt, v, 1);
    check_solve("factor", kkt, v);
    check_solve("second_solve", kkt, v);
    Ticket second = factor(kkt, v, 0.5);
    require(holds_factor(kkt, second) && !holds_factor(kkt, first), "one ticket to hold");
    check_solve("new_weights", kkt, v);
    draw_values();
    require(qpg_update_matrices(s, &problem.P, &problem.A).error == QPG_OK, "an update");
    require(!holds_factor(kkt, second), "new values to end a ticket");
    factor(kkt, v, 1);
    check_solve("new_values", kkt, v);

    Schur schur;
    qpg_allocate_schur(&schur, kkt, &s->model, 1 << 20, SLOTS);
    factor(kkt, v, 0);
    check_schur(&schur, v, s->context.scratch);
    if (kkt->method != QPG_DENSE_LDL) { // Only a sparse base has rows.
        factor(kkt, v, 0.2);
        check_schur(&schur, v, s->context.scratch);
    }
    qpg_free(s);
    return 0;
}
