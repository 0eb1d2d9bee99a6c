// Residuals of the ground roll's predictions. See polarization/prediction.py.

#include "common.cuh"

// Variables stand in the order of their elimination.
enum { RX, RY, RZ, X, Y, Z };
INLINE int component(int variable) { return (variable + 3) % 6; }
// The variable that shares a gain with this one, if there is one.
INLINE int partner(int variable) { return variable % 3 == 2 ? variable : variable + 1 - 2 * (variable % 3); }

// A number of modulus one whose square has the phase of twice.
INLINE Complex half_angle(Complex twice) {
    const float size = fabsf(twice.real) + fabsf(twice.imag);
    const float cosine = size > 1e-36f ? twice.real / size : 1.0f;
    const float sine = size > 1e-36f ? twice.imag / size : 0.0f;
    const float larger = sqrtf(cosine * cosine + sine * sine) + fabsf(cosine);
    const Complex root = cosine >= 0.0f ? Complex{larger, sine} : Complex{sine, larger};
    return root * (1.0f / sqrtf(power(root)));
}

// Gaussian elimination on the lower triangle of a covariance and on the values that it describes.
struct Regression {
    Complex matrix[6][6], values[6];

    INLINE void load(const Complex* data, Index pixels, const float* packed, Index stride,
                     float ridge, float silence) {
        UNROLL for (int row = 0; row < 6; row++) {
            const int i = component(row), other = component(partner(row));
            const float variance = packed[7 * i * stride];
            const float group = variance + (other == i ? 0.0f : packed[7 * other * stride]);
            values[row] = data[i * pixels];
            matrix[row][row] = {variance + ridge * group + silence, 0.0f};
            UNROLL for (int column = 0; column < row; column++) {
                const int j = component(column), low = i < j ? i : j, high = i < j ? j : i;
                const float imag = packed[(6 * high + low) * stride];
                matrix[row][column] = {packed[(6 * low + high) * stride], i < j ? imag : -imag};
            }
        }
    }

    // Bring all variables into phase with z, and keep only the covariance's real part.
    INLINE void allow_real_slopes(Complex lag) {
        const Complex quarter = {0.0f, 1.0f};
        const Complex turns[6] = {lag, lag, {-lag.imag, lag.real}, quarter, quarter, {1.0f, 0.0f}};
        UNROLL for (int i = 0; i < 6; i++) {
            values[i] = turns[i] * values[i];
            UNROLL for (int j = 0; j < i; j++)
                matrix[i][j] = {(turns[i] * conj(turns[j]) * matrix[i][j]).real, 0.0f};
        }
    }

    INLINE float variance(int i) const { return matrix[i][i].real; }

    // Take what the variables FROM to before UNTIL predict out of all that follow them.
    template <int FROM, int UNTIL>
    INLINE void remove() {
        UNROLL for (int source = FROM; source < UNTIL; source++) {
            const float inverse = 1.0f / matrix[source][source].real;
            UNROLL for (int i = source + 1; i < 6; i++) {
                const Complex slope = matrix[i][source] * inverse;
                values[i] = values[i] - slope * values[source];
                UNROLL for (int j = source + 1; j <= i; j++)
                    matrix[i][j] = matrix[i][j] - slope * conj(matrix[j][source]);
            }
        }
    }
};

// One thread for each pixel: coefficients (batch, 6, pixels) and their packed covariance
// (batch, 36, pixels) to residuals and far (batch, 8, pixels), and own (batch, 10, pixels).
KERNEL predict(const Complex* coefficients, const float* packed, const int* offsets,
               const int* spacings, const float* weights, Complex* residuals, float* own,
               float* far, Index batch, Index pixels, int voices, float ridge, float silence) {
    const Index thread = thread_index();
    if (thread >= batch * pixels) return;
    const Index record = thread / pixels, pixel = thread % pixels;
    coefficients += record * 6 * pixels + pixel;
    packed += record * 36 * pixels;

    const int voice = voice_of(offsets, voices, (int)pixel), start = offsets[voice];
    float steady[36] = {};
    _Pragma("unroll 1") for (int m = -3; m <= 3; m++) {
        const int place = wrap((int)pixel - start + m * spacings[voice], offsets[voice + 1] - start);
        const float weight = weights[m < 0 ? -m : m];
        UNROLL for (int k = 0; k < 36; k++) steady[k] += weight * packed[k * pixels + start + place];
    }

    Regression fit;
    fit.load(coefficients, pixels, steady, 1, ridge, silence);
    const Complex* values = fit.values;
    const Complex* with_z = fit.matrix[Z];
    const Complex lag = half_angle(with_z[RX] * with_z[RX] + with_z[RY] * with_z[RY]);
    Complex left[8];
    float powers[10] = {power(values[RX]) + power(values[RY]), power(values[Z])};
    float means[8] = {fit.variance(RX) + fit.variance(RY), fit.variance(Z)};
    powers[6] = power(values[X]) + power(values[Y]);
    powers[9] = power(values[RZ]);
    means[4] = fit.variance(X) + fit.variance(Y);
    means[7] = fit.variance(RZ);

    fit.remove<RX, RZ>();
    left[0] = values[Z];
    means[2] = fit.variance(Z);
    fit.remove<RZ, X>();
    means[5] = means[6] = fit.variance(X) + fit.variance(Y);
    UNROLL for (int k = 0; k < 2; k++) {
        const Complex slope = conj(with_z[X + k]) * (1.0f / fit.variance(Z));
        left[4 + k] = values[X + k];
        left[6 + k] = values[X + k] - slope * values[Z];
        means[6] -= power(slope) * fit.variance(Z);
    }
    fit.remove<X, Z>();
    left[1] = values[Z];
    means[3] = fit.variance(Z);

    fit.load(coefficients, pixels, packed + pixel, pixels, ridge, silence);
    fit.allow_real_slopes(lag);
    fit.remove<RX, RZ>();
    left[2] = values[Z];
    fit.remove<RZ, Z>();
    left[3] = values[Z];

    UNROLL for (int k = 0; k < 8; k++) {
        residuals[(record * 8 + k) * pixels + pixel] = left[k];
        far[(record * 8 + k) * pixels + pixel] = means[k];
        powers[k < 4 ? 2 + k : 5 + k / 2] += power(left[k]);
    }
    UNROLL for (int k = 0; k < 10; k++) own[(record * 10 + k) * pixels + pixel] = powers[k] + silence;
}
