// Selects the stream filter with the lowest id (802.1Q 8.6.5.3).
//
// The agent omits each entry that another of its kind shadows, so among entries with a
// handle the one with a priority takes precedence. Only that entry and the entry for the
// wildcard handle are compared here.

#define FILTER_PARAMETERS \
    bit<32> id, slot_t slot, bit<16> max_sdu, generation_t generation, slot_t gate, slot_t flow_meter

control SelectFilter(in stream_h stream, in bit<16> component, inout policers_h policers,
                     inout arrival_h arrival, inout bit<1> policed, inout bit<32> filter_id) {
    bit<1>       found;
    bit<1>       any_found;
    bit<32>      any_id;
    slot_t       any_slot;
    bit<16>      any_max_sdu;
    generation_t any_generation;
    slot_t       any_gate;
    slot_t       any_meter;
    bit<32>      id_excess;

    action filter_any_handle(FILTER_PARAMETERS) {
        any_found = 1;
        any_id = id;
        any_slot = slot;
        any_max_sdu = max_sdu;
        any_generation = generation;
        any_gate = gate;
        any_meter = flow_meter;
    }

    action no_filter_for_any_handle() {
        any_found = 0;
    }

    @capacity(8 * COMPONENTS)
    table wildcard_filters {
        key = {
            component:       exact @name("component");
            stream.priority: exact @name("priority");
        }
        actions = { filter_any_handle; @defaultonly no_filter_for_any_handle; }
        const default_action = no_filter_for_any_handle();
        size = HASH_SIZE(8 * COMPONENTS);
    }

    action filter_handle(FILTER_PARAMETERS) {
        found = 1;
        filter_id = id;
        policers.filter = slot;
        arrival.max_sdu = max_sdu;
        arrival.generation = generation;
        policers.gate = gate;
        policers.meter = flow_meter;
    }

    // A hit that excludes a priority from the entry in handle_filters.
    action skip_filter() {}

    @capacity(FILTERS) @reserve(256)
    table priority_filters {
        key = {
            component:       exact @name("component");
            stream.handle:   exact @name("stream_handle");
            stream.priority: exact @name("priority");
        }
        actions = { filter_handle; skip_filter; @defaultonly NoAction; }
        const default_action = NoAction();
        size = RESERVING_SIZE(FILTERS, FILTERS + 256);
    }

    @capacity(FILTERS) @reserve(256)
    table handle_filters {
        key = {
            component:     exact @name("component");
            stream.handle: exact @name("stream_handle");
        }
        actions = { filter_handle; @defaultonly NoAction; }
        const default_action = NoAction();
        size = RESERVING_SIZE(FILTERS, FILTERS + 256);
    }

    action compare_filters() {
        id_excess = filter_id |-| any_id;
    }

    apply {
        found = 0;
        wildcard_filters.apply();
        if (stream.identified == 1) {
            if (priority_filters.apply().miss) {
                handle_filters.apply();
            }
        }
        compare_filters();
        if (found == 1 || any_found == 1) {
            policed = 1;
        }
        if (any_found == 1 && (found == 0 || id_excess != 0)) {
            filter_id = any_id;
            policers.filter = any_slot;
            arrival.max_sdu = any_max_sdu;
            arrival.generation = any_generation;
            policers.gate = any_gate;
            policers.meter = any_meter;
        }
    }
}

// The maximum SDU size and its latch (802.1Q 8.6.5.3.1). A probe has size 0.
control CheckSize(in policers_h policers, in arrival_h arrival, inout gate_state_h gate_state) {
    Latch(FILTERS) oversize_latch;

    bit<16> excess;

    action compare_size() {
        excess = gate_state.sdu |-| arrival.max_sdu;
    }

    @hidden @stage(2)
    table size_comparison {
        actions = { compare_size; }
        const default_action = compare_size();
    }

    apply {
        size_comparison.apply();
        if (excess != 0) {
            gate_state.oversize = 1;
        }
        if (arrival.generation != 0) {
            oversize_latch.apply(policers.filter, arrival.generation, excess != 0, gate_state.blocked,
                                 gate_state.tripped);
        }
    }
}
