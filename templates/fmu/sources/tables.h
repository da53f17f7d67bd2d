/* How the FMU's variables map onto the solver's run-time values. A value reference is an index. */

typedef enum { REAL, INTEGER, BOOLEAN } Type;

/* One component of a run-time value: a column of its table, with a cell for each step.
 * With a preview, the next variable counts the steps ahead that are given, and those follow it. */
typedef struct {
    int variable, first_cell, stride, steps, has_preview;
    int side; /* -1 for a lower bound, 1 for an upper, and else 0 */
} Signal;

/* What one setter takes: a range of the signals, and with them a range of the variables. */
typedef struct {
    const char *name;
    int first_signal, end_signal, first_variable, end_variable, first_cell;
} Setting;
