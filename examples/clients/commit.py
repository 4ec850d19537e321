#!/usr/bin/python3
"""Commit a file with ncclient, then print what changed and the filters' counters.

usage: commit.py HOST PORT KEY_FILE CONFIG_FILE

The agent's host key must be in ~/.ssh/known_hosts.
"""

import sys
from pathlib import Path

from lxml import etree
from ncclient import manager
from ncclient.operations import RPCError

PSFP = "urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge"
EVENTS = "urn:ietf:params:xml:ns:yang:ietf-netconf-notifications"


def commit(agent: manager.Manager, config: str) -> None:
    """Commit so that the agent rolls back if the change cuts us off."""
    with agent.locked("candidate"):
        agent.edit_config(config, target="candidate")
        agent.validate(source="candidate")
        agent.commit(confirmed=True, timeout="60")
        agent.commit()


def print_changes(agent: manager.Manager) -> None:
    """Print the notified edits, up to the confirmation of the commit."""
    while notification := agent.take_notification(timeout=60):
        event = notification.notification_ele
        for edit in event.iterfind(f".//{{{EVENTS}}}edit"):
            print(edit.findtext(f"{{{EVENTS}}}operation"), edit.findtext(f"{{{EVENTS}}}target"))
        if event.findtext(f".//{{{EVENTS}}}confirm-event") == "complete":
            return


def print_counters(agent: manager.Manager) -> None:
    reply = agent.get(filter=("xpath", ({"psfp": PSFP}, "//psfp:stream-filters")))
    for entry in reply.data_ele.iter(f"{{{PSFP}}}stream-filter-instance-table"):
        leaves = {etree.QName(leaf).localname: leaf.text for leaf in entry}
        # passing-frames-count is of the gate, which comes before the meter.
        passed = int(leaves["passing-frames-count"]) - int(leaves["red-frames-count"])
        print(
            f"filter {leaves['stream-filter-instance-id']}:",
            f"{leaves['matching-frames-count']} matched, {passed} passed",
        )


def main(host: str, port: str, key_file: str, config_file: str) -> None:
    with manager.connect(
        host=host, port=int(port), username="admin", key_filename=key_file, allow_agent=False, look_for_keys=False
    ) as agent:
        agent.create_subscription()
        commit(agent, Path(config_file).read_text(encoding="utf-8"))
        print_changes(agent)
        print_counters(agent)


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except RPCError as error:
        sys.exit(f"refused: {error}")
