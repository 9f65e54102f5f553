// Work on missing cells. `rows` lists the missing rows of one column after another.

// An incomplete column: its latents, its range in `rows`, and where its cells go in `gather`.
struct Group {
    Index first, count, begin, length, place;
};

__device__ inline Group group_of(const Index* groups, Index g) {
    const Index* fields = groups + 5 * g;
    return {fields[0], fields[1], fields[2], fields[3], fields[4]};
}

// Rows.tally, with blockIdx.y as the group. counts is (groups, width - 1), and starts at zero.
// Whole numbers add up to the same in any order, so atomics are safe here.
extern "C" __global__ void __launch_bounds__(BLOCK)
tally(unsigned long long* counts, const float* z, Index n, const Index* groups, const Index* rows,
      const double* edges, Index width) {
    const Group group = group_of(groups, blockIdx.y);
    const double* cuts = edges + group.first * width + 1;
    for (Index i = first_row(); i < group.length; i += grid_rows()) {
        const float* cell = z + group.first * n + rows[group.begin + i];
        Index outcome = 0;
        if (group.count == 1) {
            while (outcome < width - 2 && *cell > cuts[outcome]) ++outcome;
        } else {
            while (outcome < group.count && cell[outcome * n] <= cuts[outcome * width]) ++outcome;
        }
        atomicAdd(counts + blockIdx.y * (width - 1) + outcome, 1ull);
    }
}

// Rows.holes, with blockIdx.y as the group.
extern "C" __global__ void __launch_bounds__(BLOCK)
gather(float* out, const float* z, Index n, const Index* groups, const Index* rows) {
    const Group group = group_of(groups, blockIdx.y);
    for (Index i = first_row(); i < group.length; i += grid_rows()) {
        const float* cell = z + group.first * n + rows[group.begin + i];
        float* copy = out + group.place + i;
        for (Index k = 0; k < group.count; ++k) copy[k * group.length] = cell[k * n];
    }
}

// Rows.switch for group g. The proposal is weights . z + root . noise, where weights is
// (count, d) and root is lower triangular. work is (count, length).
extern "C" __global__ void __launch_bounds__(BLOCK)
switch_levels(float* z, Bin* bins, Index d, Index n, const Index* groups, const Index* rows,
              Index g, const double* weights, const double* root, const double* cuts, float* work,
              Index key) {
    const Group group = group_of(groups, g);
    const Index count = group.count, length = group.length;
    for (Index i = first_row(); i < length; i += grid_rows()) {
        const Index row = rows[group.begin + i], cell = group.first * n + row;
        for (Index k = 0; k < count; ++k) work[k * length + i] = float(normal(bits(key, k), row));
        // From the last latent back, so that each proposal replaces noise that is done with.
        int above = 0;
        for (Index k = count - 1; k >= 0; --k) {
            const double noise = combine(root + k * count, work, k + 1, length, i);
            work[k * length + i] = float(combine(weights + k * d, z, d, n, row) + noise);
            above += work[k * length + i] > cuts[k];
        }
        Index highest = 0;
        for (Index k = 0; k < count; ++k) {
            if (above == 1) z[cell + k * n] = work[k * length + i];
            if (z[cell + k * n] - cuts[k] > z[cell + highest * n] - cuts[highest]) highest = k;
        }
        for (Index k = 0; k < count; ++k) bins[cell + k * n] = k == highest;
    }
}
