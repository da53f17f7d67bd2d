/* The Newton system, one row at a time.
 *
 * Each working row is a link with two coordinates, (mean + tilt sigma, sigma). The plant answers
 * forces with move = free move - G force, for a positive semidefinite compliance G, and each
 * link answers with force = stiffness move + applied force. Block elimination solves the two
 * together. A link's two rows of G are stored `length` apart, and end with its own 2 x 2 block. */

/* Stiffnesses or forces along mean + gamma sigma, mean - gamma sigma, and sigma. */
enum { PLUS, MINUS, SIGMA };

INLINE real link_tilt(const Link *link, const Parameters *parameters)
{
    return (real)link->tilt * parameters->gamma[link->row];
}

/* The edge PLUS or MINUS is the first coordinate plus this times the second. */
INLINE real edge_slope(const Link *link, const Parameters *parameters, int edge)
{
    return (real)((edge == PLUS ? 1 : -1) - link->tilt) * parameters->gamma[link->row];
}

/* Appends row i. Its weight is in the gains already, so it comes off here. The stiffest direction
 * becomes an axis, where its size cancels against nothing: an edge, or for the weight the mean. */
INLINE Link *add_link(Work *work, const Parameters *parameters, int i, const real stiffness[3])
{
    Link *link = &work->links[work->link_count++];
    const real weight = work->rows[i].weight, edges = stiffness[PLUS] + stiffness[MINUS];
    link->row = i;
    link->tilt = edges < weight ? 0 : stiffness[PLUS] >= stiffness[MINUS] ? 1 : -1;
    const real tilt = link_tilt(link, parameters);
    const real plus = edge_slope(link, parameters, PLUS), minus = edge_slope(link, parameters, MINUS);
    link->stiffness[0] = edges - weight;
    link->stiffness[1] = plus * stiffness[PLUS] + minus * stiffness[MINUS] + tilt * weight;
    link->stiffness[2] = plus * plus * stiffness[PLUS] + minus * minus * stiffness[MINUS]
        - tilt * tilt * weight + (stiffness[SIGMA] - weight);
    return link;
}

INLINE void apply_force(Link *link, const Parameters *parameters, const real force[3])
{
    link->force[0] = force[PLUS] + force[MINUS];
    link->force[1] = force[SIGMA] + edge_slope(link, parameters, PLUS) * force[PLUS]
        + edge_slope(link, parameters, MINUS) * force[MINUS];
}

/* The inverse of the change of coordinates: `move` along PLUS, MINUS and SIGMA. */
INLINE void edge_moves(const Link *link, const Parameters *parameters, const real move[2],
    real along[3])
{
    along[PLUS] = move[0] + edge_slope(link, parameters, PLUS) * move[1];
    along[MINUS] = move[0] + edge_slope(link, parameters, MINUS) * move[1];
    along[SIGMA] = move[1];
}

/* A link's stiffness once pivoted, by value, so that it can stay in registers. */
typedef struct {
    real s00, s01, s11;
} Series;

/* Puts the link in series with its own block [g00 g01; g01 g11] of the compliance. */
INLINE Series pivot_link(Link *link, real g00, real g01, real g11)
{
    const real a = link->stiffness[0], b = link->stiffness[1], c = link->stiffness[2];
    const real e00 = 1 + a * g00 + b * g01, e01 = a * g01 + b * g11;
    const real e10 = b * g00 + c * g01, e11 = 1 + b * g01 + c * g11;
    const real inverse = 1 / (e00 * e11 - e01 * e10);
    link->relief[0][0] = e11 * inverse;
    link->relief[0][1] = -e01 * inverse;
    link->relief[1][0] = -e10 * inverse;
    link->relief[1][1] = e00 * inverse;
    const Series series = {(e11 * a - e01 * b) * inverse, (e11 * b - e01 * c) * inverse,
        (e00 * c - e10 * b) * inverse};
    link->stiffness[0] = series.s00;
    link->stiffness[1] = series.s01;
    link->stiffness[2] = series.s11;
    return series;
}

/* Takes a pivoted link, whose rows are `first` and `second`, out of the row `index`. */
INLINE void eliminate_link(Series series, const real *first, const real *second, int index,
    real *target, int count)
{
    const real a = series.s00 * first[index] + series.s01 * second[index];
    const real b = series.s01 * first[index] + series.s11 * second[index];
    for (int j = 0; j < count; j += LANES) {
        PACK(target, j) -= a * CONST_PACK(first, j) + b * CONST_PACK(second, j);
    }
}

/* Forward substitution for the link at position `at` of `moves`, into the positions before it. */
INLINE void substitute_forward(Link *link, const real *rows, int length, int at, real *moves)
{
    const real m0 = link->move[0] += moves[at], m1 = link->move[1] += moves[at + 1];
    const real borne0 = dot(link->relief[0], link->force, 2);
    const real borne1 = dot(link->relief[1], link->force, 2);
    const real f0 = borne0 + link->stiffness[0] * m0 + link->stiffness[1] * m1;
    const real f1 = borne1 + link->stiffness[1] * m0 + link->stiffness[2] * m1;
    link->force[0] = borne0;
    link->force[1] = borne1;
    for (int j = 0; j < at; j++) moves[j] = moves[j] - f0 * rows[j] - f1 * rows[length + j];
}

/* Back substitution: from the forces before position `at`, finds the link's force and move. Both
 * come from one free move, so that they agree however stiff the link is. */
INLINE void substitute_back(Link *link, const real *rows, int length, int at, real *forces)
{
    real free0[2] = {link->move[0], 0}, free1[2] = {link->move[1], 0};
    for (int j = 0; j < at; j += 2) {
        for (int half = 0; half < 2; half++) {
            free0[half] -= rows[j + half] * forces[j + half];
            free1[half] -= rows[length + j + half] * forces[j + half];
        }
    }
    const real m0 = free0[0] + free0[1], m1 = free1[0] + free1[1];
    const real f0 = link->force[0], f1 = link->force[1], *own = rows + length + at;
    forces[at] = link->force[0] = f0 + link->stiffness[0] * m0 + link->stiffness[1] * m1;
    forces[at + 1] = link->force[1] = f1 + link->stiffness[1] * m0 + link->stiffness[2] * m1;
    link->move[0] = link->relief[0][0] * m0 + link->relief[1][0] * m1 - rows[at] * f0 - own[0] * f1;
    link->move[1] = link->relief[0][1] * m0 + link->relief[1][1] * m1 - own[0] * f0 - own[1] * f1;
}
