// The sweeps of the ADMM projector. projectors/admm_kernels.py and safe_kernel.py give the mathematics, and
// the value of RELAXATION. DIMS is 2 or 3.
//
// The recurrences are serial along a shot, so a thread takes a whole shot. Arrays are (points, rows, shots),
// where rows are the axes, or several arrays side by side: the threads of a warp then read adjacent floats.

#define EACH_AXIS _Pragma("unroll") for (int axis = 0; axis < DIMS; ++axis)

struct Vector {
    float along[DIMS];
    __device__ Vector(float value = 0.0f) { EACH_AXIS along[axis] = value; }
};

#define BY_AXIS(name, expression)                             \
    __device__ inline Vector name(Vector u, Vector v) {       \
        EACH_AXIS {                                           \
            const float a = u.along[axis], b = v.along[axis]; \
            u.along[axis] = expression;                       \
        }                                                     \
        return u;                                             \
    }
BY_AXIS(operator+, a + b)
BY_AXIS(operator-, a - b)
BY_AXIS(operator*, a * b)
BY_AXIS(clipped, fminf(fmaxf(a, -b), b))

__device__ inline Vector absolute(Vector v) {
    EACH_AXIS v.along[axis] = fabsf(v.along[axis]);
    return v;
}

__device__ inline float length(Vector v) {
    float sum = 0.0f;
    EACH_AXIS sum += v.along[axis] * v.along[axis];
    return sqrtf(sum);
}

__device__ inline Vector vector_at(const float* values) {
    Vector v;
    EACH_AXIS v.along[axis] = values[axis];
    return v;
}

// This thread's place in the arrays.
struct Shot {
    long long index, count;
    __device__ Shot(long long shots)
        : index((long long)blockIdx.x * blockDim.x + threadIdx.x), count(shots) {}
    __device__ long long at(long long row) const { return row * count + index; }
    __device__ Vector load(const float* array, long long i) const {
        Vector v;
        EACH_AXIS v.along[axis] = array[at(i * DIMS + axis)];
        return v;
    }
    __device__ void store(float* array, long long i, Vector v) const {
        EACH_AXIS array[at(i * DIMS + axis)] = v.along[axis];
    }
    __device__ Vector bend(const float* k, long long i) const {
        return (load(k, i + 2) - load(k, i + 1)) - (load(k, i + 1) - load(k, i));
    }
};

// The rows of `factors`, and the three vectors that `splits` holds for each point.
enum { BELOW, TWO_BELOW, INVERSE_PIVOT };
enum { INSIDE, SPEED, ACCELERATION };

// Sets each split as if its copy had been the value itself, with no dual.
extern "C" __global__ void start(long long shots, long long n, const float* k, float* splits) {
    const Shot shot(shots);
    if (shot.index >= shots) return;
    for (long long i = 0; i < n; ++i) {
        const Vector point = shot.load(k, i);
        shot.store(splits, 3 * i + INSIDE, (1.0f - RELAXATION) * point);
        if (i < n - 1) shot.store(splits, 3 * i + SPEED, (1.0f - RELAXATION) * (shot.load(k, i + 1) - point));
        if (i < n - 2) shot.store(splits, 3 * i + ACCELERATION, (1.0f - RELAXATION) * shot.bend(k, i));
    }
}

// Factors the matrix of the k update as L D L^T. Where `movable` is 0, the pivot is infinite.
extern "C" __global__ void factor(
    long long shots, long long n, const float* weights, const float* movable, float on_k, float on_speed,
    float on_acceleration, float* factors) {
    const Shot shot(shots);
    if (shot.index >= shots) return;
    float taken = 0.0f, taken_next = 0.0f, taken_between = 0.0f;
    for (long long i = 0; i < n; ++i) {
        const int here = i < n - 2, before = 0 < i && i < n - 1, two_before = i > 1, ahead = i < n - 1;
        const float diagonal =
            on_k + on_speed * (ahead + (i > 0)) + on_acceleration * (here + 4 * before + two_before);
        const float first = (-on_speed * ahead - 2.0f * on_acceleration * (here + before)) - taken_between;
        const float second = on_acceleration * here;
        const float inverse = movable[i] / (weights[shot.at(i)] + diagonal - taken);
        factors[shot.at(3 * i + INVERSE_PIVOT)] = inverse;
        factors[shot.at(3 * i + BELOW)] = first * inverse;
        factors[shot.at(3 * i + TWO_BELOW)] = second * inverse;
        taken = taken_next + first * first * inverse;
        taken_next = second * second * inverse;
        taken_between = first * second * inverse;
    }
}

// Updates a split whose set is the box of half-widths `bound`, or else the ball of that radius. Returns its
// term of the right-hand side for `value`.
__device__ inline Vector settle(
    Shot shot, float* splits, long long i, Vector value, Vector bound, bool box, float keep) {
    const Vector wanted = shot.load(splits, i) + RELAXATION * value;
    const float radius = bound.along[0];
    const Vector copy = box ? clipped(wanted, bound) : wanted * (radius / fmaxf(length(wanted), radius));
    const Vector dual = (wanted - copy) * keep;
    shot.store(splits, i, dual + (1.0f - RELAXATION) * copy);
    return copy - value - dual;
}

// Updates `k` and `splits`, `sweeps` times. If `has_extra`, `extra` is added to the right-hand side. The first sweep
// multiplies the duals by `keep`, which is 0 to start without any.
extern "C" __global__ void sweep(
    long long shots, long long n, float* __restrict__ k, float* __restrict__ splits,
    const float* __restrict__ goal, const float* __restrict__ weights, const float* __restrict__ extra,
    long long has_extra, const float* __restrict__ factors, float* __restrict__ scratch, const float* kmax,
    float max_speed, float max_acceleration, long long per_axis, float on_k, float on_speed,
    float on_acceleration, long long sweeps, float keep) {
    const Shot shot(shots);
    if (shot.index >= shots) return;
    const Vector edge = vector_at(kmax);
    for (; sweeps > 0; --sweeps, keep = 1.0f) {
        // Forwards: update the splits, gather the right-hand side, and solve with L.
        Vector point = shot.load(k, 0), following = shot.load(k, 1), step = following - point;
        Vector on_step_before, on_bend_before, carry, carry_next;
        for (long long i = 0; i < n; ++i) {
            Vector on_step, on_bend, next_step, after;
            if (i < n - 2) {
                after = shot.load(k, i + 2);
                next_step = after - following;
                on_bend = on_acceleration * settle(
                    shot, splits, 3 * i + ACCELERATION, next_step - step, max_acceleration, per_axis, keep);
            }
            if (i < n - 1)
                on_step = on_speed * settle(shot, splits, 3 * i + SPEED, step, max_speed, per_axis, keep);
            on_step = on_step + on_bend_before - on_bend;
            Vector on_point = on_k * settle(shot, splits, 3 * i + INSIDE, point, edge, true, keep);
            if (has_extra) on_point = on_point + shot.load(extra, i);
            const Vector to_goal = weights[shot.at(i)] * (shot.load(goal, i) - point);
            const Vector solved = to_goal + on_point + on_step_before - on_step - carry;
            shot.store(scratch, i, solved * factors[shot.at(3 * i + INVERSE_PIVOT)]);
            carry = carry_next + factors[shot.at(3 * i + BELOW)] * solved;
            carry_next = factors[shot.at(3 * i + TWO_BELOW)] * solved;
            point = following, following = after, step = next_step;
            on_step_before = on_step, on_bend_before = on_bend;
        }
        // Backwards: solve with L^T.
        Vector later, much_later;
        for (long long i = n - 1; i >= 0; --i) {
            const Vector change = shot.load(scratch, i) - factors[shot.at(3 * i + TWO_BELOW)] * much_later -
                                  factors[shot.at(3 * i + BELOW)] * later;
            shot.store(k, i, shot.load(k, i) + change);
            much_later = later, later = change;
        }
    }
}

// The two kinds of dual in projectors/safe_kernel.py. Each is updated, and returned one update further on.
__device__ inline Vector beyond_ball(Shot shot, float* duals, long long i, Vector step, float radius) {
    Vector multiplier = shot.load(duals, i) + step;
    multiplier = multiplier * (1.0f - radius / fmaxf(length(multiplier), radius));
    shot.store(duals, i, multiplier);
    const Vector ahead = multiplier + step;
    return ahead * (1.0f - radius / fmaxf(length(ahead), radius));
}

__device__ inline Vector across_kink(Shot shot, float* duals, long long i, Vector step, Vector bound) {
    const Vector updated = clipped(shot.load(duals, i) + step, bound);
    shot.store(duals, i, updated);
    return clipped(updated + step, bound);
}

// Updates the duals of the nerve stimulation constraint, and adds to `extra`. `model` is (6, DIMS): the three
// filters' alpha, and then their gains. `duals` holds four vectors, and `scratch` three, for each of the
// allowance's `steps`, which may go on after the last bend.
extern "C" __global__ void update_safe(
    long long shots, long long n, const float* __restrict__ k, long long steps, const float* model,
    const float* allowance, float* __restrict__ duals, float* __restrict__ scratch,
    float* __restrict__ extra, float rate, float slew_rate) {
    const Shot shot(shots);
    if (shot.index >= shots) return;
    const Vector alpha_1 = vector_at(model), alpha_2 = vector_at(model + DIMS);
    const Vector alpha_3 = vector_at(model + 2 * DIMS), gain_1 = vector_at(model + 3 * DIMS);
    const Vector gain_2 = vector_at(model + 4 * DIMS), gain_3 = vector_at(model + 5 * DIMS);

    Vector low_1, low_2, low_3;
    for (long long i = 0; i < steps; ++i) {
        const Vector slew = i < n - 2 ? shot.bend(k, i) : Vector();
        low_1 = low_1 + alpha_1 * (slew - low_1);
        low_2 = low_2 + alpha_2 * (absolute(slew) - low_2);
        low_3 = low_3 + alpha_3 * (slew - low_3);
        const Vector first = gain_1 * low_1, third = gain_3 * low_3;
        const Vector by_axis = absolute(first) + gain_2 * low_2 + absolute(third);
        const Vector push = beyond_ball(shot, duals, 4 * i, rate * by_axis, rate * allowance[i]);
        shot.store(scratch, 3 * i, gain_1 * across_kink(shot, duals, 4 * i + 1, rate * first, push));
        shot.store(scratch, 3 * i + 1, gain_2 * push);
        shot.store(scratch, 3 * i + 2, gain_3 * across_kink(shot, duals, 4 * i + 3, rate * third, push));
    }

    low_1 = low_2 = low_3 = Vector();
    Vector later, much_later;
    for (long long i = steps - 1; i >= -2; --i) {
        Vector here;
        if (i >= 0) {
            low_1 = low_1 + alpha_1 * (shot.load(scratch, 3 * i) - low_1);
            low_2 = low_2 + alpha_2 * (shot.load(scratch, 3 * i + 1) - low_2);
            low_3 = low_3 + alpha_3 * (shot.load(scratch, 3 * i + 2) - low_3);
            if (i >= n - 2) continue;
            here = low_1 + across_kink(shot, duals, 4 * i + 2, slew_rate * shot.bend(k, i), low_2) + low_3;
        }
        shot.store(extra, i + 2, shot.load(extra, i + 2) - ((here - later) - (later - much_later)));
        much_later = later, later = here;
    }
}

// Takes the input of projectors/response_kernel.py's filters at each step in turn, and returns their output.
// `terms` is (count, 3). The odd vectors of `scratch` hold what is subtracted `cut` steps later.
__device__ inline Vector convolved(
    Shot shot, Vector value, long long step, long long count, const float* terms, long long cut, float* scratch,
    float* states) {
    Vector now, then;
    for (long long term = 0; term < count; ++term) {
        const Vector state = step ? value + terms[3 * term] * shot.load(states, term) : value;
        shot.store(states, term, state);
        now = now + terms[3 * term + 1] * state, then = then + terms[3 * term + 2] * state;
    }
    shot.store(scratch, 2 * step + 1, then);
    return step >= cut ? now - shot.load(scratch, 2 * (step - cut) + 1) : now;
}

// As update_safe, for a model that is a convolution. `scratch` holds two vectors for each step.
extern "C" __global__ void update_response(
    long long shots, long long n, const float* __restrict__ k, long long steps, long long count,
    const float* terms, long long cut, const float* weights, const float* allowance,
    float* __restrict__ multipliers, float* __restrict__ scratch, float* __restrict__ states,
    float* __restrict__ extra, float rate) {
    const Shot shot(shots);
    if (shot.index >= shots) return;
    const Vector weight = vector_at(weights);
    for (long long i = 0; i < steps; ++i) {
        const Vector slew = i < n - 2 ? shot.bend(k, i) : Vector();
        const Vector by_axis = weight * convolved(shot, slew, i, count, terms, cut, scratch, states);
        shot.store(scratch, 2 * i, weight * beyond_ball(shot, multipliers, i, rate * by_axis, rate * allowance[i]));
    }

    Vector later, much_later;
    for (long long i = steps - 1; i >= -2; --i) {
        Vector here;
        if (i >= 0)
            here = convolved(shot, shot.load(scratch, 2 * i), steps - 1 - i, count, terms, cut, scratch, states);
        if (i >= n - 2) continue;
        shot.store(extra, i + 2, shot.load(extra, i + 2) - ((here - later) - (later - much_later)));
        much_later = later, later = here;
    }
}
