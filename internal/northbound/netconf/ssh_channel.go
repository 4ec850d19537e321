package netconf

import (
	"io"
	"net"
	"time"

	"golang.org/x/crypto/ssh"
)

// sshChannel is the transport of RFC 6242.
type sshChannel struct {
	ssh.Channel
	tcp      net.Conn
	requests <-chan *ssh.Request

	// started is closed when the client has requested the netconf subsystem. closed is closed
	// when the channel or the connection is.
	started, closed chan struct{}
}

func newSSHChannel(tcp net.Conn, channel ssh.Channel, requests <-chan *ssh.Request) *sshChannel {
	return &sshChannel{
		Channel: channel, tcp: tcp, requests: requests, started: make(chan struct{}), closed: make(chan struct{}),
	}
}

func (*sshChannel) protocol() string { return "netconf-ssh" }

// run accepts the netconf subsystem once. It also accepts a pty-req and allocates no terminal:
// `ssh -tt`, which some clients run, exits if that is rejected.
func (c *sshChannel) run() {
	defer close(c.closed)
	started := false
	for request := range c.requests {
		var subsystem struct{ Name string }
		isStart := !started && request.Type == "subsystem" &&
			ssh.Unmarshal(request.Payload, &subsystem) == nil && subsystem.Name == "netconf"
		_ = request.Reply(isStart || request.Type == "pty-req", nil) // A failure closes c.requests.
		if isStart {
			started = true
			close(c.started)
		}
	}
}

func (c *sshChannel) waitForSubsystem() bool {
	select {
	case <-c.started:
		return true
	case <-c.closed:
		return false
	}
}

// reportError writes to the channel's standard error, which ssh prints.
func (c *sshChannel) reportError(text string) { _, _ = io.WriteString(c.Stderr(), "psfpd: "+text+"\n") }

// disconnect closes the channel, which takes effect once the client has closed its side. After
// closeTimeout it closes the whole connection.
func (c *sshChannel) disconnect(clean bool) {
	timer := time.AfterFunc(closeTimeout, func() { _ = c.tcp.Close() })
	defer timer.Stop()
	exit := struct{ Status uint32 }{1}
	if clean {
		exit.Status = 0
	}
	_, _ = c.SendRequest("exit-status", false, ssh.Marshal(exit))
	_ = c.Close()
	<-c.closed
}
