// The parse depth of Tofino. Every parsed octet takes space in the PHV. Each list applies
// a macro to the index of a header and to the index of the next.

#define FOR_EACH_TAG(f) f(0, 1) f(1, 2) f(2, limit)

// The extension headers that may precede a fragment header, and those that may follow it.
#define FOR_EACH_EARLY_EXTENSION(f) f(0, 1) f(1, late)
#define FOR_EACH_LATE_EXTENSION(f)  f(late, limit)

// Up to 24 octets follow the first eight of an extension header.
header four_octets_h {
    bit<32> data;
}

header eight_octets_h {
    bit<64> data;
}

#define EXTENSION_BODY_HEADERS(index) \
    four_octets_h  extension_##index##_a; \
    four_octets_h  extension_##index##_b; \
    eight_octets_h extension_##index##_c; \
    eight_octets_h extension_##index##_d;

// The length field counts 8 octets, but 4 in an authentication header.
#define EXTENSION_STATES(index) \
    state extension_##index { \
        packet.extract(frame.extension_##index); \
        transition select(frame.extension_##index.length) { \
            0:       after_extension_##index; \
            1:       last_8_octets_##index; \
            2:       last_16_octets_##index; \
            3:       last_24_octets_##index; \
            default: accept; \
        } \
    } \
    state authentication_##index { \
        packet.extract(frame.extension_##index); \
        transition select(frame.extension_##index.length) { \
            4:       last_16_octets_##index; \
            5:       last_20_octets_##index; \
            6:       last_24_octets_##index; \
            default: accept; \
        } \
    } \
    state last_24_octets_##index { packet.extract(frame.extension_##index##_a); transition last_20_octets_##index; } \
    state last_20_octets_##index { packet.extract(frame.extension_##index##_b); transition last_16_octets_##index; } \
    state last_16_octets_##index { packet.extract(frame.extension_##index##_c); transition last_8_octets_##index; } \
    state last_8_octets_##index  { packet.extract(frame.extension_##index##_d); transition after_extension_##index; }
