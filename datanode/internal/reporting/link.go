package reporting

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
)

const (
	callTimeout = time.Minute
	// A namenode may work through millions of replicas before it answers.
	fullReportTimeout = 10 * time.Minute
)

// finalExceptions are those by which a namenode turns a datanode away for good.
var finalExceptions = []string{
	"org.apache.hadoop.hdfs.protocol.UnregisteredNodeException",
	"org.apache.hadoop.hdfs.server.protocol.DisallowedDatanodeException",
	"org.apache.hadoop.hdfs.server.common.IncorrectVersionException",
}

// finalError marks a failure that trying again cannot cure.
type finalError struct{ error }

func (e finalError) Unwrap() error { return e.error }

// link is a connection to a namenode, made when it is needed.
type link struct {
	addr   string
	opts   *Options
	client *hadooprpc.Client
}

func (l *link) call(ctx context.Context, timeout time.Duration, method string, req, resp proto.Message) (err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if l.client == nil {
		l.client, err = hadooprpc.Dial(ctx, l.addr,
			hadooprpc.ClientOptions{User: l.opts.User, Protocol: hdfspb.DatanodeProtocol, Dial: l.opts.Host.Dial})
		if err != nil {
			return err
		}
	}
	if err = l.client.Call(ctx, method, req, resp); err == nil {
		return nil
	}
	err = fmt.Errorf("%s: %w", method, err)
	remote, ok := errors.AsType[*hadooprpc.Error](err)
	if !ok {
		l.close() // after a timeout the connection may be dead without knowing it
	} else if slices.Contains(finalExceptions, remote.Class) {
		return finalError{err}
	}
	return err
}

func (l *link) close() {
	if l.client != nil {
		l.client.Close()
		l.client = nil
	}
}
