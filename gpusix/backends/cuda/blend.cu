// The network that weighs the residuals. See methods/groundroll/blend.py.
// Variants: INPUTS=40 FIRST=32 SECOND=16

#include "common.cuh"

// Add one input to every output of a layer whose weights are (inputs + 1, OUTPUTS), biases last.
// All threads read the same weights at the same time, so each read is one broadcast.
template <int OUTPUTS>
INLINE void feed(float (&sums)[OUTPUTS], const float* weights, int input, float value) {
    UNROLL for (int o = 0; o < OUTPUTS; o++) sums[o] += weights[input * OUTPUTS + o] * value;
}

template <int START, int STOP>
INLINE void softmax(float (&values)[8]) {
    float largest = values[START], total = 0.0f;
    UNROLL for (int k = START; k < STOP; k++) largest = fmaxf(largest, values[k]);
    UNROLL for (int k = START; k < STOP; k++) total += values[k] = expf(values[k] - largest);
    UNROLL for (int k = START; k < STOP; k++) values[k] /= total;
}

// One thread for each pixel: the network weighs the residuals by the levels own, near and far
// (batch, 8, pixels), and by those of other voices at places (INPUTS - 24, live) within near.
KERNEL blend(const Complex* coefficients, const Complex* residuals, const float* own,
             const float* near, const float* far, const int* places, const float* first,
             const float* second, const float* third, Complex* removed, Index batch, Index pixels,
             Index live, float limit) {
    const Index thread = thread_index();
    if (thread >= batch * pixels) return;
    const Index record = thread / pixels, pixel = thread % pixels, base = record * 8 * pixels;
    if (pixel >= live) {
        for (int i = 0; i < 6; i++) removed[(record * 6 + i) * pixels + pixel] = {0.0f, 0.0f};
        return;
    }
    const float reference = fmaxf(near[base + pixel], near[base + pixels + pixel]);

    float one[FIRST] = {}, two[SECOND] = {}, shares[8] = {};
    for (int i = 0; i < INPUTS; i++) {
        const float* levels = i < 8 ? own : i >= 16 && i < 24 ? far : near;
        const Index place = i < 24 ? i % 8 * pixels + pixel : places[(i - 24) * live + pixel];
        feed(one, first, i, fminf(fmaxf(levels[base + place] - reference, -limit), limit));
    }
    feed(one, first, INPUTS, 1.0f);
    UNROLL for (int i = 0; i < FIRST; i++) feed(two, second, i, fmaxf(one[i], 0.0f));
    feed(two, second, FIRST, 1.0f);
    UNROLL for (int i = 0; i < SECOND; i++) feed(shares, third, i, fmaxf(two[i], 0.0f));
    feed(shares, third, SECOND, 1.0f);
    softmax<0, 5>(shares);
    softmax<5, 8>(shares);

    residuals += record * 5 * pixels + pixel;
    UNROLL for (int i = 0; i < 6; i++) {
        const Index at = (record * 6 + i) * pixels + pixel;
        Complex part = (1.0f - shares[2 <= i && i <= 4 ? 1 : 6]) * coefficients[at];
        if (i < 2) part = part - shares[7] * residuals[(3 + i) * pixels];
        if (i == 2) {
            UNROLL for (int k = 0; k < 3; k++) part = part - shares[2 + k] * residuals[k * pixels];
        }
        removed[at] = part;
    }
}
