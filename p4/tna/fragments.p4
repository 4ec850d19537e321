struct datagram_cell_t {
    bit<32> datagram_id;
    bit<32> value;
}

// One register of the cache. A register has two inputs and one output, of 32 bits each.
#define DATAGRAM_CELLS(name, input) \
    Register<datagram_cell_t, bit<12>>(4096) name##_cells; \
    Hash<bit<12>>(HashAlgorithm_t.CRC16) name##_hash; \
    RegisterAction<datagram_cell_t, bit<12>, bit<32>>(name##_cells) name##_store = { \
        void apply(inout datagram_cell_t cell) { \
            cell.datagram_id = fragment.datagram_id; \
            cell.value = input; \
        } \
    }; \
    RegisterAction<datagram_cell_t, bit<12>, bit<32>>(name##_cells) name##_load = { \
        void apply(inout datagram_cell_t cell, out bit<32> result) { \
            result = 0; \
            if (cell.datagram_id == fragment.datagram_id) { \
                result = cell.value; \
            } \
        } \
    };

#define DATAGRAM_KEY { port, fragment.datagram_id, flow.source_low, flow.destination_low }

// Gives a later fragment the protocol and the ports of its datagram's first
// fragment, from a direct-mapped cache. All of this must fit in stage 0.
//
// A first fragment whose IP length is below 128 has an unknown protocol: the
// parser may have read the frame's padding for its ports.
control TrackFragments(in bit<9> port, in frame_t frame, in fragment_t fragment, inout flow_t flow) {
    DATAGRAM_CELLS(ports, frame.transport.ports)
    DATAGRAM_CELLS(protocol, (bit<32>) flow.protocol)

    action store_ports() {
        ports_store.execute(ports_hash.get(DATAGRAM_KEY));
    }

    action load_ports() {
        bit<32> ports = ports_load.execute(ports_hash.get(DATAGRAM_KEY));
        flow.source_port = ports[31:16];
        flow.destination_port = ports[15:0];
    }

    @hidden @stage(0)
    table fragment_ports {
        key = {
            fragment.first: ternary;
            fragment.later: ternary;
        }
        actions = { store_ports; load_ports; NoAction; }
        const default_action = NoAction();
        const entries = {
            (1, _): store_ports();
            (_, 1): load_ports();
        }
        size = 2;
    }

    action store_protocol() {
        protocol_store.execute(protocol_hash.get(DATAGRAM_KEY));
    }

    action load_protocol() {
        flow.protocol = protocol_load.execute(protocol_hash.get(DATAGRAM_KEY))[7:0];
    }

    action clear_protocol() {
        flow.protocol = UNKNOWN_PROTOCOL;
    }

    @hidden @stage(0)
    table fragment_protocol {
        key = {
            fragment.first:  ternary;
            fragment.later:  ternary;
            fragment.length: ternary;
        }
        actions = { store_protocol; load_protocol; clear_protocol; NoAction; }
        const default_action = NoAction();
        const entries = {
            (1, _, 0 &&& 0xFF80): clear_protocol();
            (1, _, _):            store_protocol();
            (_, 1, _):            load_protocol();
        }
        size = 3;
    }

    apply {
        fragment_ports.apply();
        fragment_protocol.apply();
    }
}
