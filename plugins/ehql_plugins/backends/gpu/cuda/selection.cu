// Move 4. coefficients is (2, d), and the column's edges end at -FAR and FAR.

// Each row's terms of the score. slopes is (5, n), in the order of Slopes, and codes has the
// column's bins. Term 0 is the log likelihood, and the others follow Score.gradient.
struct Terms {
    const double* slopes;
    const float* z;
    const Bin* codes;
    Index d, n;

    __device__ double operator()(Index term, Index row) const {
        const double* own = slopes + row;
        if (term == 0) return own[0];
        if (term <= d) return -(own[n] + own[2 * n]) * z[(term - 1) * n + row];
        if (term <= 2 * d) return -own[3 * n] * z[(term - 1 - d) * n + row];
        if (term == 2 * d + 1) return own[4 * n];
        if (term == 2 * d + 2) return own[3 * n];
        const Index edge = term - 2 * d - 2;
        return codes[row] == edge ? own[n] : codes[row] + 1 == edge ? own[2 * n] : 0;
    }
};

// Rows.score. Fills slopes, and partials, which is (blocks, terms).
extern "C" __global__ void __launch_bounds__(BLOCK)
score(double* partials, Index terms, double* slopes, const float* z, const Bin* bins, Index d,
      Index n, Index column, Index indicator, const double* coefficients, const double* edges,
      double cut, double r, const double* rule, Index nodes) {
    const Terms term_of{slopes, z, bins + column * n, d, n};
    double* partial = partials + blockIdx.x * terms;
    for (Index term = threadIdx.x; term < terms; term += BLOCK) partial[term] = 0;

    for (Index start = first_tile(); start < n; start += grid_rows()) {
        const Index row = start + threadIdx.x;
        if (row < n) {
            const int q = bins[column * n + row];
            const double c = cut - combine(coefficients + d, z, d, n, row);
            Slopes own;
            if (q == FREE) {
                const double side = bins[indicator * n + row] ? -1 : 1;
                const Tangent tail = log_cdf(side * c);
                own = {tail.level, 0, 0, side * tail.slope, 0};
            } else {
                const double mean = combine(coefficients, z, d, n, row);
                const Strip strip{edges[q] - mean, edges[q + 1] - mean, c, r, sqrt(1 - r * r)};
                own = strip.score(rule, nodes);
            }
            const double fields[5] = {own.level, own.by_a, own.by_b, own.by_c, own.by_r};
            for (int k = 0; k < 5; ++k) slopes[k * n + row] = fields[k];
        }
        __syncthreads();
        const Index stop = start + tile_rows(start, n);
        for (Index term = threadIdx.x; term < terms; term += BLOCK) {
            double sum = 0;
            for (Index i = start; i < stop; ++i) sum += term_of(term, i);
            partial[term] += sum;
        }
    }
}

// Score.information from the slopes that `score` left, on the grid of outer_products.
extern "C" __global__ void __launch_bounds__(BLOCK)
information(double* partials, Index size, const double* slopes, const float* z, const Bin* bins,
            Index d, Index n, Index column) {
    const Terms term_of{slopes, z, bins + column * n, d, n};
    outer_products(partials, size, n, [=](Index k, Index row) { return term_of(k + 1, row); });
}

// Rows.redraw.
extern "C" __global__ void __launch_bounds__(BLOCK)
redraw(float* z, const Bin* bins, Index d, Index n, Index column, Index indicator,
       const double* coefficients, const double* edges, double cut, double r, double column_scale,
       double indicator_scale, Index key) {
    const double s = sqrt(1 - r * r);
    for (Index row = first_row(); row < n; row += grid_rows()) {
        const Pair mean{combine(coefficients, z, d, n, row),
                        combine(coefficients + d, z, d, n, row)};
        const int q = bins[column * n + row];
        const double c = cut - mean.y;
        const Bits stream = bits(key, row);
        Pair drawn;
        if (q == FREE) {
            const bool above = bins[indicator * n + row];
            drawn.y = truncated(above ? c : -FAR, above ? FAR : c, uniform(stream, 0));
            drawn.x = r * drawn.y + s * normal(stream, 1);
        } else {
            drawn = Strip{edges[q] - mean.x, edges[q + 1] - mean.x, c, r, s}.draw(stream);
        }
        z[column * n + row] = float(column_scale * (mean.x + drawn.x));
        z[indicator * n + row] = float(indicator_scale * (mean.y + drawn.y));
    }
}
