package client

import (
	"errors"
	"fmt"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/yang"
)

const managementFilter = `<management xmlns="` + yang.Namespace + `"/>`

// Management is the container "management" of the module psfpd.
type Management struct {
	Administrator bool `xml:"administrator"`
	// Pending is nil unless a commit awaits confirmation.
	Pending *PendingCommit `xml:"confirmed-commit"`
}

// PendingCommit is a commit that awaits confirmation.
type PendingCommit struct {
	User string `xml:"user" json:"user"`
	// Session is 0 once the committing session has ended.
	Session    uint32    `xml:"session-id" json:"session,omitempty"`
	Persistent bool      `xml:"persistent" json:"persistent"`
	Deadline   time.Time `xml:"deadline" json:"deadline"`
	// Overdue is true if the rollback is due and has failed so far.
	Overdue bool `xml:"overdue" json:"overdue"`
	// Token is returned only to administrators, and must not be printed.
	Token *string `xml:"persist-id" json:"-"`
}

// formatLine returns the line for "psfpd status", or "" if p is nil.
func (p *PendingCommit) formatLine() string {
	switch {
	case p == nil:
		return ""
	case p.Overdue:
		return fmt.Sprintf("Commit: NOT CONFIRMED, by %s; its rollback fails so far, and is tried each second\n",
			model.QuoteUnprintable(p.User))
	}
	return fmt.Sprintf("Commit: AWAITS CONFIRMATION, by %s; rolled back at %s, or by \"psfpd confirm --cancel\"\n",
		model.QuoteUnprintable(p.User), p.Deadline.Local().Format(time.DateTime+" MST"))
}

// GetManagement reads the privileges of this session, and the pending confirmed commit.
func (s *Session) GetManagement() (Management, error) {
	var reply struct {
		Management Management `xml:"data>management"`
	}
	err := s.getSubtree(managementFilter, &reply)
	return reply.Management, err
}

// CancelAnyCommit rolls back the pending commit of any user, which requires an administrator. If the
// commit is bound to another session, that session is killed.
func (s *Session) CancelAnyCommit() error {
	m, err := s.GetManagement()
	switch {
	case err != nil:
		return err
	case !m.Administrator:
		return errors.New("only an administrator can cancel a commit without its token")
	case m.Pending == nil:
		return errors.New("no commit awaits confirmation")
	}
	_, err = s.callRPC("<cancel-commit/>")
	switch {
	case !isPendingCommitError(err):
		return err
	case m.Pending.Token != nil:
		return s.CancelCommit(*m.Pending.Token)
	}
	if _, err := s.callRPC(fmt.Sprintf("<kill-session><session-id>%d</session-id></kill-session>",
		m.Pending.Session)); err != nil {
		return err
	}
	m, err = s.GetManagement()
	if err == nil && m.Pending != nil && m.Pending.Overdue {
		return errors.New(`the rollback has failed so far, and is retried every second; see "psfpd status"`)
	}
	return err
}
