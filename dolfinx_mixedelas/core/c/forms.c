/* Calling a kernel that FFCx has compiled. */

void each_entity(uintptr_t kernel, long count, double *tensors, const long *starts,
                 const double *w, long w_size, const double *c, const double *x, long x_size,
                 const int *cells, const int *facets, const uint8_t *permutations)
{
    typedef void (*Kernel)(double *, const double *, const double *, const double *,
                           const int *, const uint8_t *, void *);
    for (long i = 0; i < count; i++)
        ((Kernel)kernel)(tensors + starts[i], w + i * w_size, c, x + cells[i] * x_size,
                         facets + i, permutations + i, 0);
}
