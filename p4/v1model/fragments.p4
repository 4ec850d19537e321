// Gives a later fragment the protocol and the ports of its datagram's first
// fragment. A first fragment whose IP length ends before its ports has an unknown
// protocol: the parser has read the frame's padding.
//
// The cache is direct-mapped. Each of 64 consecutive ports has 1,024 cells of its
// own, so that traffic on one port evicts no datagram of another.
control TrackFragments(in bit<9> port, in frame_t frame, in fragment_t fragment, inout flow_t flow) {
    register<bit<64>>(65536) datagram_hashes;
    register<bit<40>>(65536) datagram_transports;

    apply {
        if (fragment.first == 1 || fragment.later == 1) {
            // A multilinear hash with odd multipliers. Its high bits depend on every input bit.
            bit<64> key_hash = (bit<64>) (port ++ fragment.datagram_id) * 0x9E3779B97F4A7C15 +
                flow.source_high * 0xBF58476D1CE4E5B9 + flow.source_low * 0x94D049BB133111EB +
                flow.destination_high * 0xC2B2AE3D27D4EB4F + flow.destination_low * 0xFF51AFD7ED558CCD;
            bit<32> cell = (bit<32>) (port[5:0] ++ key_hash[63:54]);

            if (fragment.first == 1) {
                bit<16> parsed_octets = fragment.extension_octets;
                if (flow.ipv6 == 1) {
                    parsed_octets = parsed_octets + 8;
                } else {
                    parsed_octets = parsed_octets + ((bit<16>) frame.ipv4.ihl << 2);
                }
                if (frame.transport.isValid()) {
                    parsed_octets = parsed_octets + 4;
                }
                if (fragment.length < parsed_octets) {
                    flow.protocol = UNKNOWN_PROTOCOL;
                    flow.source_port = 0;
                    flow.destination_port = 0;
                }
                @atomic {
                    datagram_hashes.write(cell, key_hash);
                    datagram_transports.write(cell, flow.protocol ++ flow.source_port ++ flow.destination_port);
                }
            } else {
                bit<64> stored_hash;
                bit<40> transport;
                @atomic {
                    datagram_hashes.read(stored_hash, cell);
                    datagram_transports.read(transport, cell);
                }
                if (stored_hash == key_hash) {
                    flow.protocol = transport[39:32];
                    flow.source_port = transport[31:16];
                    flow.destination_port = transport[15:0];
                }
            }
        }
    }
}
