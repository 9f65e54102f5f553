// The counter-based generator of compiled/random.py, and the normal distribution.

using Bin = unsigned char;
using Bits = unsigned long long;
using Index = long long;

constexpr double PI = 3.141592653589793;
constexpr double ROOT_2 = 1.4142135623730951;
constexpr double ROOT_2PI = 2.5066282746310002;
constexpr double LOG_2 = 0.6931471805599453;
// An interval further out than this is drawn in double precision, on the log scale.
constexpr float SINGLE_REACH = 9;

// SplitMix64's output function (Steele, Lea and Flood, 2014).
__device__ inline Bits bits(Bits stream, Bits counter) {
    Bits x = stream + counter * 0x9E3779B97F4A7C15ull;
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ull;
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBull;
    return x ^ (x >> 31);
}

// Strictly between 0 and 1.
__device__ inline double uniform(Bits stream, Bits counter) {
    return (double(bits(stream, counter) >> 12) + 0.5) * 0x1p-52;
}

__device__ inline double normal(Bits stream, Bits counter) {
    return normcdfinv(uniform(stream, counter));
}

__device__ inline double clamp(double x, double low, double high) {
    return fmin(fmax(x, low), high);
}

__device__ inline double density(double x) { return exp(-x * x / 2) / ROOT_2PI; }

// A function's value and its derivative.
struct Tangent {
    double level, slope;
};

// log Phi, for any finite x.
__device__ inline Tangent log_cdf(double x) {
    if (x < 0) {
        const double scaled = erfcx(-x / ROOT_2) / 2;
        return {log(scaled) - x * x / 2, 1 / (scaled * ROOT_2PI)};
    }
    const double tail = normcdf(-x);
    return {log1p(-tail), density(x) / (1 - tail)};
}

// The u quantile of a standard normal in (a, b], or of its mirror image, anywhere.
__device__ inline double truncated(double a, double b, double u) {
    const bool mirrored = a > -b;
    const double low = mirrored ? -b : a, high = mirrored ? -a : b;
    const double top = log_cdf(high).level;
    const double target = top + log(u + (1 - u) * exp(log_cdf(low).level - top));
    double x;
    if (target > -LOG_2) {
        x = -normcdfinv(fmax(-expm1(target), 1e-17));
    } else if (target > -600) {
        x = normcdfinv(exp(target));
    } else {
        x = -sqrt(-2 * target);
        for (int step = 0; step < 4; ++step) {
            const Tangent here = log_cdf(x);
            x -= (here.level - target) / here.slope;
        }
    }
    x = clamp(x, low, high);
    return mirrored ? -x : x;
}

// Draw `counter` of a stream, as the Numba backend makes it for move 1. The probabilities below
// and above the draw are sums of positive terms and the smaller is inverted, so that single
// precision serves both tails.
__device__ inline float truncated_cell(float a, float b, Bits stream, Bits counter) {
    if (a > SINGLE_REACH || b < -SINGLE_REACH) {
        return float(truncated(a, b, uniform(stream, counter)));
    }
    const int whole = int(bits(stream, counter) >> 33);
    const float u = (float(whole) + 0.5f) * 0x1p-31f;
    const float v = (float(0x7FFFFFFF - whole) + 0.5f) * 0x1p-31f;
    const float tail_a = normcdff(-fabsf(a)), tail_b = normcdff(-fabsf(b));
    const float below = v * (a < 0 ? tail_a : 1 - tail_a) + u * (b < 0 ? tail_b : 1 - tail_b);
    const float above = v * (a < 0 ? 1 - tail_a : tail_a) + u * (b < 0 ? 1 - tail_b : tail_b);
    const float x = normcdfinvf(fminf(below, above));
    return below < above ? x : -x;
}
