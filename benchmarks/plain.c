/* The baselines that are written in C: a plain four-channel LMS loop, and the core's FMA peak. */
#include <string.h>

/* x holds taps - 1 rows of history, then n rows. w is (4 * taps) x 4. */
void four_channel_lms(const double *restrict x, const double *restrict d, double *restrict w,
                      double *restrict estimate, double *restrict error, long n, long taps, double mu) {
    for (long i = 0; i < n; i++) {
        const double *u = x + 4 * i;
        double y[4] = {0, 0, 0, 0}, e[4];
        for (long k = 0; k < 4 * taps; k++)
            for (int c = 0; c < 4; c++) y[c] += w[4 * k + c] * u[k];
        for (int c = 0; c < 4; c++) {
            estimate[4 * i + c] = y[c];
            error[4 * i + c] = d[4 * i + c] - y[c];
            e[c] = mu * error[4 * i + c];
        }
        for (long k = 0; k < 4 * taps; k++)
            for (int c = 0; c < 4; c++) w[4 * k + c] += u[k] * e[c];
    }
}

/* The same with a row of weights for each channel, which a compiler vectorises better when it is long. */
void four_channel_lms_rows(const double *restrict x, const double *restrict d, double *restrict w,
                           double *restrict estimate, double *restrict error, long n, long taps, double mu) {
    for (long i = 0; i < n; i++)
        for (int c = 0; c < 4; c++) {
            const double *u = x + 4 * i;
            double *row = w + 4 * taps * c, y = 0;
            for (long k = 0; k < 4 * taps; k++) y += row[k] * u[k];
            double e = d[4 * i + c] - y;
            estimate[4 * i + c] = y;
            error[4 * i + c] = e;
            for (long k = 0; k < 4 * taps; k++) row[k] += mu * e * u[k];
        }
}

#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif
typedef double wide __attribute__((vector_size(8 * LANES)));

/* Twelve independent chains of multiply-adds. Returns how many it did; values holds 96 doubles. */
long fma_peak(double *values, long rounds, double factor) {
    wide sums[12];
    memcpy(sums, values, sizeof sums);
    for (long i = 0; i < rounds; i++)
#pragma GCC unroll 12
        for (int k = 0; k < 12; k++) sums[k] = sums[k] * factor + factor;
    memcpy(values, sums, sizeof sums);
    return rounds * 12 * LANES;
}
