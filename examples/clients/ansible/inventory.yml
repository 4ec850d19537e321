# The agent of `make run`. Its host key must be in ~/.ssh/known_hosts.
switches:
  hosts:
    psfpd:
      ansible_host: 127.0.0.1
      ansible_port: 8830
      ansible_user: admin
      ansible_connection: ansible.netcommon.netconf
      ansible_python_interpreter: "{{ ansible_playbook_python }}"
