package mysql

import (
	"errors"
	"testing"

	gomysql "github.com/go-sql-driver/mysql"

	"herdfs/dal"
)

func TestErrorsOfACommit(t *testing.T) {
	for _, c := range []struct {
		code    uint16
		message string
		want    error
	}{
		{1114, "The table 'inodes' is full", dal.ErrFull},
		{1021, "Disk full (inodes); waiting for someone to free some space...", dal.ErrFull},
		{3019, "Undo Log error: No more space left over in undo tablespace for allocating UNDO log pages.", dal.ErrFull},
		{1030, "Got error 28 - 'No space left on device' from storage engine", dal.ErrFull},
		{1180, "Got error 135 - 'No more room in record file' during COMMIT", dal.ErrFull},
		{1296, "Got error 827 'Out of memory in Ndb Kernel, table data (increase DataMemory)' from NDBCLUSTER", dal.ErrFull},
		{1297, "Got temporary error 921 'Out of transaction memory in local data manager' from NDBCLUSTER", dal.ErrFull},
		{1296, "Got error 4009 'Cluster Failure' from NDBCLUSTER", dal.ErrCommitUnknown},
		{1297, "Got temporary error 286 'Node failure caused abort of transaction' from NDBCLUSTER", dal.ErrCommitUnknown},
		{1062, "Duplicate entry 'Got error 28' for key 'PRIMARY'", dal.ErrDuplicate},
	} {
		got := classifyCommit(t.Context(), &gomysql.MySQLError{Number: c.code, Message: c.message})
		if !errors.Is(got, c.want) {
			t.Errorf("got %v, want %v", got, c.want)
		}
	}
}

// These came out of a cluster under load whose nodes were killed or stopped.
func TestErrorsOfAFailingCluster(t *testing.T) {
	temporary := func(cause string) error {
		return &gomysql.MySQLError{Number: 1297, Message: "Got temporary error " + cause + " from NDBCLUSTER"}
	}
	const aborted = " 'Node failure caused abort of transaction'"
	for _, c := range []struct{ err, read, commit error }{
		{temporary("270 'Transaction aborted due to node shutdown'"), dal.ErrConflict, dal.ErrCommitUnknown},
		{temporary("286" + aborted), dal.ErrConflict, dal.ErrCommitUnknown},
		{temporary("499 'Scan take over error, restart scan transaction'"), dal.ErrConflict, dal.ErrCommitUnknown},
		{temporary("1204 'Temporary failure, distribution changed'"), dal.ErrConflict, dal.ErrCommitUnknown},
		{temporary("4010" + aborted), dal.ErrConflict, dal.ErrCommitUnknown},
		{temporary("4028" + aborted), dal.ErrConflict, dal.ErrCommitUnknown},
		{temporary("4031" + aborted), dal.ErrConflict, dal.ErrCommitUnknown},
		{&gomysql.MySQLError{Number: 1205, Message: "Lock wait timeout exceeded"}, dal.ErrConflict, dal.ErrConflict},
		{&gomysql.MySQLError{Number: 1296, Message: "Got error 4009 'Cluster Failure' from NDBCLUSTER"}, dal.ErrUnavailable, dal.ErrCommitUnknown},
		{&gomysql.MySQLError{Number: 1053, Message: "Server shutdown in progress"}, dal.ErrUnavailable, dal.ErrCommitUnknown},
		{gomysql.ErrInvalidConn, dal.ErrUnavailable, dal.ErrCommitUnknown},
	} {
		for got, want := range map[error]error{classify(t.Context(), c.err): c.read, classifyCommit(t.Context(), c.err): c.commit} {
			for _, kind := range []error{dal.ErrConflict, dal.ErrUnavailable, dal.ErrCommitUnknown, dal.ErrFull} {
				if errors.Is(got, kind) != errors.Is(want, kind) {
					t.Errorf("got %v, want %v alone", got, want)
				}
			}
		}
	}
}
