package netconf_test

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/data/xmltok"
	"github.com/psfpd/psfpd/internal/testutil"
)

func runWithBothFramings(t *testing.T, test func(*testing.T, *client)) {
	t.Helper()
	for name, base := range map[string]string{"end-of-message": base10, "chunked": base11} {
		t.Run(name, func(t *testing.T) { test(t, openSession(t, startServer(t).connectAs("admin")).sendHello(base)) })
	}
}

func TestMessageSplitAtAnyOctet(t *testing.T) {
	runWithBothFramings(t, func(t *testing.T, c *client) {
		t.Helper()
		for cut := 1; ; cut++ {
			text := fmt.Sprintf("é%04d", cut)
			message := c.frameMessage(wrapInRPC(formatEditConfig("running", formatDescription(text))))
			if cut == len(message) {
				return
			}
			c.writeRaw(message[:cut])
			// A round trip on the connection lets the first part be read by itself.
			_, _, err := c.conn.SendRequest("keepalive@openssh.com", true, nil)
			testutil.Must(t, err)
			c.writeRaw(message[cut:])
			if r := c.receiveReply(); r.OK == nil {
				t.Fatalf("split at %d: %s", cut, r.raw)
			}
			c.assertDescription("running", text)
		}
	})
}

func TestOneOctetChunks(t *testing.T) {
	c := startServer(t).dialSession("admin")
	for _, octet := range []byte(wrapInRPC(formatEditConfig("running", formatDescription("é𝄞")))) {
		c.writeRaw("\n#1\n" + string([]byte{octet}))
	}
	c.writeRaw("\n##\n")
	assertContains(t, c.receiveMessage(), "<ok/>")
	c.assertDescription("running", "é𝄞")
}

func TestPipelinedRequestsGetRepliesInOrder(t *testing.T) {
	for _, base := range []string{base10, base11} {
		c := openSession(t, startServer(t).connectAs("admin"))
		c.chunked = base == base11
		if c.chunked {
			c.in.UseChunks()
		}
		all := formatHello(base)
		for i := range 50 {
			operation := formatEditConfig("running", formatDescription(fmt.Sprint(i)))
			if i%2 == 1 {
				operation = formatGetConfig("running", "")
			}
			all += c.frameMessage(fmt.Sprintf(`<rpc message-id="%d" xmlns="%s">%s</rpc>`, i, baseNamespace, operation))
		}
		c.writeRaw(all)
		testutil.Must(t, c.channel.CloseWrite())
		for i := range 50 {
			r := c.receiveReply()
			if r.ID != fmt.Sprint(i) {
				t.Fatalf("reply %d is %s", i, r.raw)
			}
			if i%2 == 1 {
				assertContains(t, r.raw, fmt.Sprintf("<description>%d<", i-1))
			}
		}
		c.waitForClose()
	}
}

func TestWhitespaceBetweenMessagesIsIgnored(t *testing.T) {
	runWithBothFramings(t, func(t *testing.T, c *client) {
		t.Helper()
		for _, stray := range []string{"\n", "\r\n", "\n\n \n"} {
			c.writeRaw(stray + c.frameMessage(`<?xml version="1.0" encoding="UTF-8"?>`+
				wrapInRPC("<discard-changes/>")) + stray)
			assertContains(t, c.receiveMessage(), "<ok/>")
		}
	})
}

func TestAttributesAreEchoed(t *testing.T) {
	c := startServer(t).dialSession("admin")
	c.writeRaw(c.frameMessage(`<rpc message-id="a&amp;&quot;&#10;é" ex:user="fred" plain='"' xml:lang="fr" xmlns:ex="urn:example" xmlns="` +
		baseNamespace +
		`"><get><filter/></get></rpc>`))
	r := c.receiveReply()
	if r.ID != "a&\"\né" {
		t.Errorf("the message-id is %q", r.ID)
	}
	for _, want := range []xml.Attr{
		{Name: xml.Name{Space: "urn:example", Local: "user"}, Value: "fred"},
		{Name: xml.Name{Local: "plain"}, Value: `"`},
		{Name: xml.Name{Space: xmltok.XML, Local: "lang"}, Value: "fr"},
	} {
		if !slices.Contains(r.Attrs, want) {
			t.Errorf("no %v in %s", want, r.raw)
		}
	}
}

func TestMessageIDIsEchoedForMalformedBody(t *testing.T) {
	runWithBothFramings(t, func(t *testing.T, c *client) {
		t.Helper()
		tag := "operation-failed"
		if c.chunked {
			tag = "malformed-message"
		}
		for _, rest := range []string{
			"><get></rpc>", "><get>", "><x:get/></rpc>", "><get/>&</rpc>", "><get>\xff</get></rpc>",
			"><get/></rpc><", " broken><get/></rpc>",
			` a:x="1" b:y="2" xmlns:a="urn:a"><get/></rpc>`,
			">" + formatEditConfig("running", formatDescription("lost")) + "</rcp>",
		} {
			c.writeRaw(c.frameMessage(`<rpc xmlns="` + baseNamespace + `" message-id="77"` + rest))
			r := c.receiveReply()
			r.assertError(t, tag)
			if r.ID != "77" {
				t.Errorf("%q: %s", rest, r.raw)
			}
			assertWellFormed(t, r.raw)
		}
		c.assertDescription("running", "")
	})
}

func assertWellFormed(t *testing.T, message string) {
	t.Helper()
	d := xmltok.NewDecoder([]byte(message), 0)
	_, err := d.NextChild()
	testutil.Must(t, err)
	testutil.Must(t, d.Skip())
}

func TestPrefixedRequestGetsAReplyInTheNETCONFNamespace(t *testing.T) {
	c := startServer(t).dialSession("admin")
	for _, operation := range []string{"<nc:discard-changes/>", "<nc:get><nc:filter/></nc:get>", "<nc:lock/>"} {
		c.writeRaw(c.frameMessage(`<nc:rpc xmlns="urn:other" message-id="1" ` + operationNS + `>` + operation +
			`</nc:rpc>`))
		message := c.receiveMessage()
		for d := xml.NewDecoder(strings.NewReader(message)); ; {
			token, err := d.Token()
			if errors.Is(err, io.EOF) {
				break
			}
			testutil.Must(t, err)
			if e, ok := token.(xml.StartElement); ok && e.Name.Space != baseNamespace {
				t.Fatalf("%v is outside the namespace in %s", e.Name, message)
			}
		}
	}
}

func TestTextValuesRoundTrip(t *testing.T) {
	runWithBothFramings(t, func(t *testing.T, c *client) {
		t.Helper()
		for _, text := range []string{
			"Tübingen 東京 𝄞", "a<b", "R&D &amp;", "]]>]]>", "\n##\n", `"'`, " a\tb\r\n", strings.Repeat("é", 4000),
		} {
			var escaped strings.Builder
			testutil.Must(t, xml.EscapeText(&escaped, []byte(text)))
			c.assertOK(formatEditConfig("running", formatDescription(escaped.String())))
			c.assertDescription("running", text)
		}
		e := c.assertRPCError("invalid-value",
			formatEditConfig("running", formatInterface("a]]&gt;]]&gt;&lt;", "<enabled>&lt;&amp;</enabled>")))
		assertContains(t, e.Path, "a]]>]]><")
		assertContains(t, e.Message, "<&")
	})
}

func TestEveryIdentityHasItsPrefixDeclared(t *testing.T) {
	c := startServer(t).dialSession("admin")
	c.assertOK(formatEditConfig("running", formatComponent(`<stream-gates `+psfpNS+
		`><stream-gate-instance-table><stream-gate-instance-id>1</stream-gate-instance-id>
		<admin-control-list><gate-control-entry><index>0</index><operation-name>set-gate-and-ipv</operation-name>
		<gate-state-value>open</gate-state-value><ipv-spec>null</ipv-spec></gate-control-entry></admin-control-list></stream-gate-instance-table></stream-gates>`)))
	const ietf, ieee = "urn:ietf:params:xml:ns:yang:", "urn:ieee:std:802.1Q:yang:"
	want := map[string]string{
		"ethernetCsmacd": ietf + "iana-if-type", "netconf-ssh": ietf + "ietf-netconf-monitoring",
		"yang":        ietf + "ietf-netconf-monitoring",
		"operational": ietf + "ietf-datastores", "set-gate-and-ipv": ieee + "ieee802-dot1q-psfp",
		"c-vlan-component": ieee + "ieee802-dot1q-bridge",
	}
	seen := map[string]bool{}
	for d := xmltok.NewDecoder([]byte(c.callRPC("<get/>").raw), 0); d.Offset() == 0 || d.Depth() > 0; {
		text, _, err := d.ReadContent()
		testutil.Must(t, err)
		prefix, name, _ := strings.Cut(string(text), ":")
		if want[prefix] != "" && name == "" {
			prefix, name = "", prefix
		}
		if space, _ := d.Lookup(prefix); want[name] != "" {
			seen[name] = true
			if space != want[name] {
				t.Errorf("%s is in %q", text, space)
			}
		}
	}
	if len(seen) != len(want) {
		t.Errorf("saw only %v", seen)
	}
}

func TestConfigWithNoNamespaceAndIdentityWithNoDeclaration(t *testing.T) {
	c := startServer(t).dialSession("admin")
	c.writeRaw(c.frameMessage(`<nc:rpc message-id="1" ` + operationNS +
		`><nc:edit-config><nc:target><nc:running/></nc:target><config>` +
		formatInterface("eth0", "<type>ianaift:fastEther</type>") + `</config></nc:edit-config></nc:rpc>`))
	assertContains(t, c.receiveMessage(), "<ok/>")
	assertContains(t, c.fetchConfig("running"), ":fastEther</type>")
	c.assertRPCError("invalid-value",
		formatEditConfig("running", formatInterface("eth0", `<type xmlns:x="urn:other">x:fastEther</type>`)))
}

func TestInvalidRPCsHaveExpectedErrorTags(t *testing.T) {
	c := startServer(t).dialSession("admin")
	for message, tag := range map[string]string{
		`<rpc xmlns="` + baseNamespace + `"><get/></rpc>`:    "missing-attribute",
		`<rpc xmlns="urn:other" message-id="1"><get/></rpc>`: "unknown-namespace",
		"<get/>":                                       "unknown-element",
		"<!-- nothing -->":                             "malformed-message",
		wrapInRPC(""):                                  "missing-element",
		wrapInRPC("<get/><get/>"):                      "unknown-element",
		wrapInRPC("<get/>") + wrapInRPC(""):            "unknown-element",
		wrapInRPC("<reboot/>"):                         "operation-not-supported",
		wrapInRPC(`<get xmlns="urn:other"/>`):          "operation-not-supported",
		wrapInRPC("<get><filtr/></get>"):               "unknown-element",
		wrapInRPC("<lock/>"):                           "missing-element",
		wrapInRPC("<lock><target/></lock>"):            "missing-element",
		wrapInRPC(formatLock("startup")):               "operation-not-supported",
		wrapInRPC(formatLock("url")):                   "operation-not-supported",
		wrapInRPC(formatLock("running/><candidate")):   "bad-element",
		wrapInRPC(formatLock(`running xmlns="urn:x"`)): "unknown-namespace",
		wrapInRPC("<get><filter/><filter/></get>"):     "bad-element",
		wrapInRPC(`<get><filter type="regex"/></get>`): "bad-attribute",
		wrapInRPC(`<get><filter type="xpath"/></get>`): "missing-attribute",
		wrapInRPC(`<get><filter select="/*"/></get>`):  "bad-attribute",
		wrapInRPC(formatEditConfig("running", "", "<default-operation>x</default-operation>")): "invalid-value",
		wrapInRPC("<commit><confirmed>false</confirmed></commit>"):                             "invalid-value",
		wrapInRPC("<commit><confirm-timeout>5</confirm-timeout></commit>"):                     "missing-element",
		wrapInRPC(formatConfirmedCommit(0, "")):                                                "invalid-value",
		`<!DOCTYPE rpc [<!ENTITY a "b">]>` + wrapInRPC("<get/>"):                               "malformed-message",
	} {
		c.writeRaw(c.frameMessage(message))
		if r := c.receiveReply(); len(r.Errors) != 1 || r.Errors[0].Tag != tag {
			t.Errorf("%s: want %s, got %s", message, tag, r.raw)
		}
	}
}

func TestUnknownAttributeIsRejected(t *testing.T) {
	c := startServer(t).dialSession("admin")
	on := func(element, attribute, operation string) string {
		return strings.Replace(operation, "<"+element, "<"+element+" "+attribute, 1)
	}
	change := formatEditConfig("running", formatDescription("x"))
	for _, bad := range []struct{ element, attribute, operation string }{
		{"config", "operation", on("config", `operation="delete"`, change)},
		{"config", "operation", on("config", operationNS+` nc:operation="replace"`, change)},
		{"edit-config", "test-option", on("edit-config", `test-option="test-only"`, change)},
		{"commit", "confirmed", `<commit confirmed="true"/>`},
		{"filter", "xpath", `<get><filter xpath="/time"/></get>`},
	} {
		if e := c.assertRPCError("unknown-attribute", bad.operation); e.BadElement != bad.element ||
			e.BadAttribute != bad.attribute {
			t.Errorf("%s: %+v", bad.operation, e)
		}
	}
	c.assertDescription("running", "")
	c.assertOK(on("config", `xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="a b"`, change))
}

func TestMalformedFramingIsReportedAndEndsSession(t *testing.T) {
	c := startServer(t).dialSession("admin")
	c.writeRaw(wrapInRPC("<get/>") + "]]>]]>")
	r := c.receiveReply()
	assertContains(t, r.assertError(t, "malformed-message").Message, "chunked framing")
	if r.ID != "1" {
		t.Errorf("no message-id in %s", r.raw)
	}
	c.waitForClose()
}

func TestBadHellos(t *testing.T) {
	f := startServer(t)
	bad := map[string]string{
		formatHello("urn:other"): "neither",
		strings.Replace(formatHello(base10), "</hello>", "<session-id>4</session-id></hello>", 1): "session-id",
		wrapInRPC("<get/>") + "]]>]]>": "first message",
		"<hello>]]>]]>":                "ends inside",
	}
	for message, cause := range bad {
		c := openSession(t, f.connectAs("admin"))
		c.writeRaw(message)
		c.waitForClose()
		output, err := io.ReadAll(c.channel.Stderr())
		testutil.Must(t, err)
		assertContains(t, string(output), cause)
	}
	if stats := f.server.Stats(); stats.BadHellos != uint64(len(bad)) || stats.Sessions != 0 {
		t.Errorf("%+v", stats)
	}
}
