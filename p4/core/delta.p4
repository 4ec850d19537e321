// Δ is network time minus switch time. Modulo a timer's period it has a positive and a
// negative form, and each has a table. The agent writes the new values to the inactive
// table, and then flips the sign, which switches all frames atomically. So no entry
// changes while frames read it.

// Sets the sign of Δ for a packet, and its arrival in network time.
control SelectSign(in bit<1> one, in wide_time_t timestamp, inout arrival_h arrival) {
    action set_sign(bit<8> sign, wide_time_t full_delta) {
        arrival.sign = sign;
        arrival.network_time = timestamp + full_delta;
    }

    table delta_sign {
        key = { one: exact @name("one"); }
        actions = { set_sign; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 2;
    }

    apply {
        delta_sign.apply();
    }
}

// A packet's arrival relative to its timer.
struct timing_t {
    bit<32>      period;
    bit<4>       step_shift;
    // Switch time plus Δ modulo the period, and that plus one period.
    bit<32>      shifted;
    bit<32>      later;
    // A multiple of the period whenever a period starts in network time.
    short_time_t timer_time;
}

// Each delta is relative to the timer's own phase. offset is the same in both forms.
// later_delta is one period more than what is first added to shifted, which saves a stage
// on Tofino.
control ApplyDelta(in arrival_h arrival, inout timing_t timing) {
    bit<32> negative_delta;

    action add_delta(bit<32> period, bit<32> delta, bit<32> later_delta, short_time_t offset, bit<4> step_shift) {
        timing.period = period;
        timing.step_shift = step_shift;
        timing.timer_time = arrival.switch_time + offset;
        timing.shifted = (bit<32>) arrival.switch_time + delta;
        timing.later = (bit<32>) arrival.switch_time + later_delta;
        negative_delta = 0;
    }

    // Adding a period and subtracting delta gives the same result as the positive form.
    action subtract_delta(bit<32> period, bit<32> delta, bit<32> later_delta, short_time_t offset, bit<4> step_shift) {
        timing.period = period;
        timing.step_shift = step_shift;
        timing.timer_time = arrival.switch_time + offset;
        timing.shifted = (bit<32>) arrival.switch_time + period;
        timing.later = (bit<32>) arrival.switch_time + later_delta;
        negative_delta = delta;
    }

    action no_timer() {
        timing.period = 0;
    }

#define DELTA_TABLE(table_name, delta_action) \
    @stage(2) @capacity(TIMERS) \
    table table_name { \
        key = { arrival.timer: exact @name("timer"); } \
        actions = { delta_action; @defaultonly no_timer; } \
        const default_action = no_timer(); \
        size = HASH_SIZE(TIMERS); \
    }

    DELTA_TABLE(delta_positive, add_delta)
    DELTA_TABLE(delta_negative, subtract_delta)

    // Tofino can't subtract a parameter, so this takes a stage of its own.
    action apply_negative_delta() {
        timing.shifted = timing.shifted - negative_delta;
        timing.later = timing.later - negative_delta;
    }

    apply {
        if (arrival.sign == POSITIVE) {
            delta_positive.apply();
        } else {
            delta_negative.apply();
        }
        apply_negative_delta();
    }
}
