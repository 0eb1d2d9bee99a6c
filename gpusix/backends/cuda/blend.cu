// The networks that weigh the residuals. See methods/groundroll/blend.py.
// Variants: INPUTS=52 FIRST=32 SECOND=16

#include "common.cuh"

// Add one input to every output of a layer whose weights are (inputs + 1, OUTPUTS), biases last.
// The threads of a record read the same weights at the same time, so each read is one broadcast.
template <int OUTPUTS>
INLINE void feed(float (&sums)[OUTPUTS], const float* weights, int input, float value) {
    UNROLL for (int o = 0; o < OUTPUTS; o++) sums[o] += weights[input * OUTPUTS + o] * value;
}

// The shares beside one more, whose score is zero.
template <int START, int STOP>
INLINE void softmax(float (&values)[8]) {
    float largest = 0.0f;
    UNROLL for (int k = START; k < STOP; k++) largest = fmaxf(largest, values[k]);
    float total = expf(-largest);
    UNROLL for (int k = START; k < STOP; k++) total += values[k] = expf(values[k] - largest);
    UNROLL for (int k = START; k < STOP; k++) values[k] /= total;
}

// One thread for each pixel: the record's network weighs the residuals by the powers own and near
// (batch, 10, pixels) and far (batch, 8, pixels), and by those at near_places (near_rows, live) and
// far_places (INPUTS - 28 - near_rows, live) within near and far.
KERNEL blend(const Complex* coefficients, const Complex* residuals, const float* own,
             const float* near, const float* far, const int* choices, const int* near_places,
             const int* far_places, const int* references, const float* first, const float* second,
             const float* third, Complex* removed, Index batch, Index pixels, Index live,
             int near_rows, float limit) {
    const Index thread = thread_index();
    if (thread >= batch * pixels) return;
    const Index record = thread / pixels, pixel = thread % pixels;
    if (pixel >= live) {
        for (int i = 0; i < 6; i++) removed[(record * 6 + i) * pixels + pixel] = {0.0f, 0.0f};
        return;
    }
    own += record * 10 * pixels;
    near += record * 10 * pixels;
    far += record * 8 * pixels;
    first += choices[record] * (INPUTS + 1) * FIRST;
    second += choices[record] * (FIRST + 1) * SECOND;
    third += choices[record] * (SECOND + 1) * 8;
    const float vertical = fmaxf(near[pixel], near[pixels + pixel]);
    const float horizontal = near[6 * pixels + pixel], twist = far[7 * pixels + pixel];

    float one[FIRST] = {}, two[SECOND] = {}, shares[8] = {};
    for (int i = 0; i < INPUTS; i++) {
        const int row = i - 28;
        const float value = i < 10            ? own[i * pixels + pixel]
                            : i < 20          ? near[(i - 10) * pixels + pixel]
                            : row < 0         ? far[(i - 20) * pixels + pixel]
                            : row < near_rows ? near[near_places[row * live + pixel]]
                                              : far[far_places[(row - near_rows) * live + pixel]];
        const float reference = references[i] == 0 ? vertical : references[i] == 1 ? horizontal : twist;
        feed(one, first, i, fminf(fmaxf(logf(value / reference), -limit), limit));
    }
    feed(one, first, INPUTS, 1.0f);
    UNROLL for (int i = 0; i < FIRST; i++) feed(two, second, i, fmaxf(one[i], 0.0f));
    feed(two, second, FIRST, 1.0f);
    UNROLL for (int i = 0; i < SECOND; i++) feed(shares, third, i, fmaxf(two[i], 0.0f));
    feed(shares, third, SECOND, 1.0f);
    softmax<0, 5>(shares);
    softmax<5, 8>(shares);

    residuals += record * 8 * pixels + pixel;
    UNROLL for (int i = 0; i < 6; i++) {
        const Index at = (record * 6 + i) * pixels + pixel;
        Complex part = (1.0f - shares[2 <= i && i <= 4 ? 0 : 5]) * coefficients[at];
        if (i < 2) {
            UNROLL for (int k = 0; k < 2; k++)
                part = part - shares[6 + k] * residuals[(4 + 2 * k + i) * pixels];
        }
        if (i == 2) {
            UNROLL for (int k = 0; k < 4; k++) part = part - shares[1 + k] * residuals[k * pixels];
        }
        removed[at] = part;
    }
}
