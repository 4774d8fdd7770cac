/* 2×2 and 3×3 matrices at every point of every cell. Each function is written once, and compiled
   for each dimension so that the short loops are unrolled. */
#define UNROLLED INLINE void
#define BY_DIMENSION(function, ...) (dim == 2 ? function(2, __VA_ARGS__) : function(3, __VA_ARGS__))

UNROLLED jacobians_in(long d, long count, long points, const double *restrict derivatives,
                      double *restrict matrices, double *restrict inverses, double *volumes)
{
    FOR(c, count) FOR(q, points) {
        double J[3][3] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}, cofactors[3][3], determinant = 0;
        FOR(i, d) FOR(j, d) J[i][j] = derivatives[((c * d + i) * points + q) * d + j];
        FOR(i, 3) FOR(j, 3)
            cofactors[i][j] = J[(i + 1) % 3][(j + 1) % 3] * J[(i + 2) % 3][(j + 2) % 3]
                            - J[(i + 1) % 3][(j + 2) % 3] * J[(i + 2) % 3][(j + 1) % 3];
        FOR(j, d) determinant += J[0][j] * cofactors[0][j];
        double reciprocal = 1 / determinant;
        FOR(i, d) FOR(j, d) {
            matrices[((c * points + q) * d + i) * d + j] = J[i][j];
            inverses[((c * points + q) * d + i) * d + j] = cofactors[j][i] * reciprocal;
        }
        volumes[c * points + q] = fabs(determinant);
    }
}

/* `derivatives` is (cell, i, point, j), and the matrices are (cell, point, i, j). */
void jacobians(long count, long points, long dim, const double *derivatives, double *matrices,
               double *inverses, double *volumes)
{
    BY_DIMENSION(jacobians_in, count, points, derivatives, matrices, inverses, volumes);
}

UNROLLED push_in(long d, long count, long points, long maps, const double *restrict push,
                 const double *restrict reference, double *restrict tensors)
{
    FOR(c, count) FOR(q, points) {
        const double *P = push + (c * maps + (maps > 1) * q) * d * d;
        FOR(i, d) FOR(j, d) {
            double sum = 0;
            FOR(m, d) sum += P[j * d + m] * reference[((c * d + i) * points + q) * d + m];
            tensors[((c * points + q) * d + i) * d + j] = sum;
        }
    }
}

/* `reference` is (cell, row, point, direction). A cell has 1 or `points` of the `maps`. */
void push_rows(long count, long points, long dim, long maps, const double *push,
               const double *reference, double *tensors)
{
    BY_DIMENSION(push_in, count, points, maps, push, reference, tensors);
}

UNROLLED pull_in(long d, long count, long points, long maps, const double *restrict push,
                 const double *weights, const double *restrict tensors, double *restrict reference)
{
    FOR(c, count) FOR(q, points) {
        const double *P = push + (c * maps + (maps > 1) * q) * d * d;
        FOR(i, d) FOR(m, d) {
            double sum = 0;
            FOR(j, d) sum += P[j * d + m] * tensors[((c * points + q) * d + i) * d + j];
            reference[((c * d + i) * points + q) * d + m] = weights[c * points + q] * sum;
        }
    }
}

/* The transpose of `push_rows`, with a weight at each point. */
void pull_rows(long count, long points, long dim, long maps, const double *push,
               const double *weights, const double *tensors, double *reference)
{
    BY_DIMENSION(pull_in, count, points, maps, push, weights, tensors, reference);
}

/* At each point the law on the reference cell, as (point, pair of rows i <= k, m, l). */
UNROLLED pull_law(long d, long points, const double *restrict push, const double *volumes,
                  const double *restrict law, double *restrict pulled)
{
    FOR(q, points) FOR(i, d) for (long k = i; k < d; k++) {
        const double *P = push + q * d * d;
        double half[3][3] = {{0}};
        FOR(j, d) FOR(h, d) FOR(l, d)
            half[j][l] += law[((i * d + j) * d + k) * d + h] * P[h * d + l];
        FOR(m, d) FOR(l, d) {
            double sum = 0;
            FOR(j, d) sum += P[j * d + m] * half[j][l];
            *pulled++ = volumes[q] * sum;
        }
    }
}

/* One cell's block of rows i and k, in each piece's polynomials: from the moments
   (piece, a, b, pair of rows, m, l) to the matrices (piece, a, m, b, l). */
UNROLLED one_block(long d, long polynomials, long pair, const double *restrict moments,
                   double *restrict block)
{
    FOR(a, (d + 1) * polynomials) FOR(m, d) FOR(b, polynomials) FOR(l, d)
        *block++ = moments[(((a * polynomials + b) * d * (d + 1) / 2 + pair) * d + m) * d + l];
}

/* `products` is (piece, a, b, the piece's point), and `coefficients` is (piece, a, m, function). */
int row_gram(long count, long points, long dim, long polynomials, long n, const double *push,
             const double *volumes, const double *laws, const double *products,
             const double *coefficients, double *matrices)
{
    long pieces = dim + 1, own = points / pieces, pairs = polynomials * polynomials;
    long entries = dim * pieces / 2 * dim * dim, local = polynomials * dim, size = n * dim;
    long room = (points + pieces * pairs) * entries + pieces * local * (local + n) + n * n;
    double *pulled = malloc(sizeof(double) * room);
    if (!pulled) return NO_MEMORY;
    double *moments = pulled + points * entries, *block = moments + pieces * pairs * entries;
    double *half = block + pieces * local * local, *whole = half + pieces * local * n;
    FOR(c, count) {
        BY_DIMENSION(pull_law, points, push + c * points * dim * dim, volumes + c * points,
                     laws + c * dim * dim * dim * dim, pulled);
        FOR(p, pieces)
            multiply(pairs, entries, own, plain(products + p * pairs * own, own),
                     pulled + p * own * entries, moments + p * pairs * entries);
        double *matrix = matrices + c * size * size;
        for (long i = 0, pair = 0; i < dim; i++)
            for (long k = i; k < dim; k++, pair++) {
                BY_DIMENSION(one_block, polynomials, pair, moments, block);
                FOR(p, pieces)
                    multiply(local, n, local, plain(block + p * local * local, local),
                             coefficients + p * local * n, half + p * local * n);
                multiply(n, n, pieces * local, transposed(coefficients, n), half, whole);
                FOR(a, n) FOR(b, n) matrix[(a * dim + i) * size + b * dim + k] = whole[a * n + b];
                if (k > i) FOR(b, n) FOR(a, n)
                    matrix[(b * dim + k) * size + a * dim + i] = whole[a * n + b];
            }
    }
    free(pulled);
    return DONE;
}

UNROLLED piola_in(long d, long count, long points, long fields, const double *restrict jacobians,
                  const double *restrict inverses, const double *volumes,
                  const double *restrict hessians, const double *restrict reference,
                  double *restrict gradients)
{
    FOR(c, count) FOR(q, points) {
        const double *J = jacobians + (c * points + q) * d * d;
        const double *K = inverses + (c * points + q) * d * d;
        double H[3][3][3], growth[3] = {0}; /* The derivatives of J, and of log det J */
        FOR(i, d) FOR(b, d) FOR(a, d) {
            H[i][b][a] = hessians[(((c * d + i) * points + q) * d + b) * d + a];
            growth[a] += K[b * d + i] * H[i][b][a];
        }
        FOR(f, fields) {
            const double *w = reference + ((c * fields + f) * points + q) * (d + 1) * d;
            FOR(i, d) {
                double slopes[3] = {0}; /* Of w_i |det J|, with det J held still */
                FOR(a, d) FOR(b, d)
                    slopes[a] += (H[i][b][a] - J[i * d + b] * growth[a]) * w[b]
                               + J[i * d + b] * w[(1 + a) * d + b];
                FOR(k, d) {
                    double sum = 0;
                    FOR(a, d) sum += slopes[a] * K[a * d + k];
                    *gradients++ = sum / volumes[c * points + q];
                }
            }
        }
    }
}

/* The gradients (cell, point, field, i, k) of w = J ŵ / |det J|. `hessians` is (cell, i, point,
   b, a), and `reference` has ŵ and its derivatives as (cell, field, point, derivative, b). */
void piola_gradients(long count, long points, long dim, long fields, const double *jacobians,
                     const double *inverses, const double *volumes, const double *hessians,
                     const double *reference, double *gradients)
{
    BY_DIMENSION(piola_in, count, points, fields, jacobians, inverses, volumes, hessians,
                 reference, gradients);
}
