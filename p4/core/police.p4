// The results of the gate's latches, its octet limit and the flow meter. Each field is 0
// until a stage sets it.
struct policing_t {
    bit<1> invalid_rx_tripped;
    bit<1> over_limit;
    bit<1> octets_tripped;
    bit<1> metered;
    bit<1> yellow;
    bit<1> red;
    bit<1> all_red;
    bit<1> all_red_tripped;
}

#define DROPPED_FOR_SIZE (gate_state.oversize == 1 || gate_state.blocked == 1)
#define DROPPED_BY_GATE \
    (gate_state.closed == 1 || gate_state.invalid_rx == 1 || policing.over_limit == 1 || \
     gate_state.octets_exceeded == 1)

// The stream gate's two latches and its octet limit (802.1Q 8.6.5.4). For a probe the gate
// is open and unlimited, so a probe only reads.
control Gate(in policers_h policers, inout gate_state_h gate_state, inout policing_t policing) {
    Latch(GATES + RESERVED_SLOTS) invalid_rx_latch;
    Latch(GATES + RESERVED_SLOTS) octets_latch;
    OctetLimit() octet_limit;

    bit<32> size;

    action widen_size() {
        REPACK(size, (bit<32>) gate_state.sdu)
    }

    // Tofino's stage 0 has no hash unit left for this.
    @hidden @stage(1)
    table size_widening {
        actions = { widen_size; }
        const default_action = widen_size();
    }

    apply {
        size_widening.apply();
        if (gate_state.invalid_rx_armed == 1) {
            invalid_rx_latch.apply(policers.gate, gate_state.invalid_rx_generation, gate_state.closed == 1,
                                   gate_state.invalid_rx, policing.invalid_rx_tripped);
        }
        if (gate_state.limited == 1 && gate_state.invalid_rx == 0) {
            octet_limit.apply(policers.gate, gate_state.execution, size, gate_state.octet_threshold,
                              policing.over_limit);
        }
        if (gate_state.octets_armed == 1) {
            octets_latch.apply(policers.gate, gate_state.octets_generation, policing.over_limit == 1,
                               gate_state.octets_exceeded, policing.octets_tripped);
        }
    }
}

#define BUCKET(bucket, color) \
    BUCKET_METER(bucket##_tokens); \
    action take_##bucket() { \
        TAKE_TOKENS(bucket##_tokens, color); \
    } \
    BUCKET_LAYOUT @capacity(METERS) SLOT_RESERVE \
    table bucket { \
        key = { policers.meter: exact @name("meter"); } \
        actions = { take_##bucket; @defaultonly NoAction; } \
        const default_action = NoAction(); \
        meters = bucket##_tokens; \
        size = BUCKET_SIZE; \
    }

// The flow meter (802.1Q 8.6.5.5), built from two token buckets. Uncoupled, they are C and
// then, for a frame that C lacks tokens for, E. Coupled, they are the P and then, for a
// frame that P has tokens for, the C of RFC 2698. A bucket of size 0 has no entry. The
// settings are in a separate table, because writing a bucket's entry refills it.
control FlowMeter(in stream_h stream, in policers_h policers, in gate_state_h gate_state, inout policing_t policing) {
    Latch(METERS + RESERVED_SLOTS) all_red_latch;

    bit<1>       found;
    bit<1>       coupled;
    bit<1>       aware;
    bit<1>       drop_yellow;
    bit<1>       armed;
    generation_t generation;
    // 0 if the bucket had tokens for the frame's length.
    color_t      first;
    color_t      second;

    action set_meter(bit<1> coupling, bit<1> color_aware, bit<1> drop_on_yellow,
                     bit<1> all_red_armed, bit<1> all_red, generation_t all_red_generation) {
        found = 1;
        coupled = coupling;
        aware = color_aware;
        drop_yellow = drop_on_yellow;
        armed = all_red_armed;
        policing.all_red = all_red;
        generation = all_red_generation;
        first = NO_TOKENS;
        second = NO_TOKENS;
    }

    action no_meter() {
        found = 0;
    }

    @stage(0) @capacity(METERS) SLOT_RESERVE
    table flow_meters {
        key = { policers.meter: exact @name("meter"); }
        actions = { set_meter; @defaultonly no_meter; }
        const default_action = no_meter();
        size = HASH_SIZE(METERS + RESERVED_SLOTS);
    }

    BUCKET(first_bucket, first)
    BUCKET(second_bucket, second)

    action mark_yellow() {
        policing.yellow = 1;
    }

    action mark_red() {
        policing.red = 1;
    }

    @hidden
    table colors {
        key = {
            coupled:     ternary;
            first:       ternary;
            second:      ternary;
            drop_yellow: ternary;
        }
        actions = { NoAction; mark_yellow; mark_red; }
        const default_action = mark_red();
        const entries = {
            (0, 0, _, _): NoAction();
            (0, _, 0, 0): mark_yellow();
            (1, 0, 0, _): NoAction();
            (1, 0, _, 0): mark_yellow();
        }
        size = 4;
    }

    apply {
        // The settings are read regardless of the gate's result, so they do not depend on
        // it.
        flow_meters.apply();
        if (found == 1 && !DROPPED_FOR_SIZE && !DROPPED_BY_GATE) {
            policing.metered = 1;
            if (stream.packet_type == TYPE_FRAME) {
                if (coupled == 1 || aware == 0 || stream.dei == 0) {
                    first_bucket.apply();
                }
                if ((coupled == 0 && first != 0) ||
                    (coupled == 1 && first == 0 && (aware == 0 || stream.dei == 0))) {
                    second_bucket.apply();
                }
                colors.apply();
            }
            if (armed == 1) {
                all_red_latch.apply(policers.meter, generation, policing.red == 1,
                                    policing.all_red, policing.all_red_tripped);
            }
        }
    }
}

// Applies the gate and the meter to frames that passed the size check, and counts each
// frame once. The six counters of a stream filter are sums of these four.
control Police(inout stream_h stream, in policers_h policers, inout gate_state_h gate_state,
               inout policing_t policing, inout verdict_t verdict) {
    Gate() gate;
    FlowMeter() flow_meter;
    COUNTER(sdu_drops, slot_t, FILTERS);
    COUNTER(gate_drops, slot_t, FILTERS);
    COUNTER(meter_drops, slot_t, FILTERS);
    COUNTER(passed, slot_t, FILTERS);

    action drop_by_gate() {
        verdict = DROP_GATE;
        COUNT(gate_drops, policers.filter);
    }

    // In an earlier stage, its counter would take memory that Tofino needs for the
    // filters.
    @hidden @stage(10)
    table gate_verdict {
        actions = { drop_by_gate; }
        const default_action = drop_by_gate();
    }

    apply {
        // A probe names one instance, so a latch that stops it here is the one that it
        // reads.
        if (!DROPPED_FOR_SIZE) {
            gate.apply(policers, gate_state, policing);
        } else if (stream.packet_type == TYPE_FRAME) {
            verdict = DROP_SDU;
            // The agent pauses a stream with an entry that has NO_SLOT and max_sdu 0.
            if (policers.filter != NO_SLOT) {
                COUNT(sdu_drops, policers.filter);
            }
        }
        flow_meter.apply(stream, policers, gate_state, policing);
        if (stream.packet_type == TYPE_FRAME && !DROPPED_FOR_SIZE) {
            if (DROPPED_BY_GATE) {
                gate_verdict.apply();
            } else if (policing.red == 1 || policing.all_red == 1) {
                verdict = DROP_METER;
            } else if (policing.yellow == 1) {
                stream.dei = 1;
            }
        }
        // On Tofino, the stage of the verdict has no resources for these counters.
        if (verdict == DROP_METER) {
            COUNT(meter_drops, policers.filter);
        } else if (verdict == PASS && stream.packet_type == TYPE_FRAME) {
            COUNT(passed, policers.filter);
        }
    }
}
