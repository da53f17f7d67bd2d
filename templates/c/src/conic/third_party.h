/* SCS and QDLDL, unchanged, inside our translation unit: without signals, clocks, files or output. */
#ifndef CONIC_THIRD_PARTY_H
#define CONIC_THIRD_PARTY_H

#include "lapack.h"
#include "names.h"

#ifdef __GNUC__
#pragma GCC system_header /* their warnings are not ours to mend */
#endif

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#undef printf
#undef sprintf
#undef strdup
#define printf(...) ((void)0)
#define sprintf(...) ((void)0)
#define strdup(text) ((char *)0)
#define CTRLC 0
#define NOTIMER
#define NOVALIDATE 1

#include "../../third_party/qdldl/qdldl.c"
#include "../../third_party/scs/aa.c"
#include "../../third_party/scs/linalg.c"

/* From here on, which is for the semidefinite cone alone, lapack.h stands in for LAPACK. */
#define USE_LAPACK
#define BLAS(name) lapack_##name
typedef int blas_int;

#include "../../third_party/scs/cones.c"
#include "../../third_party/scs/normalize.c"
#include "../../third_party/scs/scs.c"
#include "../../third_party/scs/scs_matrix.c"
#include "../../third_party/scs/util.c"

/* SCS's own set-up and main loop name these, and neither is ever called. */
void SCS(write_data)(const ScsData *d, const ScsCone *k, const ScsSettings *s) {}
void SCS(log_data_to_csv)(const ScsCone *k, const ScsSettings *s, const ScsWork *w, scs_int i, SCS(timer) *t) {}
ScsLinSysWork *SCS(init_lin_sys_work)(const ScsMatrix *A, const ScsMatrix *P, const scs_float *r) { return 0; }
void SCS(free_lin_sys_work)(ScsLinSysWork *system) {}
const char *SCS(get_lin_sys_method)(void) { return ""; }

#endif
