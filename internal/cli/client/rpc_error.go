package client

import (
	"encoding/xml"
	"errors"
	"fmt"
	"strings"

	"github.com/psfpd/psfpd/internal/data/xmltok"
)

// An Error is an rpc-error.
type Error struct {
	Tag     string `xml:"error-tag"`
	AppTag  string `xml:"error-app-tag"`
	Path    string `xml:"error-path"`
	Message string `xml:"error-message"`
}

func (e *Error) Error() string {
	if e.Path == "" {
		return fmt.Sprintf("%s (%s)", e.Message, e.Tag)
	}
	return fmt.Sprintf("%s (%s at %s)", e.Message, e.Tag, e.Path)
}

// parseReply returns a decoder that is positioned inside the first element of an rpc-reply. If that
// is an rpc-error, the error joins an *Error for each.
func parseReply(reply []byte) (*xmltok.Decoder, error) {
	d := xmltok.NewDecoder(reply, 0)
	found, err := d.NextChild()
	if found && d.Local() == "rpc-reply" {
		found, err = d.NextChild()
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("read the agent's reply: %w", err)
	case !found || d.Depth() != 2:
		return nil, fmt.Errorf("the agent sent %.80q, which is not an rpc-reply", reply)
	case d.Local() != "rpc-error":
		return d, nil
	}
	var errorReply struct {
		Errors []*Error `xml:"rpc-error"`
	}
	if err := xml.Unmarshal(reply, &errorReply); err != nil {
		return nil, fmt.Errorf("read the agent's rpc-error: %w", err)
	}
	var errs []error
	for _, e := range errorReply.Errors {
		for _, text := range []*string{&e.Tag, &e.AppTag, &e.Path, &e.Message} {
			*text = strings.TrimSpace(*text)
		}
		errs = append(errs, e)
	}
	return nil, errors.Join(errs...)
}
