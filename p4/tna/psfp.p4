// PSFP for Tofino 1.
//
// Tofino has a frame's length only at egress, so a frame that a stream filter matches
// recirculates once. That also gives it four passes of 12 stages:
//
//   ingress  Classify
//   egress   Inspect, at the recirculation port
//   ingress  Enforce
//   egress   Transmit, at each output port

#include <core.p4>
#include <tna.p4>

#include "../core/stages.p4"

// Selects one of the two egress passes.
header egress_pass_h {
    bit<8> value;
}

const bit<8> INSPECT_PASS  = 0;
const bit<8> TRANSMIT_PASS = 1;

// The multicast group whose only member is the CPU port.
const MulticastGroupId_t AGENT_GROUP = 0x7FFF;

#include "containers.p4"
#include "ingress.p4"
#include "egress.p4"

Pipeline(IngressParser(), Ingress(), IngressDeparser(), EgressParser(), Egress(), EgressDeparser()) pipe;

Switch(pipe) main;
