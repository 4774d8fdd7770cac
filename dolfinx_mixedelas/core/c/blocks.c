/* A symmetric sparse matrix of n×n blocks, of which the upper ones are stored by rows. Stored row r
   has the blocks from starts[r] to starts[r + 1], the diagonal one first. Vectors are (block, case,
   n). Reading the blocks takes most of the time, so further cases cost little. */

/* The usual sizes get loops of a fixed length. */
#define BY_SIZE(function, ...)                 \
    (n == 4    ? function(4, __VA_ARGS__)      \
     : n == 6  ? function(6, __VA_ARGS__)      \
     : n == 9  ? function(9, __VA_ARGS__)      \
     : n == 18 ? function(18, __VA_ARGS__)     \
               : function(n, __VA_ARGS__))

/* A sweep waits for each row's result, and would not ask for the next blocks in time. */
enum { AHEAD = 2, CACHE_LINE = 8 };
INLINE void fetch(long n, const double *block)
{
    for (long i = 0; i < n * n; i += CACHE_LINE) __builtin_prefetch(block + i);
}

/* y -= B x, and y -= Bᵀ x, in every case. */
INLINE void less_block(long n, long cases, const double *block, const double *x, double *restrict y)
{
    FOR(s, cases) FOR(i, n) y[s * n + i] -= dot(n, block + i * n, x + s * n);
}

INLINE void less_transpose(long n, long cases, const double *block, const double *x,
                           double *restrict y)
{
    FOR(s, cases) subtract_rows(y + s * n, n, n, x + s * n, block, n);
}

/* x = B x, for a symmetric B. */
INLINE void apply_block(long n, long cases, const double *block, double *x)
{
    double negated[cases * n];
    FOR(i, cases * n) negated[i] = -x[i], x[i] = 0;
    less_transpose(n, cases, block, negated, x);
}

INLINE void residual_in(long n, long rows, long cases, const long *starts, const int *columns,
                        const double *blocks, const double *x, double *y)
{
    FOR(r, rows) {
        long own = columns[starts[r]] * cases * n;
        less_transpose(n, cases, blocks + starts[r] * n * n, x + own, y + own);
        for (long b = starts[r] + 1; b < starts[r + 1]; b++) {
            less_transpose(n, cases, blocks + b * n * n, x + own, y + columns[b] * cases * n);
            less_block(n, cases, blocks + b * n * n, x + columns[b] * cases * n, y + own);
        }
    }
}

/* y -= A x. */
void subtract_product(long n, long rows, long cases, const long *starts, const int *columns,
                      const double *blocks, const double *x, double *y)
{
    BY_SIZE(residual_in, rows, cases, starts, columns, blocks, x, y);
}

INLINE void forward_in(long n, long rows, long cases, const long *starts, const int *columns,
                       const double *blocks, const double *inverses, double *x)
{
    FOR(r, rows) {
        double *own = x + columns[starts[r]] * cases * n;
        fetch(n, inverses + (r + AHEAD) * n * n);
        apply_block(n, cases, inverses + r * n * n, own);
        for (long b = starts[r] + 1; b < starts[r + 1]; b++) {
            fetch(n, blocks + (b + AHEAD) * n * n);
            less_transpose(n, cases, blocks + b * n * n, own, x + columns[b] * cases * n);
        }
    }
}

/* Forward substitution in the first rows of the lower triangle, with these diagonal inverses. */
void sweep_forward(long n, long rows, long cases, const long *starts, const int *columns,
                   const double *blocks, const double *inverses, double *x)
{
    BY_SIZE(forward_in, rows, cases, starts, columns, blocks, inverses, x);
}

INLINE void backward_in(long n, long rows, long cases, const long *starts, const int *columns,
                        const double *blocks, const double *inverses, double *x)
{
    for (long r = rows - 1; r >= 0; r--) {
        double *own = x + columns[starts[r]] * cases * n;
        for (long b = starts[r + 1] - 1; b > starts[r]; b--) {
            fetch(n, blocks + (b - AHEAD) * n * n);
            less_block(n, cases, blocks + b * n * n, x + columns[b] * cases * n, own);
        }
        fetch(n, inverses + (r - AHEAD) * n * n);
        apply_block(n, cases, inverses + r * n * n, own);
    }
}

/* Likewise back substitution in the upper triangle. */
void sweep_backward(long n, long rows, long cases, const long *starts, const int *columns,
                    const double *blocks, const double *inverses, double *x)
{
    BY_SIZE(backward_in, rows, cases, starts, columns, blocks, inverses, x);
}

/* Add matrices of m×m blocks. `places` has each block's number, or -1 if it is not stored. */
void add_to_blocks(long n, long count, long m, const long *places, const double *matrices,
                   double *blocks)
{
    FOR(c, count) FOR(a, m) FOR(b, m) {
        long place = *places++;
        if (place >= 0) FOR(i, n) FOR(j, n)
            blocks[(place * n + i) * n + j] += matrices[(((c * m + a) * n + i) * m + b) * n + j];
    }
}
