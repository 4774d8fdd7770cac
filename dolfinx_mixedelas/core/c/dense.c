/* Factorising many small matrices. At these sizes LAPACK runs at a third of the speed of a matrix
   product, so the work is cast as products. */

/* The rows that are eliminated together. */
enum { PANEL = 8 };

/* Gaussian elimination of the first m unknowns, on the upper triangle and without pivoting.
   `work` has room for (PANEL + 1) m numbers, and ends with the pivots' reciprocals first. */
static int eliminate(long n, long m, double *a, double *work)
{
    double *reciprocals = work, *factors = work + m;
    for (long start = 0, end; start < n; start = end) {
        end = least(start + PANEL, start < m ? m : n);
        long earlier = least(start, m);
        for (long p = 0; p < earlier; p++)
            for (long i = start; i < end; i++)
                factors[p * PANEL + i - start] = a[p * n + i] * reciprocals[p];
        add_product(end - start, n - start, earlier, -1, transposed(factors, PANEL), a + start, n,
                    a + start * n + start, n);
        for (long i = start; i < least(end, m); i++) {
            for (long p = start; p < i; p++) factors[p - start] = a[p * n + i] * reciprocals[p];
            subtract_rows(a + i * n + i, n - i, i - start, factors, a + start * n + i, n);
            if (a[i * n + i] == 0) return SINGULAR;
            reciprocals[i] = 1 / a[i * n + i];
        }
    }
    return DONE;
}

/* Back substitution after `eliminate`, in the columns from m on. */
static void substitute(long n, long m, double *a, const double *reciprocals)
{
    double *x = a + m;
    for (long end = m, start; end > 0; end = start) {
        start = end - least(PANEL, end);
        add_product(end - start, n - m, m - end, -1, plain(a + start * n + end, n), x + end * n, n,
                    x + start * n, n);
        for (long i = end - 1; i >= start; i--) {
            subtract_rows(x + i * n, n - m, end - i - 1, a + i * n + i + 1, x + (i + 1) * n, n);
            for (long j = 0; j < n - m; j++) x[i * n + j] *= reciprocals[i];
        }
    }
}

int condense(long count, long n, long m, double *matrices)
{
    double *work = malloc(sizeof(double) * ((PANEL + 1) * m + 1));
    int status = work ? DONE : NO_MEMORY;
    for (double *a = matrices; a < matrices + count * n * n && !status; a += n * n) {
        status = eliminate(n, m, a, work);
        substitute(n, m, a, work);
        for (long i = m; i < n; i++)
            for (long j = m; j < i; j++) a[i * n + j] = a[j * n + i];
    }
    free(work);
    return status;
}

/* Patch p has sizes[p] unknowns, and the shares from starts[p] to starts[p + 1] of `shares`. */
int solve_patches(long count, const long *starts, const long *shares, const long *sizes,
                  long width, long cases, const long *places, const double *blocks, double *forces)
{
    long most = 0;
    FOR(p, count) most = sizes[p] + cases > most ? sizes[p] + cases : most;
    double *a = malloc(sizeof(double) * most * (most + PANEL + 1));
    int status = a ? DONE : NO_MEMORY;
    for (long p = 0; p < count && !status; p++) {
        long m = sizes[p], n = m + cases; /* The last columns are the right-hand sides. */
        memset(a, 0, sizeof(double) * n * n);
        for (const long *s = shares + starts[p]; s < shares + starts[p + 1]; s++) {
            const long *place = places + *s * width;
            const double *block = blocks + *s * width * width, *force = forces + *s * width * cases;
            FOR(i, width) {
                FOR(j, width) a[place[i] * n + place[j]] += block[i * width + j];
                FOR(j, cases) a[place[i] * n + m + j] += force[i * cases + j];
            }
        }
        status = eliminate(n, m, a, a + n * n);
        substitute(n, m, a, a + n * n);
        for (const long *s = shares + starts[p]; s < shares + starts[p + 1]; s++)
            FOR(i, width) FOR(j, cases)
                forces[(*s * width + i) * cases + j] = a[places[*s * width + i] * n + m + j];
    }
    free(a);
    return status;
}

/* Of each of the matrices `chosen`, which have size n, the m rows and columns `places`. */
void take_blocks(long count, const long *chosen, long n, long m, const long *places,
                 const double *matrices, double *blocks)
{
    for (long c = 0; c < count; c++, places += m)
        for (long i = 0; i < m; i++)
            for (long j = 0; j < m; j++)
                *blocks++ = matrices[(chosen[c] * n + places[i]) * n + places[j]];
}

/* Likewise add steps (matrix, place, case) to those places of x, and take the matrices times them
   from the forces. Those two are (matrix, case, row). */
void take_step(long count, const long *chosen, long n, long m, const long *places, long cases,
               const double *matrices, const double *steps, double *x, double *forces)
{
    for (long c = 0; c < count; c++, places += m)
        FOR(i, m) FOR(s, cases) {
            const double *row = matrices + (chosen[c] * n + places[i]) * n;
            x[(chosen[c] * cases + s) * n + places[i]] += *steps;
            subtract_rows(forces + (chosen[c] * cases + s) * n, n, 1, steps++, row, n);
        }
}

/* Gauss-Jordan elimination in place, with partial pivoting. */
int gauss_jordan(long count, long n, double *matrices)
{
    long pivots[n];
    double row[n];
    for (double *a = matrices; a < matrices + count * n * n; a += n * n) {
        for (long k = 0; k < n; k++) {
            long p = k;
            for (long i = k + 1; i < n; i++)
                if (fabs(a[i * n + k]) > fabs(a[p * n + k])) p = i;
            if (a[p * n + k] == 0) return SINGULAR;
            pivots[k] = p;
            double scale = 1 / a[p * n + k];
            for (long j = 0; j < n; j++) row[j] = scale * a[p * n + j];
            for (long j = 0; j < n; j++) a[p * n + j] = a[k * n + j];
            for (long i = 0; i < n; i++) {
                double factor = a[i * n + k];
                for (long j = 0; j < n; j++) a[i * n + j] -= factor * row[j];
                a[i * n + k] = -factor * scale;
            }
            for (long j = 0; j < n; j++) a[k * n + j] = row[j];
            a[k * n + k] = scale;
        }
        for (long k = n - 1; k >= 0; k--) /* The rows' exchanges are the inverse's columns'. */
            for (long i = 0; i < n; i++) {
                double kept = a[i * n + k];
                a[i * n + k] = a[i * n + pivots[k]];
                a[i * n + pivots[k]] = kept;
            }
    }
    return DONE;
}
