/* Newton's method on hand-derived derivatives of likelihood.cpp, on one thread, with no safeguards and no
   standard errors. Each class has a 2 x 2 block, and only the survey's q links them. */
#include <math.h>

typedef struct { double first, second; } Slopes;

/* Digamma and trigamma. */
static inline Slopes log_gamma_slopes(double z) {
  Slopes shift = {0, 0};
  for (; z < 8; z++) { shift.first -= 1 / z; shift.second += 1 / (z * z); }
  double r = 1 / z, s = r * r;
  return (Slopes){shift.first + log(z) - r / 2 + s * (-1. / 12 + s * (1. / 120 + s * (-1. / 252 + s / 240))),
                  shift.second + r + s / 2 + r * s * (1. / 6 + s * (-1. / 30 + s * (1. / 42 - s / 30)))};
}

static double fit_one(const double *study, const double *start) {
  double theta[5] = {start[0], start[1], start[2], start[3], start[4]};
  for (int iteration = 0; iteration < 30; iteration++) {
    double q = exp(theta[2]), slope[5] = {0}, step[5], per_q[5] = {0}, q_information = 0, q_slope = 0;
    for (int kind = 0; kind < 2; kind++) {
      double last = exp(theta[kind]), rate = exp(theta[3 + kind]), taken = study[6 + kind] + study[8 + kind];
      double present[3] = {last + taken, last + study[8 + kind], last};
      Slopes top = log_gamma_slopes(present[0] + 1), bottom = log_gamma_slopes(last + 1);
      double rise = top.first - bottom.first - 2 * rate - 3 * q, bend = bottom.second - top.second;
      for (int survey = 0; survey < 3; survey++) {
        double seen = study[2 * survey + kind], share = 1 / present[survey];
        rise += seen * share;
        bend += seen * share * share;
        slope[2] += seen - q * present[survey];
        q_information += q * present[survey];
      }
      double odds = 1 / expm1(rate);
      slope[kind] = last * rise;
      slope[3 + kind] = rate * (taken * odds - present[1] - present[2]);
      double a = last * last * bend - slope[kind], b = 2 * rate * last, link = 3 * q * last;
      double d = rate * rate * taken * odds * (1 + odds) - slope[3 + kind], inverse = 1 / (a * d - b * b);
      step[kind] = (d * slope[kind] - b * slope[3 + kind]) * inverse;
      step[3 + kind] = (a * slope[3 + kind] - b * slope[kind]) * inverse;
      per_q[kind] = d * link * inverse;
      per_q[3 + kind] = -b * link * inverse;
      q_information -= link * per_q[kind];
      q_slope -= link * step[kind];
    }
    double q_step = step[2] = (slope[2] + q_slope) / q_information, gain = 0, longest = 0.5;
    for (int i = 0; i < 5; i++) {
      step[i] -= per_q[i] * q_step;
      gain += step[i] * slope[i];
      longest = fmax(longest, fabs(step[i]));
    }
    for (int i = 0; i < 5; i++) theta[i] += step[i] * 0.5 / longest;
    if (fabs(gain) < 1e-10) break;
  }
  return exp(theta[0]) + exp(theta[1]) + study[6] + study[7] + study[8] + study[9];
}

void fit_all(long n, const double *studies, const double *start, double *estimates) {
  for (long i = 0; i < n; i++) estimates[i] = fit_one(studies + 10 * i, start);
}
