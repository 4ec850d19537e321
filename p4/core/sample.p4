// Records the latest frames of each stream filter that the agent watches, in a ring of 32
// cells. The agent polls them with probes, so no traffic can flood it.

#define RINGS 16

// A frame writes the next cell of its ring. A probe names a cell, and its reply gets the
// cell's contents and the frame count.
control Sample(in bit<8> packet_type, in policers_h policers, in gate_state_h gate_state, in verdict_t verdict,
               inout packet_in_h reply) {
    FrameCounter(RINGS) frame_counter;
    SAMPLE_CELLS(sample_times, bit<32>, gate_state.next)
    SAMPLE_CELLS(sample_sdus, bit<16>, gate_state.sdu)
    SAMPLE_CELLS(sample_verdicts, verdict_t, verdict)

    bit<1>  watched;
    bit<4>  ring_index;
    bit<16> count;
    bit<9>  cell;

    action watch(bit<4> ring) {
        watched = 1;
        ring_index = ring;
    }

    action not_watched() {
        watched = 0;
    }

    @stage(4) @ways(2) @capacity(RINGS)
    table watched_filters {
        key = { policers.filter: exact @name("filter"); }
        actions = { watch; @defaultonly not_watched; }
        const default_action = not_watched();
        size = HASH_SIZE(RINGS);
    }

    action find_next_cell() {
        REPACK(cell, ring_index ++ count[4:0])
    }

    action find_requested_cell() {
        REPACK(cell, ring_index ++ policers.meter[4:0])
        reply.samples = count;
    }

    // Tofino finishes a block before it starts the next. As separate blocks, these steps
    // do not all depend on the verdict.
    apply {
        watched_filters.apply();
        if (watched == 1) {
            frame_counter.apply(ring_index, packet_type, count);
        }
        if (watched == 1) {
            if (packet_type == TYPE_FRAME) {
                find_next_cell();
            } else {
                find_requested_cell();
            }
        }
        if (watched == 1) {
            ACCESS_SAMPLE(sample_times, cell, gate_state.next, reply.sample_time)
            ACCESS_SAMPLE(sample_sdus, cell, gate_state.sdu, reply.sample_sdu)
        }
        if (watched == 1) {
            ACCESS_SAMPLE(sample_verdicts, cell, verdict, reply.sample_verdict)
        }
    }
}
