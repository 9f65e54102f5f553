// As much of CUDA as the kernels use, so that a host compiler takes their source unchanged.
//
// Blocks run one after another. Each thread of a block is a fibre with its own stack, which runs
// until it meets __syncthreads or ends. A missing barrier thus gives a result that changes when
// the threads run backwards, and a barrier that some threads miss is reported.

// A fortified longjmp refuses to change stacks.
#undef _FORTIFY_SOURCE
#define _XOPEN_SOURCE 700
#include <math.h>
#include <setjmp.h>
#include <ucontext.h>

#include <string>
#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __launch_bounds__(threads)
#define __shared__ static
#define __syncthreads() host::pause(__LINE__)

static struct {
    unsigned x, y, z;
} threadIdx, blockIdx, gridDim;

inline void atomicAdd(unsigned long long* place, unsigned long long value) { *place += value; }

inline double normcdf(double x) { return erfc(-x * M_SQRT1_2) / 2; }

inline double erfcx(double x) {
    if (x < 10) return exp(x * x) * erfc(x);
    double fraction = x;
    for (int k = 12; k > 0; --k) fraction = x + k / (2 * fraction);
    return M_2_SQRTPI / 2 / fraction;
}

// Abramowitz and Stegun's 26.2.22, refined by Halley's method.
inline double normcdfinv(double p) {
    if (p > 0.5) return -normcdfinv(1 - p);
    const double t = sqrt(-2 * log(p));
    double x = (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t)) - t;
    for (double step = 1; fabs(step) > 1e-6; x -= step) {
        const double newton = (normcdf(x) - p) * sqrt(2 * M_PI) * exp(x * x / 2);
        step = newton / (1 + x * newton / 2);
    }
    return x;
}

inline float normcdff(float x) { return float(normcdf(x)); }

inline float normcdfinvf(float p) { return float(normcdfinv(p)); }

namespace host {

constexpr int MOST_THREADS = 1024, STACK = 33 * 1024 + 64, ENDED = -1;

static char stacks[MOST_THREADS][STACK];
static jmp_buf scheduler, fibres[MOST_THREADS];
static int started, reached;
static void (*body)(void**);
static void** arguments;

// `place` is the line of a barrier, or ENDED.
__attribute__((noinline)) static void pause(int place) {
    reached = place;
    if (!_setjmp(fibres[threadIdx.x])) _longjmp(scheduler, 1);
}

static void fibre() {
    for (;;) {
        body(arguments);
        pause(ENDED);
    }
}

// Only the first switch to a fibre uses setcontext, which costs a system call.
__attribute__((noinline)) static void resume(int thread, bool fresh) {
    threadIdx = {unsigned(thread), 0, 0};
    if (_setjmp(scheduler)) return;
    if (!fresh) _longjmp(fibres[thread], 1);
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {};
    context.uc_stack.ss_sp = stacks[thread];
    context.uc_stack.ss_size = STACK;
    makecontext(&context, fibre, 0);
    setcontext(&context);
}

static bool run_block(int threads, bool backwards) {
    do {
        int expected = 0;
        for (int k = 0; k < threads; ++k) {
            resume(backwards ? threads - 1 - k : k, false);
            if (k && reached != expected) return false;
            expected = reached;
        }
    } while (reached != ENDED);
    return true;
}

template <class... Types, size_t... K>
void call(void (*kernel)(Types...), void** values, std::index_sequence<K...>) {
    kernel(*static_cast<Types*>(values[K])...);
}

// NumPy's name for a type, with a star for a pointer.
template <class Type>
std::string type_name() {
    using Item = std::remove_pointer_t<Type>;
    static_assert(std::is_arithmetic_v<Item>);
    const char* whole = std::is_signed_v<Item> ? "int" : "uint";
    const char* kind = std::is_floating_point_v<Item> ? "float" : whole;
    return kind + std::to_string(8 * sizeof(Item)) + (std::is_pointer_v<Type> ? "* " : " ");
}

template <class... Types>
std::string signature(void (*)(Types...)) {
    return (type_name<Types>() + ...);
}

template <class... Types>
auto positions(void (*)(Types...)) {
    return std::index_sequence_for<Types...>();
}

}  // namespace host

// Whether all the threads of every block met at the same barriers.
extern "C" bool launch(void (*body)(void**), void** arguments, const unsigned* grid, int threads,
                       bool backwards) {
    host::body = [](void**) {};
    while (host::started < threads) host::resume(host::started++, true);
    host::body = body;
    host::arguments = arguments;
    gridDim = {grid[0], grid[1], grid[2]};
    const unsigned blocks = grid[0] * grid[1] * grid[2];
    for (unsigned k = 0; k < blocks; ++k) {
        const unsigned block = backwards ? blocks - 1 - k : k;
        blockIdx = {block % grid[0], block / grid[0] % grid[1], block / grid[0] / grid[1]};
        if (!host::run_block(threads, backwards)) {
            host::started = 0;
            return false;
        }
    }
    return true;
}

#define EXPORT(kernel)                                           \
    extern "C" void run_##kernel(void** values) {                \
        host::call(kernel, values, host::positions(kernel));     \
    }                                                            \
    extern "C" const char* signature_##kernel() {                \
        static const std::string text = host::signature(kernel); \
        return text.c_str();                                     \
    }
