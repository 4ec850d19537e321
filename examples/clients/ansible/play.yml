# ansible-playbook -i inventory.yml --private-key KEY_FILE play.yml [-e config=../remove-stream.xml]
- name: Configure a stream
  hosts: switches
  gather_facts: false
  vars:
    config: ../add-stream.xml
  tasks:
    - name: Commit the configuration
      ansible.netcommon.netconf_config:
        content: "{{ lookup('ansible.builtin.file', config) }}"

    - name: Read the stream filters with their counters
      ansible.netcommon.netconf_get:
        filter: >-
          <bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge"><bridge><component>
          <stream-filters xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge"/>
          </component></bridge></bridges>
      register: filters

    - name: Read the switch's state from the operational datastore
      ansible.netcommon.netconf_rpc:
        rpc: get-data
        xmlns: urn:ietf:params:xml:ns:yang:ietf-netconf-nmda
        content: |
          <datastore xmlns:ds="urn:ietf:params:xml:ns:yang:ietf-datastores">ds:operational</datastore>
          <subtree-filter><switch xmlns="urn:psfpd:yang:psfpd"><in-sync/></switch></subtree-filter>
      register: switch

    - name: Show both
      ansible.builtin.debug:
        msg: "{{ filters.stdout_lines + switch.stdout_lines }}"
