// The parse depth of software targets. Each list applies a macro to the index of a header
// and to the index of the next.

#define FOR_EACH_TAG(f) f(0, 1) f(1, 2) f(2, 3) f(3, 4) f(4, 5) f(5, 6) f(6, 7) f(7, limit)

// The extension headers that may precede a fragment header, and those that may follow it.
#define FOR_EACH_EARLY_EXTENSION(f) f(0, 1) f(1, 2) f(2, 3) f(3, late)
#define FOR_EACH_LATE_EXTENSION(f)  f(late, 5) f(5, 6) f(6, 7) f(7, limit)

// What follows the first eight octets of an extension header.
header extension_body_h {
    varbit<2048> data;
}

#define EXTENSION_BODY_HEADERS(index) extension_body_h extension_body_##index;

#define EXTENSION_STATE(name, index, length_shift) \
    state name##_##index { \
        packet.extract(frame.extension_##index); \
        bit<16> body_octets = (bit<16>) frame.extension_##index.length << length_shift; \
        packet.extract(frame.extension_body_##index, (bit<32>) body_octets << 3); \
        fragment.extension_octets = fragment.extension_octets + 8 + body_octets; \
        transition after_extension_##index; \
    }

// The length field counts 8 octets, but 4 in an authentication header.
#define EXTENSION_STATES(index) EXTENSION_STATE(extension, index, 3) EXTENSION_STATE(authentication, index, 2)
