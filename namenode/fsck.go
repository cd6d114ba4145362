package namenode

import (
	"cmp"
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/failover"
	"herdfs/internal/fsck"
	"herdfs/internal/hdfspb"
	"herdfs/internal/security"
	"herdfs/internal/web"
)

const (
	// fsckSilence is well under the minute after which the stock tool gives up.
	fsckSilence = 15 * time.Second
	// A call that meets overload is made again, for a minute.
	fsckTries, fsckPause = 120, 500 * time.Millisecond
)

// serveFsck answers `hdfs fsck`, whose exit code is read from the last line.
func (n *Node) serveFsck(w http.ResponseWriter, r *http.Request, call *hadooprpc.Call) {
	opts := fsckOptions(r)
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	if opts.ListCorrupt && cmp.Or(web.Param(r, "startblockafter"), "0") != "0" {
		_, _ = io.WriteString(w, fsck.NoMoreCorrupt(opts.Path))
		return
	}
	via := *call
	via.Via = "fsck"
	ip, _, _ := net.SplitHostPort(call.RemoteAddr.String())
	checker := &fsck.Checker{
		Call: n.patiently(&via), User: security.Describe(call), From: "/" + ip, Now: n.env.host.Now,
		Dial: n.env.host.Dial, Handshake: n.env.settings.SmallFiles.Handshake,
	}
	out := startTrickle(w)
	defer out.stop()
	_, err := checker.Run(r.Context(), opts, out)
	if err == nil || r.Context().Err() != nil {
		return
	}
	n.env.log.WithError(err).WithField("path", opts.Path).WithField("user", call.User).Warn("fsck has failed")
	// The tool knows of no failure of a listing but this one, and would ask again for ever.
	if opts.ListCorrupt && !strings.Contains(err.Error(), "Access denied for user") {
		panic(http.ErrAbortHandler)
	}
}

// fsckOptions reads a query as Apache does: a switch is on if it is there at all.
func fsckOptions(r *http.Request) fsck.Options {
	has := r.URL.Query().Has
	opts := fsck.Options{
		Path: cmp.Or(web.Param(r, "path"), "/"), BlockIDs: strings.Fields(web.Param(r, "blockId")), ListCorrupt: has("listcorruptfileblocks"),
		Files: has("files"), Blocks: has("blocks"), Locations: has("locations"), Racks: has("racks"),
		ReplicaDetails: has("replicadetails"), UpgradeDomains: has("upgradedomains"), OpenForWrite: has("openforwrite"),
		StoragePolicies: has("storagepolicies"), Maintenance: has("maintenance"), ShowProgress: has("showprogress"),
		Move: has("move"), Delete: has("delete"), Replicate: has("replicate"),
	}
	if has("blockId") && len(opts.BlockIDs) == 0 {
		opts.BlockIDs = []string{""}
	}
	if has("tables") {
		opts.Tables = new(web.Param(r, "tables") != "0")
	}
	return opts
}

// patiently returns how to call this namenode for a caller who cannot be told to try again.
func (n *Node) patiently(call *hadooprpc.Call) func(context.Context, string, proto.Message, proto.Message) error {
	return func(ctx context.Context, method string, req, resp proto.Message) error {
		for tries := 1; ; tries++ {
			err := n.server.Invoke(ctx, call, hdfspb.ClientProtocol, method, req, resp)
			if tries == fsckTries || !failover.IsRemote(err, hadooprpc.RetriableException) {
				return err
			}
			select {
			case <-time.After(fsckPause):
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
}

// A trickle sends each write at once, and an empty line whenever nothing has been written for a while.
type trickle struct {
	mu    sync.Mutex
	w     http.ResponseWriter // nil once it has stopped
	timer *time.Timer
}

func startTrickle(w http.ResponseWriter) *trickle {
	t := &trickle{w: w}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.timer = time.AfterFunc(fsckSilence, func() { _, _ = io.WriteString(t, "\n") })
	return t
}

func (t *trickle) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.w == nil {
		return 0, net.ErrClosed
	}
	t.timer.Reset(fsckSilence)
	n, err := t.w.Write(p)
	return n, cmp.Or(err, http.NewResponseController(t.w).Flush())
}

func (t *trickle) stop() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.w = nil
	t.timer.Stop()
}
