// A program that is independent of PSFP: a calculator behind three tables.

#include <core.p4>
#include <v1model.p4>

const bit<9> CPU_PORT = 255;

header request_h {
    bit<48> a;
    bit<48> b;
    bit<16> ethertype;
    bit<8>  operation;
    bit<64> result;
}

header option_h {
    bit<3>  kind;
    bit<13> value;
}

@controller_header("packet_out")
header packet_out_h {
    bit<16> tag;
}

@controller_header("packet_in")
header packet_in_h {
    bit<16> tag;
    bit<48> timestamp;
}

struct headers_t {
    packet_out_h packet_out;
    packet_in_h  packet_in;
    request_h    request;
    option_h     option;
}

struct metadata_t {
    @field_list(1)
    bit<8> passes;
    bit<8> unpreserved;
    bit<2> color;
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start {
        transition select(std.ingress_port) {
            CPU_PORT: from_cpu;
            default:  request;
        }
    }

    state from_cpu {
        packet.extract(hdr.packet_out);
        transition accept;
    }

    state request {
        packet.extract(hdr.request);
        transition select(hdr.request.operation, packet.lookahead<bit<3>>()) {
            (0x80 &&& 0x80, 5): option;
            default:            accept;
        }
    }

    state option {
        packet.extract(hdr.option);
        transition accept;
    }
}

#define A hdr.request.a
#define B hdr.request.b
#define R hdr.request.result
#define SIGNED(x) ((int<16>) (bit<16>) x)
#define OPERATION(name, value) action name() { R = (bit<64>) (value); }

control Calculate(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    counter(8, CounterType.packets_and_bytes) arrivals;
    direct_counter(CounterType.packets_and_bytes) host_frames;
    direct_meter<bit<2>>(MeterType.bytes) tokens;
    register<bit<48>>(4) memory;

    OPERATION(add, A + B)
    OPERATION(subtract, A - B)
    OPERATION(multiply, A * B)
    OPERATION(add_saturating, A |+| B)
    OPERATION(subtract_saturating, A |-| B)
    OPERATION(shift_left, A << B[5:0])
    OPERATION(shift_right, A >> B[5:0])
    OPERATION(mix_bits, (A ^ ~B) | (A & 0xF0F0))
    OPERATION(negate, -A)
    OPERATION(join, A[19:4] ++ B)
    OPERATION(compare, (bit<1>) (A < B) ++ (bit<1>) (A <= B) ++ (bit<1>) (A == B) ++ (bit<1>) (A >= B))
    OPERATION(signed_less, (bit<1>) (SIGNED(A) < SIGNED(B)))
    OPERATION(signed_shift, (bit<16>) (SIGNED(A) >> B[3:0]))
    OPERATION(signed_saturating, (bit<16>) (SIGNED(A) |+| SIGNED(B)))
    OPERATION(choose, ((A[0:0] == 1 && B[0:0] == 0) || !(A > B)) ? A : B)

    action remainder() {
        hash(R, HashAlgorithm.identity, 16w7, { A }, B[15:0] | 1);
    }

    action exchange() {
        bit<48> held;
        memory.read(held, (bit<32>) B[1:0]);
        memory.write((bit<32>) B[1:0], A);
        R = (bit<64>) held;
    }

    action push_option() {
        hdr.option.setValid();
        hdr.option = { 5, A[12:0] };
    }

    action pop_option() {
        R = hdr.option.isValid() ? (bit<64>) hdr.option.value : 0xFFFF;
        hdr.option.setInvalid();
    }

    action count_passes() {
        R = (bit<64>) (meta.unpreserved ++ meta.passes);
    }

    table operations {
        key = { hdr.request.operation: exact @name("operation"); }
        actions = {
            add; subtract; multiply; add_saturating; subtract_saturating; shift_left; shift_right; mix_bits;
            negate; join; compare; signed_less; signed_shift; signed_saturating; choose; remainder; exchange;
            push_option; pop_option; count_passes; NoAction;
        }
        const default_action = NoAction();
        const entries = {
            1: add(); 2: subtract(); 3: multiply(); 4: add_saturating(); 5: subtract_saturating();
            6: shift_left(); 7: shift_right(); 8: mix_bits(); 9: negate(); 10: join(); 11: compare();
            12: signed_less(); 13: signed_shift(); 14: signed_saturating(); 15: choose(); 16: remainder();
            17: exchange(); 18: push_option(); 0x80: pop_option(); 19: count_passes();
        }
    }

    action forward(bit<9> port, bit<3> queue) {
        host_frames.count();
        std.egress_spec = port;
        std.priority = queue;
    }

    action flood(bit<16> group) {
        host_frames.count();
        std.mcast_grp = group;
    }

    action discard() {
        host_frames.count();
        mark_to_drop(std);
    }

    action to_port_1() {
        std.egress_spec = 1;
    }

    table hosts {
        key = { A: exact @name("address"); }
        actions = { forward; flood; discard; @defaultonly to_port_1; }
        const default_action = to_port_1();
        counters = host_frames;
        size = 8192;
    }

    action set_result(bit<64> value) {
        R = value;
    }

    table rules {
        key = {
            A:       ternary @name("a");
            B[19:0]: range @name("b");
        }
        actions = { set_result; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 64;
    }

    action read_meter() {
        tokens.read(meta.color);
    }

    table buckets {
        key = { B[11:0]: exact @name("bucket"); }
        actions = { read_meter; @defaultonly NoAction; }
        const default_action = NoAction();
        meters = tokens;
        size = 4;
    }

    apply {
        if (hdr.packet_out.isValid()) {
            hdr.packet_in.setValid();
            hdr.packet_in = { hdr.packet_out.tag, std.ingress_global_timestamp };
            std.egress_spec = CPU_PORT;
            exit;
        }
        arrivals.count((bit<32>) std.ingress_port);
        if (!hdr.request.isValid()) {
            mark_to_drop(std);
            exit;
        }
        hosts.apply();
        if (operations.apply().miss) {
            rules.apply();
            if (buckets.apply().hit) {
                R = (bit<64>) meta.color;
            }
        }
    }
}

control Recirculate(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (hdr.request.isValid() && hdr.request.operation == 19 && meta.passes < A[7:0]) {
            meta.passes = meta.passes + 1;
            meta.unpreserved = 1;
            recirculate_preserving_field_list(1);
        }
    }
}

control Emit(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.packet_in);
        packet.emit(hdr.request);
        packet.emit(hdr.option);
    }
}

control NoChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

V1Switch(Parse(), NoChecksum(), Calculate(), Recirculate(), NoChecksum(), Emit()) main;
