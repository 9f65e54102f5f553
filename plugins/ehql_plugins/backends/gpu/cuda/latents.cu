// Moves 1 to 3.

// Rows.draw. weights, sds and edges have a row for each of the columns first, ..., last.
// A column's weights give its conditional mean, and its edges end at -FAR and FAR.
// The last column has `used` bins, and partials is (blocks, used, 5).
extern "C" __global__ void __launch_bounds__(BLOCK)
draw(double* partials, float* z, const Bin* bins, Index d, Index n, Index first, Index last,
     const float* weights, const float* sds, const double* edges, Index width, Index used,
     Index key, double overshoot) {
    __shared__ Bin codes[BLOCK];
    __shared__ float values[BLOCK], means[BLOCK];
    __shared__ double shares[BLOCK][5];
    // Each bin is summed by a team of threads, which take the rows of a tile in turn.
    const int t = threadIdx.x, team = BLOCK / int(used);
    const int own = t % int(used), member = t / int(used);
    const double anchor = edges[(last - first) * width + (own ? own : 1)];
    double sums[5] = {};

    for (Index start = first_tile(); start < n; start += grid_rows()) {
        const int rows = tile_rows(start, n);
        const Index row = start + t;
        for (Index j = first; j <= last && t < rows; ++j) {
            const Bin q = codes[t] = bins[j * n + row];
            if (q == FIXED) continue;
            const double* limits = edges + (j - first) * width;
            const float low = float(q == FREE ? -FAR : limits[q]);
            const float high = float(q == FREE ? FAR : limits[q + 1]);
            const float mean = combine(weights + (j - first) * d, z, d, n, row);
            const float sd = sds[j - first];
            const float a = (low - mean) / sd, b = (high - mean) / sd;
            const bool deep = overshoot > 0 && a < -1 && b > 1;
            const float x = truncated_cell(deep ? -FAR : a, deep ? FAR : b, bits(key, j), row);
            float value = mean + sd * x;
            if (deep) {
                const float old = z[j * n + row], spread = float(sqrt(1 - overshoot * overshoot));
                value = mean - float(overshoot) * (old - mean) + sd * spread * x;
                if (!(low < value && value <= high)) value = old;
            }
            z[j * n + row] = values[t] = fminf(fmaxf(value, low), high);
            means[t] = mean;
        }
        __syncthreads();
        for (int r = member; member < team && r < rows; r += team) {
            if (codes[r] != own) continue;
            const double e = values[r] - anchor, mean = means[r];
            sums[0] += 1;
            sums[1] += e;
            sums[2] += e * e;
            sums[3] += mean;
            sums[4] += e * mean;
        }
        __syncthreads();
    }

    for (int k = 0; k < 5; ++k) shares[t][k] = sums[k];
    __syncthreads();
    for (int slot = t; slot < 5 * used; slot += BLOCK) {
        double sum = 0;
        for (int m = 0; m < team; ++m) sum += shares[m * used + slot / 5][slot % 5];
        partials[blockIdx.x * 5 * used + slot] = sum;
    }
}

// Rows.stretch. edges is (2, width): the old ones, then the new, ending at -FAR and FAR.
extern "C" __global__ void __launch_bounds__(BLOCK)
stretch(float* z, const Bin* bins, Index n, Index column, const double* edges, Index width) {
    const double *from = edges, *to = edges + width;
    for (Index row = first_row(); row < n; row += grid_rows()) {
        const Index cell = column * n + row;
        const int q = bins[cell];
        if (q >= FIXED) continue;
        const bool finite = q > 0 && from[q + 1] < FAR && from[q + 1] > from[q];
        const double slope = finite ? (to[q + 1] - to[q]) / (from[q + 1] - from[q]) : 1;
        const int cut = q ? q : 1;
        z[cell] = float(to[cut] + slope * (z[cell] - from[cut]));
    }
}

// Rows.scatter, on the grid of outer_products. among is negative for none.
extern "C" __global__ void __launch_bounds__(BLOCK)
scatter(double* partials, const float* z, const Bin* bins, Index d, Index n, Index among) {
    outer_products(partials, d, n, [=](Index k, Index row) {
        return among >= 0 && bins[among * n + row] == FREE ? 0.0f : z[k * n + row];
    });
}
