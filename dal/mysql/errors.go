package mysql

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"regexp"
	"slices"

	gomysql "github.com/go-sql-driver/mysql"

	"herdfs/dal"
)

// The server's error codes.
const (
	codeDiskFull         = 1021
	codeDuplicateKey     = 1022
	codeEngineError      = 1030
	codeNotFound         = 1032
	codeTooManyConns     = 1040
	codeNoDatabase       = 1049
	codeTableExists      = 1050
	codeShuttingDown     = 1053
	codeColumnExists     = 1060
	codeDuplicateEntry   = 1062
	codeTableFull        = 1114
	codeTableDenied      = 1142
	codeNoTable          = 1146
	codeDuringCommit     = 1180
	codeUserConns        = 1203
	codeLockTimeout      = 1205
	codeDeadlock         = 1213
	codeUserLimit        = 1226
	codeNeedsPrivilege   = 1227
	codeNDBError         = 1296 // not temporary: above all, the data nodes are out of reach
	codeNDBTemporary     = 1297
	codeInterrupted      = 1317
	codeViewDenied       = 1356
	codeTableChanged     = 1412
	codeCreateFailed     = 1528
	codeUndoFull         = 3019
	codeSessionKilled    = 3169
	codeNoTablespace     = 3510
	codeIdleDisconnected = 4031
)

// engineCode finds the storage engine's own code in a message that passes it on.
var engineCode = regexp.MustCompile(`^Got (?:temporary )?error (\d+)`)

// isFull reports whether a write was refused for lack of room. The server has
// codes for that, but gives the engine's when the refusal comes at COMMIT.
func isFull(err *gomysql.MySQLError) bool {
	if err.Number == codeDiskFull || err.Number == codeTableFull || err.Number == codeUndoFull {
		return true
	}
	match := engineCode.FindStringSubmatch(err.Message)
	return match != nil && slices.Contains(fullCodes, match[1])
}

var fullCodes = []string{
	"28", "135", "136", // of any engine: no room on the disk, for rows, for an index
	"625", "633", "827", "889", "902", // of NDB: no DataMemory, or a partition at its limit
	"921", // of NDB: no memory for the copy of a row that a write makes
}

// isCrowded reports whether a login was refused for a limit on connections.
func isCrowded(err error) bool { return hasCode(err, codeTooManyConns, codeUserConns, codeUserLimit) }

// hasCode reports whether err is the server's, with one of the codes.
func hasCode(err error, codes ...uint16) bool {
	server, ok := errors.AsType[*gomysql.MySQLError](err)
	return ok && slices.Contains(codes, server.Number)
}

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
	case errors.Is(err, dal.ErrBulkFull):
		return verdict{kind: dal.ErrBulkFull}
	case ok && isFull(server):
		return verdict{kind: dal.ErrFull}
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
	if errors.Is(err, dal.ErrBulkFull) {
		return err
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
