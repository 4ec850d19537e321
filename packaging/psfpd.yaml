# Settings of the psfpd service. Each is a flag of "psfpd serve"; see psfpd-serve(1).
# After a change: systemctl restart psfpd

# Only this host can connect. Use 0.0.0.0:8830 to let others in.
listen: 127.0.0.1:8830

# "embedded", or the HOST:PORT of a switch's P4Runtime server.
target: embedded

# The switch's ports. Without this they are eth0 to eth7, as 0 to 7.
#port:
#  swp0: 0
#  swp1: 1

# Administrators, each with an authorized_keys file that anyone may read.
# Without this the agent makes a key for "admin" in /var/lib/psfpd.
#user:
#  operator: /etc/psfpd/operator.keys

# Prometheus metrics and the health endpoint.
#metrics: 127.0.0.1:9830
