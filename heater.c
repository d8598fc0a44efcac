/*
 * Written by tdsl 0.1.0: u = F r - C y, where F is C unless it is given.
 *   plant      K*exp(-L*s)/(50*s + 1)
 *   sampling   Sampling(1); bounds hold between the samples too
 *   controller PID.standard(k=1.499, ti=41.9, td=4.37, n=10, c=0), in parallel form kp=1.499, ki=0.0357757, kd=6.55063, tf=0.437
 *              C(s) ~ (16.489*s**2 + 3.46598*s + 0.0818665) / (s**2 + 2.28833*s)
 *   reference  F(s) ~ (1.499*s + 0.0357757) / s
 *   parameters K in [1.8, 2.2], L in [9.0, 11.0]
 *
 * The proof is for the coefficients below, as they are rounded to double, with no limit acting.
 * It leaves out the rounding of the arithmetic.
 * proved: the loop is stable for every plant, and all 2 constraints hold
 *   proved    REQ-1: overshoot(y) <= 10   (slack 0.0482143 at t = 56; for K = 2.11, L = 11)
 *   proved    REQ-2: hinf(S(s)) <= 1.8   (slack 0.00261205; at w = 0.178568; for K = 2.2, L = 11)
 *
 * Anti-windup is by back-calculation.
 * The saturated loop is NOT proved stable: the circle criterion holds for the middle plant, and is not applied to a range.
 */
#ifndef heater_INCLUDED
#define heater_INCLUDED

#define heater_DT 1.0

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    double x[2];
    double last[1];
} heater_state;

/* Put the controller at rest. Call this or heater_start before the first step. */
void heater_reset(heater_state *state);

/* Take over, without a bump, from an actuator that stands at u. */
void heater_start(heater_state *state, double r, double y, double u);

/* Call this every heater_DT with the reference and the measurement, and hold the result until the next call.
 * A sample that is not finite leaves the state alone, and repeats the last result. */
double heater_step(heater_state *state, double r, double y);

/* Compile this file once. To include it elsewhere as a header, define heater_HEADER first. */
#ifndef heater_HEADER

void heater_reset(heater_state *state)
{
    for (int k = 0; k < 2; ++k) state->x[k] = 0.0;
    state->last[0] = 0.0;
}

void heater_start(heater_state *state, double r, double y, double u)
{
    double *x = state->x;
    if ((r - r) + (y - y) + (u - u) != 0.0) return; /* not finite */
    heater_reset(state);
    const double u0 = u < 0.0 ? 0.0 : u > 100.0 ? 100.0 : u;
    x[0] = u0 - 8.507955064021417 * (r - y) + 6.991067235859125 * r;
    x[1] = 7.425341991337237 * (r - y) - 7.461117647661819 * r + 1.0672358591248665 * x[0];
    state->last[0] = u0;
}

double heater_step(heater_state *state, double r, double y)
{
    double *x = state->x;
    const double w1 = r - y;
    const double v0 = x[0] + 8.507955064021417 * w1 - 6.991067235859125 * r;
    const double u0 = v0 < 0.0 ? 0.0 : v0 > 100.0 ? 100.0 : v0;
    const double q0 = u0 - v0; /* fed back, so that the states do not wind up */
    const double dx0 = -7.425341991337237 * w1 + 7.461117647661819 * r - 0.8727528454795969 * q0 - 1.0672358591248665 * x[0] + x[1];
    const double dx1 = 0.0381810633133216 * w1 + 0.0044876898180600784 * q0;
    const double next0 = x[0] + dx0;
    const double next1 = x[1] + dx1;
    if ((r - r) + (y - y) + (v0 - v0) + (next0 - next0) + (next1 - next1) == 0.0) { /* all are finite */
        x[0] = next0;
        x[1] = next1;
        state->last[0] = u0;
    }
    return state->last[0];
}

#endif

#ifdef __cplusplus
}
#endif

#endif
