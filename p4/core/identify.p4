// Stream identification (802.1CB clause 6). Each table yields a candidate, and the one
// with the lowest index is selected.
//
// An exact method has a table for identities with a port and one for those without. The
// agent resolves each entry among all identities with its key, for frames with a VID and
// for those without, so an entry with a port shadows the one without.

struct candidate_t {
    bit<1>  found;
    bit<32> index;
    bit<32> handle;
}

const bit<32> LAST_INDEX = 0xFFFFFFFF;

#define PORT_KEY stream.port: exact @name("port");

#define NULL_KEY \
    stream.vid:                 exact @name("vid"); \
    frame.ethernet.destination: exact @name("destination");

#define SOURCE_KEY \
    stream.vid:            exact @name("vid"); \
    frame.ethernet.source: exact @name("source");

#define NETWORK_KEY(kind) \
    flow.ipv6:             kind @name("ipv6"); \
    flow.source_high:      kind @name("ip_source_high"); \
    flow.source_low:       kind @name("ip_source_low"); \
    flow.destination_high: kind @name("ip_destination_high"); \
    flow.destination_low:  kind @name("ip_destination_low"); \
    flow.dscp:             kind @name("dscp");

#define FLOW_KEY(kind) \
    NETWORK_KEY(kind) \
    flow.protocol:         kind @name("protocol"); \
    flow.source_port:      kind @name("source_port"); \
    flow.destination_port: kind @name("destination_port");

#define WILDCARD_KEY \
    stream.port:                ternary @name("port"); \
    stream.form:                ternary @name("form"); \
    stream.vid:                 ternary @name("vid"); \
    frame.ethernet.destination: ternary @name("destination");

#define EXACT_TABLE(name, keys, entries) \
    @capacity(entries) @reserve(64) \
    table name { \
        key = { keys } \
        actions = { identify; identify_tagged; identify_untagged; @defaultonly no_identity; } \
        const default_action = no_identity(); \
        size = RESERVING_SIZE(entries, (entries) + 64); \
    }

#define APPLY_EXACT(on_port, any_port) \
    on_port.apply(); \
    if (tagged.found == 0 && untagged.found == 0) { \
        any_port.apply(); \
    } \
    compare_exact(); \
    if (stream.form == VLAN_TAGGED && tagged.found == 1 && tagged_index_excess == 0) { \
        best_index = tagged.index; \
        PREFER(tagged) \
    } else if (stream.form != VLAN_TAGGED && untagged.found == 1 && untagged_index_excess == 0) { \
        best_index = untagged.index; \
        PREFER(untagged) \
    }

#define PREFER(candidate) \
    stream.handle = candidate.handle; \
    stream.identified = 1; \
    active = 0;

// Drops a frame whose IP header or whose ports are unknown, if an IP identity might match
// it. An entry holds what such an identity requires of the known fields.
control DropUnclassifiable(in frame_t frame, in flow_t flow, in stream_h stream,
                           inout bit<1> admitted, inout bit<1> filtering, inout bit<1> dropped) {
    COUNTER(unclassifiable, bit<9>, 512);

    // The ingress filter must not count the frame again.
    action drop_unclassifiable() {
        COUNT(unclassifiable, stream.port);
        admitted = 0;
        filtering = 0;
        dropped = 1;
    }

    @stage(4) @capacity(IP_GUARDS)
    table ip_guards {
        key = {
            WILDCARD_KEY
            flow.ip: ternary @name("ip");
            NETWORK_KEY(ternary)
        }
        actions = { drop_unclassifiable; @defaultonly NoAction; }
        const default_action = NoAction();
        size = TCAM_SIZE(IP_GUARDS);
    }

    apply {
        if (flow.protocol == UNKNOWN_PROTOCOL && (flow.ip == 1 || flow.tags_exceeded == 1)) {
            ip_guards.apply();
        }
    }
}

control Identify(inout frame_t frame, in flow_t flow, inout stream_h stream) {
    bit<32>     best_index;
    bit<1>      active;
    bit<32>     active_index;
    candidate_t wildcard;
    candidate_t tagged;
    candidate_t untagged;
    bit<32>     wildcard_index_excess;
    bit<32>     tagged_index_excess;
    bit<32>     untagged_index_excess;

    bit<1>  up_has_destination;
    bit<48> up_destination;
    bit<1>  up_has_vid;
    bit<12> up_vid;
    bit<1>  up_has_priority;
    bit<3>  up_priority;

    action identify_active(bit<32> index, bit<32> stream_handle, bit<1> has_destination, bit<48> destination,
                           bit<1> has_vid, bit<12> vid, bit<1> has_priority, bit<3> priority) {
        active_index = index;
        stream.handle = stream_handle;
        stream.identified = 1;
        active = 1;
        up_has_destination = has_destination;
        up_destination = destination;
        up_has_vid = has_vid;
        up_vid = vid;
        up_has_priority = has_priority;
        up_priority = priority;
    }

    action no_active_identity() {
        active_index = LAST_INDEX;
        stream.identified = 0;
        active = 0;
    }

    // wildcard_identities leaves too little TCAM in Tofino's stage 1.
    @stage(3) @capacity(ACTIVE_IDENTITIES) @reserve(448)
    table active_identities {
        key = { WILDCARD_KEY }
        actions = { identify_active; @defaultonly no_active_identity; }
        const default_action = no_active_identity();
        size = TCAM_SIZE(ACTIVE_IDENTITIES + 448);
    }

    action identify_wildcard(bit<32> index, bit<32> stream_handle) {
        wildcard = { 1, index, stream_handle };
    }

    action no_wildcard_identity() {
        wildcard.found = 0;
        wildcard.index = LAST_INDEX;
    }

    @stage(1) @capacity(WILDCARD_IDENTITIES) @reserve(448)
    table wildcard_identities {
        key = {
            WILDCARD_KEY
            frame.ethernet.source: ternary @name("source");
            flow.ip:               ternary @name("ip");
            FLOW_KEY(ternary)
        }
        actions = { identify_wildcard; @defaultonly no_wildcard_identity; }
        const default_action = no_wildcard_identity();
        size = TCAM_SIZE(WILDCARD_IDENTITIES + 448);
    }

    action identify(bit<32> tagged_index, bit<32> tagged_handle, bit<32> untagged_index, bit<32> untagged_handle) {
        tagged = { 1, tagged_index, tagged_handle };
        untagged = { 1, untagged_index, untagged_handle };
    }

    action identify_tagged(bit<32> index, bit<32> stream_handle) {
        tagged = { 1, index, stream_handle };
        untagged.found = 0;
    }

    action identify_untagged(bit<32> index, bit<32> stream_handle) {
        tagged.found = 0;
        untagged = { 1, index, stream_handle };
    }

    action no_identity() {
        tagged.found = 0;
        untagged.found = 0;
    }

#if NULL_IDENTITIES
    EXACT_TABLE(null_on_port, PORT_KEY NULL_KEY, NULL_IDENTITIES)
    EXACT_TABLE(null_any_port, NULL_KEY, NULL_IDENTITIES)
#endif
#if SOURCE_IDENTITIES
    EXACT_TABLE(source_on_port, PORT_KEY SOURCE_KEY, SOURCE_IDENTITIES)
    EXACT_TABLE(source_any_port, SOURCE_KEY, SOURCE_IDENTITIES)
#endif
#if IP_IDENTITIES
    // An exact identity has a protocol other than 0, so only IP frames match. Without the
    // limits, these tables would take all memory of their stages on Tofino.
    @stage(1, 12288) @stage(2, 12288) @stage(3, 12288)
    EXACT_TABLE(ip_on_port, PORT_KEY NULL_KEY FLOW_KEY(exact), IP_IDENTITIES)
    @stage(4, 18432) @stage(5, 18432) @ways(8)
    EXACT_TABLE(ip_any_port, NULL_KEY FLOW_KEY(exact), IP_IDENTITIES)
#endif

    // Tofino can't compare the magnitudes of two fields, but it has saturating
    // subtraction. The compiler would inline a plain statement into the condition that
    // uses it.
    action compare_wildcard() {
        wildcard_index_excess = wildcard.index |-| active_index;
        best_index = MIN(active_index, wildcard.index);
    }

    action compare_exact() {
        tagged_index_excess = tagged.index |-| best_index;
        untagged_index_excess = untagged.index |-| best_index;
    }

    apply {
        active_identities.apply();
        wildcard_identities.apply();
        compare_wildcard();
        if (wildcard.found == 1 && wildcard_index_excess == 0) {
            PREFER(wildcard)
        }
#if NULL_IDENTITIES
        APPLY_EXACT(null_on_port, null_any_port)
#endif
#if SOURCE_IDENTITIES
        APPLY_EXACT(source_on_port, source_any_port)
#endif
#if IP_IDENTITIES
        APPLY_EXACT(ip_on_port, ip_any_port)
#endif
#if (NULL_IDENTITIES > 0) + (SOURCE_IDENTITIES > 0) + (IP_IDENTITIES > 0) == 1
        // This changes no result, and saves a stage on Tofino.
        else
#endif
        if (active == 1) {
            if (up_has_destination == 1) {
                frame.ethernet.destination = up_destination;
            }
            if (up_has_vid == 1) {
                stream.vid = up_vid;
            }
            if (up_has_priority == 1) {
                stream.priority = up_priority;
            }
        }
    }
}

// The input counters of 802.1CB 9.2 and 9.3.
control CountInput(in stream_h stream) {
    COUNTER(identified_in, bit<9>, 512);
    DIRECT_COUNTER(stream_input_frames);

    action count_input() {
        stream_input_frames.count();
    }

    @stage(11) @capacity(INPUT_COUNTERS)
    table stream_input {
        key = {
            stream.port:   exact @name("port");
            stream.handle: exact @name("stream_handle");
        }
        actions = { count_input; @defaultonly NoAction; }
        const default_action = NoAction();
        counters = stream_input_frames;
        size = HASH_SIZE(INPUT_COUNTERS);
    }

    action count_on_port() {
        COUNT(identified_in, stream.port);
    }

    @hidden @stage(10)
    table port_input {
        actions = { count_on_port; }
        const default_action = count_on_port();
    }

    // No table depends on these, so on Tofino they come after all tables that others
    // depend on.
    apply {
        if (stream.identified == 1) {
            port_input.apply();
        }
        if (stream.identified == 1) {
            stream_input.apply();
        }
    }
}
