// Constructs that the eBPF compiler supports, and that neither PSFP nor the sample program uses.
// `make p4-sample` compiles it.

#include <core.p4>
#include <v1model.p4>

error { Odd }

header shim_h {
    bit<8> more;
    bit<56> filler;
}

// Its wide field spans nine octets.
header odd_h {
    bit<4>  operation;
    bit<64> wide;
    bit<4>  small;
    bit<8>  amount;
}

struct headers_t {
    shim_h shim;
    odd_h  first;
    odd_h  second;
}

struct metadata_t {
    @field_list(1)
    bit<8> peeled;
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.shim);
        packet.extract(hdr.first);
        verify(hdr.first.small != 3, error.Odd);
        transition select(hdr.first.small) {
            0 &&& 8: skip;
            8 &&& 9: accept;
        }
    }

    state skip {
        packet.advance(24);
        packet.extract(hdr.second);
        transition accept;
    }
}

control Compute(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    register<bit<12>>(8) memory;
    counter(8, CounterType.packets_and_bytes) amounts;

    action shift_left()   { hdr.first.wide = hdr.first.wide << hdr.first.amount; }
    action shift_right()  { hdr.first.wide = hdr.first.wide >> hdr.first.amount; }
    action shift_signed() { hdr.first.wide = (bit<64>) ((int<64>) hdr.first.wide >> hdr.first.amount); }
    action copy()         { hdr.second = hdr.first; }
    action add_header()   { hdr.second.setValid(); }
    action remainder()    { hash(hdr.first.wide, HashAlgorithm.identity, 8w1, { hdr.first.wide }, hdr.first.small); }

    // Half of the cells don't exist.
    action exchange() {
        bit<12> held = 7;
        memory.read(held, (bit<32>) hdr.first.small);
        memory.write((bit<32>) hdr.first.small, hdr.first.wide[11:0]);
        hdr.first.wide = (bit<64>) held;
    }

    action add(bit<64> value, bit<8> amount) {
        hdr.first.wide = hdr.first.wide + value;
        hdr.first.amount = amount;
    }

    table operations {
        key = {
            hdr.first.operation: ternary;
            hdr.first.amount:    range;
        }
        actions = { shift_left; shift_right; shift_signed; copy; add_header; remainder; exchange; add; }
        const default_action = add(1, 2);
        const entries = {
            (0, _): shift_left(); (1, _): shift_right(); (2, _): shift_signed(); (3, _): copy();
            (4, _): add_header(); (5, _): remainder();   (6, _): exchange();
            (8 &&& 9, 1 .. 64): add(0xFEDCBA9876543210, 3);
            (8 &&& 8, 63 .. 200): add(0x80000000, 4);
        }
    }

    apply {
        amounts.count((bit<32>) hdr.first.small);
        operations.apply();
        std.egress_spec = (bit<9>) meta.peeled;
        std.priority = std.parser_error == error.NoError ? 3w0 : (std.parser_error == error.Odd ? 3w1 : 3w2);
    }
}

// Each pass removes headers, and the next parses further into the packet.
control StripHeaders(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (hdr.shim.isValid() && hdr.shim.more > 64) {
            hdr.shim.setInvalid();
            hdr.first.setInvalid();
            meta.peeled = meta.peeled + 1;
            recirculate_preserving_field_list(1);
        }
    }
}

control Emit(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.second);
        packet.emit(hdr.shim);
        packet.emit(hdr.first);
    }
}

control NoChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

V1Switch(Parse(), NoChecksum(), Compute(), StripHeaders(), NoChecksum(), Emit()) main;
