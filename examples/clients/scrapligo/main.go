// Command scrapligo commits a file with scrapligo, then prints the stream
// filters with their counters.
//
//	go run ./examples/clients/scrapligo [-transport system] HOST PORT KEY_FILE CONFIG_FILE
//
// The agent's host key must be in ~/.ssh/known_hosts.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"strconv"

	"github.com/scrapli/scrapligo/driver/netconf"
	"github.com/scrapli/scrapligo/driver/opoptions"
	"github.com/scrapli/scrapligo/driver/options"
	"github.com/scrapli/scrapligo/response"
)

func main() {
	log.SetFlags(0)
	transport := flag.String("transport", "standard", "standard for Go's SSH, or system for the ssh command")
	if flag.Parse(); flag.NArg() != 4 {
		log.Fatal("usage: scrapligo [-transport system] HOST PORT KEY_FILE CONFIG_FILE")
	}
	port, err := strconv.Atoi(flag.Arg(1))
	if err != nil {
		log.Fatal(err)
	}
	driver, err := netconf.NewDriver(flag.Arg(0),
		options.WithPort(port),
		options.WithTransportType(*transport),
		options.WithAuthUsername("admin"),
		options.WithAuthPrivateKey(flag.Arg(2), ""),
		options.WithSSHKnownHostsFile(os.ExpandEnv("$HOME/.ssh/known_hosts")),
	)
	if err == nil {
		err = driver.Open()
	}
	if err == nil {
		err = errors.Join(commitFile(driver, flag.Arg(3)), driver.Close())
	}
	if err != nil {
		log.Fatal(err)
	}
}

func commitFile(driver *netconf.Driver, configFile string) error {
	config, err := os.ReadFile(configFile)
	if err != nil {
		return err
	}
	if err := checkReply(driver.Lock("candidate")); err != nil {
		return err
	}
	if err := checkReply(driver.EditConfig("candidate", string(config))); err != nil {
		return err
	}
	if err := checkReply(driver.Commit()); err != nil {
		return err
	}
	if err := checkReply(driver.Unlock("candidate")); err != nil {
		return err
	}
	filters, err := driver.Get("/bridges/bridge/component/stream-filters", opoptions.WithFilterType("xpath"))
	if err := checkReply(filters, err); err != nil {
		return err
	}
	fmt.Println(filters.Result)
	return nil
}

// checkReply also fails for a reply with an rpc-error, which the driver does not.
func checkReply(reply *response.NetconfResponse, err error) error {
	if err != nil {
		return err
	}
	return reply.Failed
}
