/* Factorising many small matrices. At these sizes LAPACK runs at a third of the speed of a matrix
   product, so the work is cast as products. Functions return one of these: */
enum { DONE, SINGULAR, NO_MEMORY };

/* The rows that are eliminated together, and the columns that are summed in registers. */
enum { PANEL = 12, STRIP = 8 };

typedef void (*Gemm)(const char *, const char *, const int *, const int *, const int *,
                     const double *, const double *, const int *, const double *, const int *,
                     const double *, double *, const int *);
static Gemm gemm;

void use_blas(uintptr_t dgemm) { gemm = (Gemm)dgemm; }

static long least(long a, long b) { return a < b ? a : b; }

/* C = alpha A B + beta C, with A transposed if `a_form` is "T". Fortran sees the transposes. */
static void multiply(int rows, int columns, int inner, double alpha, const char *a_form,
                     const double *a, int a_stride, const double *b, int b_stride, double beta,
                     double *c, int c_stride)
{
    if (rows && columns && inner)
        gemm("N", a_form, &columns, &rows, &inner, &alpha, b, &b_stride, a, &a_stride, &beta, c,
             &c_stride);
}

/* Subtract from a row the multiples `factors` of `count` other rows. */
static inline void subtract_rows(double *restrict row, long columns, long count,
                                 const double *factors, const double *others, long stride)
{
    long j = 0;
    for (; j + STRIP <= columns; j += STRIP) {
        typedef double Strip __attribute__((vector_size(8 * STRIP), aligned(8)));
        Strip sum = *(Strip *)(row + j);
        for (long p = 0; p < count; p++) sum -= factors[p] * *(Strip *)(others + p * stride + j);
        *(Strip *)(row + j) = sum;
    }
    for (; j < columns; j++) {
        double sum = row[j];
        for (long p = 0; p < count; p++) sum -= factors[p] * others[p * stride + j];
        row[j] = sum;
    }
}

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
        multiply(end - start, n - start, earlier, -1, "T", factors, PANEL, a + start, n, 1,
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
        multiply(end - start, n - m, m - end, -1, "N", a + start * n + end, n, x + end * n, n, 1,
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
                  long width, const long *places, const double *blocks, double *forces)
{
    int status = DONE;
    for (long p = 0; p < count && !status; p++) {
        long m = sizes[p], n = m + 1; /* The last column is the right-hand side. */
        double *a = calloc(n * n + (PANEL + 1) * m, sizeof(double));
        if (!a) return NO_MEMORY;
        for (const long *s = shares + starts[p]; s < shares + starts[p + 1]; s++) {
            const long *place = places + *s * width;
            const double *block = blocks + *s * width * width;
            for (long i = 0; i < width; i++) {
                for (long j = 0; j < width; j++) a[place[i] * n + place[j]] += block[i * width + j];
                a[place[i] * n + m] += forces[*s * width + i];
            }
        }
        status = eliminate(n, m, a, a + n * n);
        substitute(n, m, a, a + n * n);
        for (const long *s = shares + starts[p]; s < shares + starts[p + 1]; s++)
            for (long i = 0; i < width; i++)
                forces[*s * width + i] = a[places[*s * width + i] * n + m];
        free(a);
    }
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

/* Likewise add steps to those places of x, and take the matrices times them from the forces. */
void take_step(long count, const long *chosen, long n, long m, const long *places,
               const double *matrices, const double *steps, double *x, double *forces)
{
    for (long c = 0; c < count; c++, places += m, steps += m)
        for (long i = 0; i < m; i++) {
            const double *row = matrices + (chosen[c] * n + places[i]) * n;
            x[chosen[c] * n + places[i]] += steps[i];
            subtract_rows(forces + chosen[c] * n, n, 1, steps + i, row, n);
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
