/* Prints f, and then f and its Jacobian's entries, for each (x, u, w) that it reads. */
#include <stdio.h>

#include "src/api/nonlinear/model.h"

int main(void)
{
    for (;;) {
        real in[ARGUMENTS], out[2 * STATES + SLOPES];
        for (int i = 0; i < ARGUMENTS; i++) {
            double value;
            if (scanf("%lf", &value) != 1) return 0;
            in[i] = (real)value;
        }
        model_values(in, out);
        model_slopes(in, out + STATES);
        for (int i = 0; i < COUNT(out); i++) printf("%.17g\n", (double)out[i]);
    }
}
