// Package audit records who has done what, in the lines that HDFS's audit log has.
package audit

import (
	"cmp"
	"crypto/md5"
	"encoding/hex"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/hadooprpc"
	"herdfs/internal/security"
	"herdfs/internal/tokens"
	"herdfs/namenode/internal/access"
)

// Stderr stands for standard error, in place of a file's name.
const Stderr = "stderr"

// Settings say where the log goes, and what is in it.
type Settings struct {
	// File is empty if there is to be no log.
	File string
	// MaxSize is the size at which the file is set aside, or 0 if it never is. Backups is
	// how many are then kept.
	MaxSize int64
	Backups int
	// Omit are the commands that are left out.
	Omit []string
	// TrackTokens adds a field that tells one delegation token from another.
	TrackTokens bool
	Contexts    Contexts
}

// Contexts say how much is logged of what clients say their calls are for.
type Contexts struct {
	// MaxText is 0 if nothing is. A longer text is cut, and a longer signature left out.
	MaxText, MaxSignature int
	// WithPort adds the client's port, after Separator.
	WithPort  bool
	Separator string
}

// An Event is a call's outcome. A field that is empty is written as null.
type Event struct {
	Allowed       bool
	Cmd, Src, Dst string
	// Owner, Group and Mode are of the file that the call has changed.
	Owner, Group string
	Mode         int64
}

// A Log is safe for concurrent use.
type Log struct {
	settings Settings
	contexts atomic.Pointer[Contexts]
	now      func() time.Time
	faults   logrus.FieldLogger

	mu   sync.Mutex
	out  io.WriteCloser
	lost int64 // events since the last that was written
}

// Open returns nil if the settings ask for no log. Faults in writing go to faults.
func Open(s Settings, now func() time.Time, faults logrus.FieldLogger) (*Log, error) {
	if s.File == "" {
		return nil, nil
	}
	out, err := openOutput(s, now, faults)
	if err != nil {
		return nil, err
	}
	l := &Log{settings: s, now: now, faults: faults, out: out}
	l.SetContexts(s.Contexts)
	return l, nil
}

// SetContexts replaces those of the settings, if there is a log.
func (l *Log) SetContexts(c Contexts) {
	if l != nil {
		l.contexts.Store(&c)
	}
}

var lines = sync.Pool{New: func() any { return new([]byte) }}

// Record writes an event before it returns. As in Apache, no call fails for want of that.
func (l *Log) Record(call *hadooprpc.Call, e Event) {
	if slices.Contains(l.settings.Omit, e.Cmd) {
		return
	}
	line := lines.Get().(*[]byte)
	defer lines.Put(line)
	*line = l.format((*line)[:0], call, e)

	l.mu.Lock()
	defer l.mu.Unlock()
	switch _, err := l.out.Write(*line); {
	case err != nil:
		if l.lost++; l.lost == 1 {
			l.faults.WithError(err).Error("cannot write the audit log; calls go unrecorded")
		}
	case l.lost > 0:
		l.faults.WithField("unrecorded", l.lost).Warn("the audit log is being written again")
		l.lost = 0
	}
}

// format starts the line as Hadoop's log4j.properties does.
func (l *Log) format(line []byte, call *hadooprpc.Call, e Event) []byte {
	line = l.now().AppendFormat(line, "2006-01-02 15:04:05,000")
	line = strconv.AppendBool(append(line, " INFO FSNamesystem.audit: allowed="...), e.Allowed)
	line = append(append(line, "\tugi="...), describe(call)...)
	line = security.IPOf(call.RemoteAddr).AppendTo(append(line, "\tip=/"...))
	line = appendText(append(line, "\tcmd="...), e.Cmd)
	line = appendText(append(line, "\tsrc="...), e.Src)
	line = appendText(append(line, "\tdst="...), e.Dst)
	if line = appendText(append(line, "\tperm="...), e.Owner); e.Owner != "" {
		line = appendEscaped(append(line, ':'), e.Group)
		line = append(append(line, ':'), access.ModeText(e.Mode)...)
	}
	if l.settings.TrackTokens {
		line = appendText(append(line, "\ttrackingId="...), trackingID(call))
	}
	line = appendText(append(line, "\tproto="...), cmp.Or(call.Via, "rpc"))
	line = l.contexts.Load().append(line, call)
	return append(line, '\n')
}

func (c Contexts) append(line []byte, call *hadooprpc.Call) []byte {
	text := call.CallerContext
	if tcp, ok := call.RemoteAddr.(*net.TCPAddr); ok && c.WithPort && !strings.Contains(text, "clientPort") {
		if text != "" {
			text += c.Separator
		}
		text += "clientPort:" + strconv.Itoa(tcp.Port)
	}
	if text == "" || c.MaxText == 0 {
		return line
	}
	line = appendEscaped(append(line, "\tcallerContext="...), text[:min(len(text), c.MaxText)])
	if n := len(call.CallerSignature); n > 0 && n <= c.MaxSignature {
		line = appendEscaped(append(line, ':'), call.CallerSignature)
	}
	return line
}

// describe names a token's users as the token does, which may be by their principals.
func describe(call *hadooprpc.Call) string {
	user, realUser := call.User, call.RealUser
	if call.Auth == hadooprpc.AuthToken {
		if id, err := tokens.ParseDelegationID(call.TokenID); err == nil {
			if user = id.Owner; realUser != "" {
				realUser = id.RealUser
			}
		}
	}
	return security.Describe(&hadooprpc.Call{
		Auth: call.Auth, User: escapeName(user), RealUser: escapeName(realUser), Principal: escapeName(call.Principal),
	})
}

// trackingID is a digest of the token's identifier, which is no secret.
func trackingID(call *hadooprpc.Call) string {
	if call.Auth != hadooprpc.AuthToken {
		return ""
	}
	sum := md5.Sum(call.TokenID)
	return hex.EncodeToString(sum[:])
}

// Close ends the log, if there is one.
func (l *Log) Close() error {
	if l == nil {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.out.Close()
}
