// Package doctor holds the checks of herdfs doctor, none of which changes anything.
//
// It reads no settings. The namenode, the datanode and the client each read their own, as they do
// when they start, and ask an [Exam] for the checks that suit them.
package doctor

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/host"
	"herdfs/internal/logging"
	"herdfs/internal/security"
	"herdfs/internal/text"
)

// Patience bounds the wait for any one server.
const Patience = 10 * time.Second

// A Status is how a check came out.
type Status string

// The statuses. Only a problem makes a report unhealthy.
const (
	OK      Status = "ok"
	Warning Status = "warning"
	Problem Status = "problem"
)

// A Check is a kind of finding. Scripts depend on the names.
type Check string

// The checks.
const (
	Settings    Check = "settings"
	Kerberos    Check = "kerberos"
	Principal   Check = "principal"
	Keytab      Check = "keytab"
	Credentials Check = "credentials"
	Clock       Check = "clock"
	Names       Check = "names"
	Store       Check = "store"
	Directory   Check = "directory"
	Port        Check = "port"
	Socket      Check = "socket"
	HTTP        Check = "http"
	Certificate Check = "certificate"
	Namenode    Check = "namenode"
)

// A Finding is the outcome of one check of one thing.
type Finding struct {
	Check  Check  `json:"check"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
	// Fix is what to do, unless all is well or Detail says it.
	Fix string `json:"fix,omitempty"`
}

// A Report is all that an exam found.
type Report struct {
	Role     string    `json:"role"`
	Problems int       `json:"problems"`
	Warnings int       `json:"warnings"`
	Findings []Finding `json:"findings"`
}

// String returns the report as a table.
func (r Report) String() string {
	var b strings.Builder
	line := func(status Status, check Check, detail string) {
		fmt.Fprintf(&b, "%-8s %-12s %s\n", status, check, logging.Escape(strings.ReplaceAll(detail, "\n", "; ")))
	}
	for _, f := range r.Findings {
		if line(f.Status, f.Check, f.Detail); f.Fix != "" {
			line("", "", "fix: "+f.Fix)
		}
	}
	fmt.Fprintf(&b, "%s: %s, %s\n", r.Role, text.Count(r.Problems, "problem"), text.Count(r.Warnings, "warning"))
	return b.String()
}

// An Exam gathers the findings about one role on one machine.
type Exam struct {
	Report
	Host     host.Host
	Resolver security.Resolver
	// Log discards what it is given, for the parts that must have one.
	Log logrus.FieldLogger

	resolved map[string]bool
}

// New begins an exam. A nil resolver is the machine's.
func New(role string, h host.Host, resolver security.Resolver) *Exam {
	log := logrus.New()
	log.SetOutput(io.Discard)
	return &Exam{
		Report: Report{Role: role}, Host: h.OrReal(), Resolver: cmp.Or[security.Resolver](resolver, net.DefaultResolver),
		Log: log, resolved: map[string]bool{},
	}
}

// Pass records that something is well.
func (e *Exam) Pass(check Check, format string, args ...any) {
	e.Findings = append(e.Findings, Finding{check, OK, fmt.Sprintf(format, args...), ""})
}

// Warn records something that may be meant.
func (e *Exam) Warn(check Check, detail, fix string) {
	e.Warnings++
	e.Findings = append(e.Findings, Finding{check, Warning, detail, fix})
}

// Fail records a problem if there is an error, and reports whether there is.
func (e *Exam) Fail(check Check, err error, fix string) bool {
	if err != nil {
		e.Problems++
		e.Findings = append(e.Findings, Finding{check, Problem, err.Error(), fix})
	}
	return err != nil
}

// Read records how the reading of the settings went, and reports whether the exam can go on.
func (e *Exam) Read(err error) bool {
	if e.Fail(Settings, err, "correct this and run the doctor again: the other checks depend on the settings") {
		return false
	}
	e.Pass(Settings, "a %s accepts them", e.Role)
	return true
}
