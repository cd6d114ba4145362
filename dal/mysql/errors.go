package mysql

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"

	gomysql "github.com/go-sql-driver/mysql"

	"herdfs/dal"
)

// The server's error codes.
const (
	codeDuplicateKey     = 1022
	codeEngineError      = 1030
	codeNotFound         = 1032
	codeNoDatabase       = 1049
	codeShuttingDown     = 1053
	codeDuplicateEntry   = 1062
	codeNoTable          = 1146
	codeDuringCommit     = 1180
	codeLockTimeout      = 1205
	codeDeadlock         = 1213
	codeNDBError         = 1296 // not temporary: above all, the data nodes are out of reach
	codeNDBTemporary     = 1297
	codeInterrupted      = 1317
	codeTableChanged     = 1412
	codeSessionKilled    = 3169
	codeIdleDisconnected = 4031
)

// A verdict is what an error of the driver's means.
type verdict struct {
	// kind is the error of package dal, or nil if a retry would not help.
	kind error
	// doubtful says that, met during a commit, it does not rule the commit out.
	doubtful bool
}

func judge(ctx context.Context, err error) verdict {
	server, ok := errors.AsType[*gomysql.MySQLError](err)
	switch {
	case ok:
		return judgeCode(server.Number)
	case errors.Is(err, dal.ErrCorrupt), errors.Is(err, gomysql.ErrPktTooLarge):
		return verdict{}
	case errors.Is(err, driver.ErrBadConn): // the driver's word that it sent nothing
		return verdict{kind: dal.ErrUnavailable}
	case ctx.Err() != nil:
		return verdict{kind: ctx.Err(), doubtful: true}
	default:
		return verdict{kind: dal.ErrUnavailable, doubtful: true}
	}
}

func judgeCode(code uint16) verdict {
	switch code {
	case codeDuplicateKey, codeDuplicateEntry:
		return verdict{kind: dal.ErrDuplicate}
	case codeNoDatabase, codeNoTable:
		return verdict{kind: dal.ErrNoTable}
	case codeLockTimeout, codeDeadlock, codeTableChanged:
		return verdict{kind: dal.ErrConflict}
	case codeNDBTemporary, codeInterrupted, codeNotFound:
		return verdict{kind: dal.ErrConflict, doubtful: true}
	case codeNDBError, codeEngineError, codeDuringCommit, codeShuttingDown, codeSessionKilled, codeIdleDisconnected:
		return verdict{kind: dal.ErrUnavailable, doubtful: true}
	default:
		return verdict{}
	}
}

// classify translates the error of a call that commits no writes.
func classify(ctx context.Context, err error) error {
	if errors.Is(err, gomysql.ErrPktTooLarge) { // whose advice is for programmers
		return errors.New("mysql: the request is larger than the server's max_allowed_packet")
	}
	kind := judge(ctx, err).kind
	if kind == nil || errors.Is(err, kind) {
		return fmt.Errorf("mysql: %w", err)
	}
	return fmt.Errorf("%w: %w", kind, err)
}

// classifyCommit translates the error of a packet that ends in COMMIT.
func classifyCommit(ctx context.Context, err error) error {
	if judge(ctx, err).doubtful {
		return fmt.Errorf("%w: %w", dal.ErrCommitUnknown, err)
	}
	return classify(ctx, err)
}
