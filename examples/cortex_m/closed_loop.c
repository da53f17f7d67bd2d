/* The saturated four tank in closed loop. A line has a solve's status and its input's bits. */
#include <string.h>

#include "board.h"
#include "four_tank_saturated.h"

typedef four_tank_saturated_real real;

static const real A[4][4] = {
    {0.921, 0, 0.041, 0}, {0, 0.918, 0, 0.033}, {0, 0, 0.924, 0}, {0, 0, 0, 0.937}};
static const real B[4][2] = {{0.017, 0.001}, {0.001, 0.023}, {0, 0.061}, {0.072, 0}};

static four_tank_saturated_solver solver;

static void control(const real x[4], real u[2])
{
    write_text(four_tank_saturated_status_name(four_tank_saturated_control(&solver, x, u)));
    for (int j = 0; j < 2; j++) {
        const double value = u[j];
        uint64_t bits;
        memcpy(&bits, &value, sizeof bits);
        write_hex(bits);
    }
    write_text("\n");
}

int main(void)
{
    real x[4] = {1.5, 1.5, 1, 1}, u[2] = {0, 0};
    four_tank_saturated_init(&solver);
    for (int step = 0; step < 30; step++) {
        real next[4];
        control(x, u);
        for (int a = 0; a < 4; a++) {
            next[a] = (real)((7 * step + 3 * a) % 11 - 3) / 40; /* stands in for the disturbance */
            for (int b = 0; b < 4; b++) next[a] += A[a][b] * x[b];
            for (int j = 0; j < 2; j++) next[a] += B[a][j] * u[j];
        }
        memcpy(x, next, sizeof x);
    }
    /* Proving a state infeasible takes the deepest calls. */
    for (int a = 0; a < 4; a++) x[a] = 5;
    control(x, u);
    return 0;
}
