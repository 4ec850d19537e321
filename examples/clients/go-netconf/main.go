// Command go-netconf commits a file with Juniper's go-netconf, then prints the
// stream filters with their counters.
//
//	go run ./examples/clients/go-netconf HOST PORT KEY_FILE CONFIG_FILE
//
// The agent's host key must be in ~/.ssh/known_hosts.
package main

import (
	"fmt"
	"log"
	"net"
	"os"

	"github.com/Juniper/go-netconf/netconf"
	"golang.org/x/crypto/ssh/knownhosts"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 5 {
		log.Fatal("usage: go-netconf HOST PORT KEY_FILE CONFIG_FILE")
	}
	session, err := dialAgent(net.JoinHostPort(os.Args[1], os.Args[2]), os.Args[3])
	if err == nil {
		err = commitFile(session, os.Args[4])
	}
	if err != nil {
		log.Fatal(err)
	}
}

func dialAgent(address, keyFile string) (*netconf.Session, error) {
	config, err := netconf.SSHConfigPubKeyFile("admin", keyFile, "")
	if err != nil {
		return nil, err
	}
	if config.HostKeyCallback, err = knownhosts.New(os.ExpandEnv("$HOME/.ssh/known_hosts")); err != nil {
		return nil, err
	}
	return netconf.DialSSH(address, config)
}

func commitFile(session *netconf.Session, configFile string) error {
	defer func() { _ = session.Close() }()
	config, err := os.ReadFile(configFile)
	if err != nil {
		return err
	}
	var reply *netconf.RPCReply
	for _, method := range []netconf.RawMethod{
		netconf.MethodLock("candidate"),
		"<edit-config><target><candidate/></target>" + netconf.RawMethod(config) + "</edit-config>",
		"<commit/>",
		netconf.MethodUnlock("candidate"),
		`<get><filter type="xpath" select="/bridges/bridge/component/stream-filters"/></get>`,
	} {
		if reply, err = session.Exec(method); err != nil {
			return err
		}
	}
	fmt.Println(reply.Data)
	_, err = session.Exec(netconf.RawMethod("<close-session/>"))
	return err
}
