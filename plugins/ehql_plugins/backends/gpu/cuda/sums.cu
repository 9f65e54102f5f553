// How rows are shared out, and how sums over them stay reproducible.
//
// A block takes BLOCK rows at a time, a thread to a row, and then moves on by the size of the
// grid. Each block writes its own partial sums, which `total` adds up in order. Every sum has
// one thread as its owner, so none depends on which thread runs first.
//
// Matrices are in C order: z and bins are (d, n). Every integer argument is an Index.

__device__ inline Index first_tile() { return Index(blockIdx.x) * BLOCK; }

__device__ inline Index first_row() { return first_tile() + threadIdx.x; }

__device__ inline Index grid_rows() { return Index(gridDim.x) * BLOCK; }

__device__ inline int tile_rows(Index start, Index n) {
    return n - start < BLOCK ? int(n - start) : BLOCK;
}

// weights . z[:, row], in the precision of the weights.
template <class Real>
__device__ inline Real combine(const Real* weights, const float* z, Index d, Index n, Index row) {
    Real sum = 0;
    for (Index k = 0; k < d; ++k) sum += weights[k] * z[k * n + row];
    return sum;
}

// This block's part of the sum over rows of f f', where f[k] = feature(k, row).
//
// blockIdx.y and blockIdx.z pick a SIDE x SIDE square of the result, and each thread owns one
// entry of it. partials is (gridDim.x, size, size).
template <class Feature>
__device__ inline void outer_products(double* partials, Index size, Index n, Feature feature) {
    static_assert(SIDE * SIDE == BLOCK, "a thread for each entry of the square");
    // The padding spreads the features of one row over the banks of shared memory.
    __shared__ float down[SIDE][BLOCK + 1], across[SIDE][BLOCK + 1];
    if (blockIdx.y < blockIdx.z) return;
    const int t = threadIdx.x, a = t / SIDE, b = t % SIDE;
    const Index top = Index(blockIdx.y) * SIDE, left = Index(blockIdx.z) * SIDE;
    const Index j = top + a, k = left + b;
    const bool owner = j < size && k <= j;
    double sum = 0;
    for (Index start = first_tile(); start < n; start += grid_rows()) {
        const int rows = tile_rows(start, n);
        for (int f = 0; f < SIDE && t < rows; ++f) {
            if (top + f < size) down[f][t] = float(feature(top + f, start + t));
            if (left + f < size) across[f][t] = float(feature(left + f, start + t));
        }
        __syncthreads();
        for (int r = 0; owner && r < rows; ++r) sum += double(down[a][r]) * across[b][r];
        __syncthreads();
    }
    double* partial = partials + blockIdx.x * size * size;
    if (owner) partial[j * size + k] = partial[k * size + j] = sum;
}

// out = the sum of the rows of partials, which is (blocks, size).
extern "C" __global__ void __launch_bounds__(BLOCK)
total(double* out, const double* partials, Index blocks, Index size) {
    for (Index k = first_row(); k < size; k += grid_rows()) {
        double sum = 0;
        for (Index block = 0; block < blocks; ++block) sum += partials[block * size + k];
        out[k] = sum;
    }
}
