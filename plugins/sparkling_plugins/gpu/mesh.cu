// Moving mass onto a mesh, and force off it, as backends/mesh_kernels.py does. DIMS is 2 or 3.
//
// `points` and `force` are (count, DIMS). `frame` is (3, DIMS): kmax, 1 / cell, and the index of the last
// cell in the box. `shape` is that of the mesh, with any padding. A thread takes one point, or one cell.
//
// Threads add to a cell in no fixed order, and a sum of floats would depend on that order. So masses are
// integers, in units of 2^-32 samples: a cell holds up to 2^32 samples, and every run gives the same bits.

constexpr float UNITS_PER_SAMPLE = 4294967296.0f;
constexpr int TAPS = DIMS == 2 ? 9 : 27;

// The three cells that a point touches along an axis, and the quadratic B-spline and its derivative there.
struct Spline {
    int cell[3];
    float weight[3], slope[3];
};

__device__ inline long long thread_index() { return (long long)blockIdx.x * blockDim.x + threadIdx.x; }

// In cells from the edge of the box. fmaxf drops a NaN, so that too ends up inside the mesh.
__device__ inline float position_of(const float* point, const float* frame, int axis, float limit) {
    return fminf(fmaxf((point[axis] + frame[axis]) * frame[DIMS + axis], 0.0f), limit);
}

__device__ inline Spline locate(const float* point, const float* frame, const int* shape, int axis) {
    const float last = frame[2 * DIMS + axis], position = position_of(point, frame, axis, last + 1.0f);
    const int size = shape[axis], middle = (int)fminf(position, last);
    const bool walls = size == (int)last + 1;
    const int before = middle > 0 ? middle - 1 : walls ? 0 : size - 1;
    const int after = middle + 1 < size ? middle + 1 : middle;
    const float offset = position - (float)middle - 0.5f, low = 0.5f - offset, high = 0.5f + offset;
    return {{before, middle, after},
            {0.5f * low * low, 0.75f - offset * offset, 0.5f * high * high},
            {-low, -2.0f * offset, high}};
}

extern "C" __global__ void deposit(
    long long count, const float* points, const float* frame, const int* shape, unsigned long long* units) {
    const long long p = thread_index();
    if (p >= count) return;
    Spline splines[DIMS];
#pragma unroll
    for (int axis = 0; axis < DIMS; ++axis) splines[axis] = locate(points + p * DIMS, frame, shape, axis);
#pragma unroll
    for (int tap = 0; tap < TAPS; ++tap) {
        long long cell = 0;
        float weight = UNITS_PER_SAMPLE;
#pragma unroll
        for (int axis = 0, digit = TAPS / 3; axis < DIMS; ++axis, digit /= 3) {
            cell = cell * shape[axis] + splines[axis].cell[tap / digit % 3];
            weight *= splines[axis].weight[tap / digit % 3];
        }
        atomicAdd(units + cell, (unsigned long long)(weight + 0.5f));
    }
}

// Writes the samples less `samples` times the target, and empties `units` for the next deposit.
extern "C" __global__ void subtract_target(
    long long count, unsigned long long* units, const float* target, long long samples, float* mesh) {
    const long long cell = thread_index();
    if (cell >= count) return;
    mesh[cell] = (float)((double)units[cell] / UNITS_PER_SAMPLE - (double)samples * target[cell]);
    units[cell] = 0;
}

// Writes `scale` times the gradient of the interpolated potential.
extern "C" __global__ void gather(
    long long count, const float* points, const float* frame, const int* shape, const float* potential,
    float scale, float* force) {
    const long long p = thread_index();
    if (p >= count) return;
    Spline splines[DIMS];
    long long centre = 0;
#pragma unroll
    for (int axis = 0; axis < DIMS; ++axis) {
        splines[axis] = locate(points + p * DIMS, frame, shape, axis);
        centre = centre * shape[axis] + splines[axis].cell[1];
    }
    // The slopes sum to zero, so a constant changes nothing but the rounding.
    const float level = potential[centre];
    float gradient[DIMS] = {};
#pragma unroll
    for (int tap = 0; tap < TAPS; ++tap) {
        long long cell = 0;
#pragma unroll
        for (int axis = 0, digit = TAPS / 3; axis < DIMS; ++axis, digit /= 3)
            cell = cell * shape[axis] + splines[axis].cell[tap / digit % 3];
        const float value = potential[cell] - level;
#pragma unroll
        for (int along = 0; along < DIMS; ++along) {
            float term = value;
#pragma unroll
            for (int axis = 0, digit = TAPS / 3; axis < DIMS; ++axis, digit /= 3) {
                const int side = tap / digit % 3;
                term *= axis == along ? splines[axis].slope[side] : splines[axis].weight[side];
            }
            gradient[along] += term;
        }
    }
#pragma unroll
    for (int axis = 0; axis < DIMS; ++axis)
        force[p * DIMS + axis] = scale * gradient[axis] * frame[DIMS + axis];
}

// Writes `scale` times `values` at the cell that holds each point.
extern "C" __global__ void look_up(
    long long count, const float* points, const float* frame, const float* values, float scale,
    float* result) {
    const long long p = thread_index();
    if (p >= count) return;
    long long cell = 0;
#pragma unroll
    for (int axis = 0; axis < DIMS; ++axis) {
        const float last = frame[2 * DIMS + axis];
        cell = cell * ((int)last + 1) + (int)position_of(points + p * DIMS, frame, axis, last);
    }
    result[p] = values[cell] * scale;
}
