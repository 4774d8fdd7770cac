/* The product of small matrices, which all the other files spend their time in. BLAS first copies
   its operands into a layout of its own, and at these sizes that costs as much as multiplying. */

#define INLINE static inline __attribute__((always_inline))
#define FOR(index, end) for (long index = 0; index < (end); index++)

/* What the functions return. */
enum { DONE, SINGULAR, NO_MEMORY };

/* A tile of the product stays in registers: ROWS by VECTORS vectors of LANES numbers. */
#if defined __AVX512F__
enum { LANES = 8, ROWS = 8, VECTORS = 3 };
#elif defined __AVX__
enum { LANES = 4, ROWS = 4, VECTORS = 3 };
#else
enum { LANES = 2, ROWS = 4, VECTORS = 3 };
#endif
typedef double Vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

/* The terms that are summed at a time, so that their rows of B stay in cache. */
enum { DEPTH = 192 };

/* A left factor, with the steps from one row to the next, and from one column to the next. */
typedef struct {
    const double *entries;
    long down, across;
} Left;

static Left plain(const double *a, long stride) { return (Left){a, stride, 1}; }
static Left transposed(const double *a, long stride) { return (Left){a, 1, stride}; }
static long least(long a, long b) { return a < b ? a : b; }
static void copy(long count, const double *from, double *to) { memcpy(to, from, 8 * count); }

/* C += sign A B on one tile. Of a last, partial vector only the first `lanes` are stored. */
INLINE void tile(int rows, int vectors, long lanes, long inner, double sign, Left a,
                 const double *b, long b_stride, double *c, long c_stride)
{
    Vector sums[ROWS][VECTORS];
    FOR(i, rows) FOR(j, vectors) sums[i][j] = (Vector){0};
    FOR(k, inner) FOR(i, rows) FOR(j, vectors)
        sums[i][j] += a.entries[i * a.down + k * a.across] * ((Vector *)(b + k * b_stride))[j];
    FOR(i, rows) FOR(j, vectors) {
        Vector sum = sign * sums[i][j];
        if (lanes == LANES) ((Vector *)(c + i * c_stride))[j] += sum;
        else FOR(l, lanes) c[i * c_stride + l] += sum[l];
    }
}

/* The same on all rows of a strip of columns. */
INLINE void strip(long rows, int vectors, long lanes, long inner, double sign, Left a,
                  const double *b, long b_stride, double *c, long c_stride)
{
#define TILES(height)                                                                       \
    for (; rows >= height; rows -= height, a.entries += height * a.down, c += height * c_stride) \
        tile(height, vectors, lanes, inner, sign, a, b, b_stride, c, c_stride)
    TILES(ROWS);
    TILES(4);
    TILES(2);
    TILES(1);
#undef TILES
}

/* C += sign A B. */
static void add_product(long rows, long columns, long inner, double sign, Left a, const double *b,
                        long b_stride, double *c, long c_stride)
{
    for (; inner > 0; inner -= DEPTH, a.entries += DEPTH * a.across, b += DEPTH * b_stride) {
        long depth = least(inner, DEPTH), j = 0;
#define STRIPS(vectors)                                             \
    for (; j + vectors * LANES <= columns; j += vectors * LANES)    \
        strip(rows, vectors, LANES, depth, sign, a, b + j, b_stride, c + j, c_stride)
        STRIPS(VECTORS);
        STRIPS(2);
        STRIPS(1);
#undef STRIPS
        if (j < columns) {
            double padded[DEPTH][LANES];
            FOR(k, depth) FOR(l, LANES)
                padded[k][l] = j + l < columns ? b[k * b_stride + j + l] : 0;
            strip(rows, 1, columns - j, depth, sign, a, *padded, LANES, c + j, c_stride);
        }
    }
}

/* C = A B, with no gaps between the rows of B or of C. */
static void multiply(long rows, long columns, long inner, Left a, const double *b, double *c)
{
    memset(c, 0, sizeof(double) * rows * columns);
    add_product(rows, columns, inner, 1, a, b, columns, c, columns);
}

/* Subtract from a row the multiples `factors` of `count` other rows. */
INLINE void subtract_rows(double *restrict row, long columns, long count, const double *factors,
                          const double *others, long stride)
{
    if (columns < LANES) {
        FOR(j, columns) {
            double sum = row[j];
            FOR(p, count) sum -= factors[p] * others[p * stride + j];
            row[j] = sum;
        }
        return;
    }
    /* The last vector may overlap the one before. So it is read first, and written last. */
    Vector last = *(Vector *)(row + columns - LANES);
    FOR(p, count) last -= factors[p] * *(Vector *)(others + p * stride + columns - LANES);
    for (long j = 0; j < columns - LANES; j += LANES) {
        Vector sum = *(Vector *)(row + j);
        FOR(p, count) sum -= factors[p] * *(Vector *)(others + p * stride + j);
        *(Vector *)(row + j) = sum;
    }
    *(Vector *)(row + columns - LANES) = last;
}

/* The scalar product of two rows. */
INLINE double dot(long columns, const double *one, const double *other)
{
    typedef double Pair __attribute__((vector_size(16)));
    union {
        Vector whole;
        Pair pairs[LANES / 2];
    } sums = {0};
    long j = 0;
    for (; j + LANES <= columns; j += LANES)
        sums.whole += *(Vector *)(one + j) * *(Vector *)(other + j);
    Pair pair = sums.pairs[0];
    FOR(l, LANES / 2 - 1) pair += sums.pairs[l + 1];
    double sum = pair[0] + pair[1];
    for (; j < columns; j++) sum += one[j] * other[j];
    return sum;
}
