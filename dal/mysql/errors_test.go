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
