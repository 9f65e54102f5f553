// A strip is the event a < X <= b, Y <= c, for standard normals with correlation r.
// On it, X has the log-concave density phi(x) Phi((c - rx)/s), where s = sqrt(1 - r^2).

// Plackett's integral has an absolute error, so a smaller probability is integrated directly.
constexpr double SMALL = 1e-6;

// A log probability, and its derivatives.
struct Slopes {
    double level, by_a, by_b, by_c, by_r;
};

struct Pair {
    double x, y;
};

struct Strip {
    double a, b, c, r, s;

    // log P(Y <= c | X = x).
    __device__ Tangent selected(double x) const {
        const Tangent at = log_cdf((c - r * x) / s);
        return {at.level, -r / s * at.slope};
    }

    // The mode of X, by Newton's method.
    __device__ double mode() const {
        double x = clamp(r * fmin(c, 0.0), a, b);
        for (int step = 0; step < 30; ++step) {
            const double t = (c - r * x) / s, ratio = log_cdf(t).slope, before = x;
            const double bend = 1 + r * r / (s * s) * clamp(ratio * (ratio + t), 0, 1);
            x = clamp(x - (r / s * ratio + x) / bend, a, b);
            if (fabs(x - before) < 0.05 * s) break;
        }
        return x;
    }

    // P(X <= h, Y <= c) - Phi(h) Phi(c), by Plackett's (1954) integral. rule is (nodes, 3).
    __device__ double excess(double h, const double* rule, Index nodes) const {
        if (fabs(h) > FAR / 2) return 0;
        double sum = 0;
        for (const double* node = rule; node < rule + 3 * nodes; node += 3) {
            sum += node[2] * exp(node[0] * (h * h + c * c) + node[1] * h * c);
        }
        return sum;
    }

    // The log probability, by six-point Gauss-Legendre panels outward from the mode.
    __device__ double integrate() const {
        const double nodes[3] = {0.2386191860831969, 0.6612093864662645, 0.9324695142031519};
        const double weights[3] = {0.4679139345726910, 0.3607615730481386, 0.1713244923791704};
        const double middle = mode(), peak = selected(middle).level - middle * middle / 2;
        const auto height = [&](double x) { return exp(selected(x).level - x * x / 2 - peak); };
        double sum = 0;
        for (int sign = -1; sign <= 1; sign += 2) {
            double x = middle;
            for (int panel = 0; panel < 1000; ++panel) {
                const Tangent here = selected(x);
                const double room = sign < 0 ? x - a : b - x;
                const double half = fmin(1 / (1 / s + fabs(here.slope - x) / 2), room / 2);
                if (half <= 1e-14 || here.level - x * x / 2 < peak - 22) break;
                const double centre = x + sign * half;
                for (int k = 0; k < 3; ++k) {
                    const double reach = half * nodes[k];
                    sum += weights[k] * half * (height(centre - reach) + height(centre + reach));
                }
                x = centre + sign * half;
            }
        }
        return peak + log(sum / ROOT_2PI);
    }

    __device__ Slopes score(const double* rule, Index nodes) const {
        const double t_a = (c - r * a) / s, t_b = (c - r * b) / s;
        // The limits of X given Y = c, mirrored where that keeps more digits.
        const double from = (a - r * c) / s, to = (b - r * c) / s;
        const double low = fmin(from, -to), high = from < -to ? to : -from;

        const double p = (normcdf(b) - normcdf(a)) * normcdf(c) + excess(b, rule, nodes) -
                         excess(a, rule, nodes);
        if (p > SMALL) {
            const double at_a = density(a) / p, at_b = density(b) / p;
            return {log(p), -at_a * normcdf(t_a), at_b * normcdf(t_b),
                    density(c) * (normcdf(high) - normcdf(low)) / p,
                    (at_b * density(t_b) - at_a * density(t_a)) / s};
        }
        const double level = integrate(), top = log_cdf(high).level;
        const Tangent side_a = log_cdf(t_a), side_b = log_cdf(t_b);
        const double by_a = -exp(side_a.level - a * a / 2 - level) / ROOT_2PI;
        const double by_b = exp(side_b.level - b * b / 2 - level) / ROOT_2PI;
        const double by_c = exp(top - c * c / 2 - level) * -expm1(log_cdf(low).level - top);
        const double by_r = (by_a * side_a.slope + by_b * side_b.slope) / s;
        return {level, by_a, by_b, by_c / ROOT_2PI, by_r};
    }

    // (X, Y) given the strip. The tangent of `selected` at the mode gives X a normal envelope.
    __device__ Pair draw(Bits stream) const {
        const double middle = mode();
        const Tangent bound = selected(middle);
        const double shift = bound.slope;
        double x = middle;
        for (int attempt = 1; attempt <= MOST_TRIES; ++attempt) {
            x = shift + truncated(a - shift, b - shift, uniform(stream, 2 * attempt - 1));
            const double gap = selected(x).level - bound.level - shift * (x - middle);
            if (log(uniform(stream, 2 * attempt)) < gap) break;
        }
        return {x, r * x + s * truncated(-FAR, (c - r * x) / s, uniform(stream, 0))};
    }
};
