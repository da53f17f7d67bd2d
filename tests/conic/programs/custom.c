/* Sets a spec's own parameters from C, with an allocator that the library is built to call. */
#include <stdio.h>
#include <stdlib.h>

#include "mixed.h"

static int refusing, allocations;

void *counted_calloc(size_t count, size_t size)
{
    allocations++;
    return refusing ? NULL : calloc(count, size);
}

static void report(const char *label, mixed_solver *solver)
{
    const mixed_status status = mixed_solve(solver, NULL);
    printf("%s %s %.17g %d\n", label, mixed_status_name(status), mixed_cost(solver), allocations);
}

int main(void)
{
    const double price = 2, mix[2][3] = {{1, 0.5, 0}, {-0.2, 0, 2}};
    const double spread[2][2] = {{0.004, 0.001}, {0.001, 0.003}};
    mixed_solver *solver = malloc(sizeof *solver);
    mixed_init(solver);

    refusing = 1;
    report("refused", solver);
    refusing = 0;
    report("default", solver);

    mixed_set_parameter_price(solver, &price);
    mixed_set_parameter_spread(solver, spread[0]);
    mixed_set_parameter_mix(solver, mix[0]);
    report("changed", solver);

    mixed_free(solver);
    mixed_free(solver);
    free(solver);
    return 0;
}
