// Admits a frame on an enabled port, and assigns its VLAN and priority (802.1Q 6.9). A
// port has an entry for each tag form, so that this takes one stage.
control Receive(in frame_t frame, in bit<9> port, in bit<2> form, inout flow_t flow, inout stream_h stream,
                inout bit<1> admitted, inout bit<1> filtering, inout bit<16> component, inout bit<9> recirculation_port,
                inout bit<12> port_vid) {
    COUNTER(unacceptable, bit<9>, 512);

    action admit(bit<16> component_id, bit<9> via_port, bit<1> ingress_filtering, bit<12> pvid) {
        admitted = 1;
        filtering = ingress_filtering;
        component = component_id;
        recirculation_port = via_port;
        port_vid = pvid;
        stream.packet_type = TYPE_FRAME;
        stream.port = port;
    }

    action receive_tagged(bit<16> component_id, bit<9> via_port, bit<1> ingress_filtering, bit<12> pvid) {
        admit(component_id, via_port, ingress_filtering, pvid);
        stream.form = VLAN_TAGGED;
        stream.vid = frame.tag.vid;
        stream.priority = frame.tag.priority;
        stream.dei = frame.tag.dei;
    }

    action receive_priority_tagged(bit<16> component_id, bit<9> via_port, bit<1> ingress_filtering, bit<12> pvid) {
        admit(component_id, via_port, ingress_filtering, pvid);
        stream.form = PRIORITY_TAGGED;
        stream.vid = pvid;
        stream.priority = frame.tag.priority;
        stream.dei = frame.tag.dei;
    }

    action receive_untagged(bit<16> component_id, bit<9> via_port, bit<1> ingress_filtering, bit<12> pvid,
                            bit<3> priority) {
        admit(component_id, via_port, ingress_filtering, pvid);
        stream.form = UNTAGGED;
        stream.vid = pvid;
        stream.priority = priority;
        stream.dei = 0;
    }

    action reject_form() {
        COUNT(unacceptable, port);
    }

    @capacity(4 * PORTS)
    table receive_ports {
        key = {
            port: exact @name("port");
            form: exact @name("form");
        }
        actions = { receive_tagged; receive_priority_tagged; receive_untagged; reject_form; @defaultonly NoAction; }
        const default_action = NoAction();
        size = HASH_SIZE(4 * PORTS);
    }

    action regenerate(bit<3> regenerated) {
        stream.priority = regenerated;
    }

    @capacity(8 * PORTS)
    table regenerations {
        key = {
            stream.port:     exact @name("port");
            stream.priority: exact @name("priority");
        }
        actions = { regenerate; @defaultonly NoAction; }
        const default_action = NoAction();
        size = HASH_SIZE(8 * PORTS);
    }

    // Tofino's parser can't fill one field from two alignments.
    action copy_ipv4_dscp() {
        REPACK(flow.dscp, frame.ipv4.dscp)
    }

    action copy_ipv6_dscp() {
        REPACK(flow.dscp, frame.ipv6.dscp)
    }

    // Identification starts in Tofino's stage 1, and stage 0 can't hold all tables that
    // have no dependency.
    @hidden @stage(0)
    table ipv4_dscp {
        actions = { copy_ipv4_dscp; }
        const default_action = copy_ipv4_dscp();
    }

    @hidden @stage(0)
    table ipv6_dscp {
        actions = { copy_ipv6_dscp; }
        const default_action = copy_ipv6_dscp();
    }

    apply {
        receive_ports.apply();
        regenerations.apply();
        if (frame.ipv4.isValid()) {
            ipv4_dscp.apply();
        } else if (frame.ipv6.isValid()) {
            ipv6_dscp.apply();
        }
    }
}
