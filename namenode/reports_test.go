package namenode

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	logtest "github.com/sirupsen/logrus/hooks/test"

	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
	"herdfs/internal/ndbrules"
	"herdfs/internal/simnode"
	"herdfs/ndbschema"
)

// A reporter is a datanode that speaks the hash report's calls one by one.
type reporter struct {
	*simnode.Node
	t *testing.T
}

func newReporter(t *testing.T, nn *Node, uuid string) reporter {
	t.Helper()
	node, err := simnode.Register(t.Context(), nn.Addr(), uuid)
	must(t, err)
	t.Cleanup(node.Close)
	return reporter{node, t}
}

// ask returns a lease, or 0.
func (r reporter) ask() uint64 {
	r.t.Helper()
	resp, err := r.Heartbeat(r.t.Context(), true)
	must(r.t, err)
	return resp.GetFullBlockReportLeaseId()
}

func (r reporter) hashes(lease uint64, held ...blocklist.Replica) (wanted []uint32, void bool) {
	r.t.Helper()
	hashes := r.Scheme.NewHashes()
	for _, replica := range held {
		hashes.Add(replica)
	}
	wanted, void, err := r.SendHashes(r.t.Context(), lease, hashes.Pack())
	must(r.t, err)
	return wanted, void
}

func (r reporter) buckets(lease uint64, named []uint32, held ...blocklist.Replica) (void bool) {
	r.t.Helper()
	void, err := r.SendBuckets(r.t.Context(), lease, named, held)
	must(r.t, err)
	return void
}

// report makes a whole report, and returns the buckets that were wanted.
func (r reporter) report(held ...blocklist.Replica) []uint32 {
	r.t.Helper()
	lease := r.ask()
	wanted, void := r.hashes(lease, held...)
	if len(wanted) > 0 {
		void = r.buckets(lease, wanted, slices.DeleteFunc(slices.Clone(held), func(replica blocklist.Replica) bool {
			return !slices.Contains(wanted, uint32(r.Scheme.Bucket(replica.ID)))
		})...)
	}
	if void {
		r.t.Fatalf("lease %d is void", lease)
	}
	return wanted
}

var someReplica = blocklist.Replica{ID: 7042, Length: 9, Stamp: 1001}

func TestAHashReportCostsOnlyWhatDiffers(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		first := c.start(nil)
		r := newReporter(t, first, "dn1")
		if wanted := r.report(); len(wanted) != buckets.Default.Buckets {
			t.Errorf("a storage's first report is no full check: it costs %d buckets", len(wanted))
		}
		if wanted := r.report(someReplica); !slices.Equal(wanted, []uint32{42}) {
			t.Errorf("a new replica costs the buckets %v", wanted)
		}

		must(t, first.Close())
		second := c.start(nil)
		r = newReporter(t, second, "dn1")
		before := r.Traffic()
		if wanted := r.report(someReplica); len(wanted) > 0 || r.Traffic()-before > 25_000 {
			t.Errorf("a new owner costs the buckets %v, and %d bytes", wanted, r.Traffic()-before)
		}
		if storage, owner := rows(c, ndbschema.Storages)[0], rows(c, ndbschema.Ownerships)[0]; storage.ReportedIn != owner.Epoch {
			t.Errorf("the storage is %+v, and its owner %+v", storage, owner)
		}

		c.advance(24 * time.Hour)
		if wanted := newReporter(t, second, "dn1").report(someReplica); len(wanted) != buckets.Default.Buckets {
			t.Errorf("a report on the next day costs %d buckets", len(wanted))
		}
	})
}

func TestALateCallOfAReportChangesNothing(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		r := newReporter(t, c.start(nil), "dn1")
		r.report()
		for name, end := range map[string]func(lease uint64){
			"asks again":       func(uint64) { r.ask() },
			"repeats a hash":   func(lease uint64) { r.hashes(lease, someReplica) },
			"is slow to go on": func(uint64) { c.advance(6 * time.Minute) },
		} {
			lease := r.ask()
			wanted, _ := r.hashes(lease, someReplica)
			end(lease)
			if void := r.buckets(lease, wanted, someReplica); !void || len(rows(c, ndbschema.ReportedReplicas)) > 0 {
				t.Errorf("the lease outlives a datanode that %s", name)
			}
		}
	})
}

func TestMalformedHashReportsAreRefused(t *testing.T) {
	c := newCluster(t, ndbrules.New(1, ndbrules.Options{}))
	r := newReporter(t, c.start(nil), "dn1")
	inBuckets := func(named ...uint32) func(uint64) error {
		return func(lease uint64) error {
			r.hashes(lease)
			_, err := r.SendBuckets(t.Context(), lease, named, []blocklist.Replica{someReplica})
			return err
		}
	}
	for want, send := range map[string]func(lease uint64) error{
		"are not the hashes of 1000 buckets": func(lease uint64) error {
			_, _, err := r.SendHashes(t.Context(), lease, make([]byte, 19_999))
			return err
		},
		"this namespace has 1000 buckets by modulo, sha1, xor": func(lease uint64) (err error) {
			defer func(right *buckets.Scheme) { r.Scheme = right }(r.Scheme)
			r.Scheme, err = buckets.New(buckets.Spec{Buckets: 1000, Assignment: "modulo", Hash: "sha1", Combiner: "sum"})
			must(t, err)
			_, _, err = r.SendHashes(t.Context(), lease, r.Scheme.NewHashes().Pack())
			return err
		},
		"has no hashes of storage": func(lease uint64) error {
			_, err := r.SendBuckets(t.Context(), lease, []uint32{0}, nil)
			return err
		},
		"in none of the buckets": inBuckets(41, 5000),
		"out of order":           inBuckets(43, 42),
	} {
		if err := send(r.ask()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if stored := rows(c, ndbschema.ReportedReplicas); len(stored) > 0 {
		t.Errorf("%+v was stored", stored[0])
	}
}

func TestTheSchemeIsChosenAtFormatting(t *testing.T) {
	log, logged := logtest.NewNullLogger()
	opts := Options{Log: log, Store: lend(ndbrules.New(1, ndbrules.Options{})), Settings: map[string]string{
		"dfs.namenode.rpc-address":        "127.0.0.1:0",
		"herdfs.report.buckets":           "7",
		"herdfs.report.bucket.assignment": "scatter",
		"herdfs.report.bucket.hash":       "sha256",
		"herdfs.report.bucket.combiner":   "sum",
	}}
	bad := opts
	bad.Settings = maps.Clone(opts.Settings)
	bad.Settings["herdfs.report.bucket.hash"] = "md5"
	if err := Format(t.Context(), bad); err == nil || !strings.Contains(err.Error(), "herdfs.report.bucket.hash") {
		t.Errorf("an unknown hash: %v", err)
	}
	must(t, Format(t.Context(), opts))

	r := newReporter(t, (&cluster{t: t}).startWith(opts, map[string]string{"herdfs.report.buckets": "8"}), "dn1")
	if want := (buckets.Spec{Buckets: 7, Assignment: "scatter", Hash: "sha256", Combiner: "sum"}); r.Scheme.Spec() != want {
		t.Errorf("datanodes are told %v, want %v", r.Scheme.Spec(), want)
	}
	if r.report(someReplica); len(r.report(someReplica)) > 0 {
		t.Error("the second report is not clean")
	}
	if !slices.ContainsFunc(logged.AllEntries(), func(e *logrus.Entry) bool { return strings.Contains(e.Message, "keeps the bucket scheme") }) {
		t.Error("the other setting drew no warning")
	}
}

func TestALateReportBringsNoReplicaBack(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		c.session().Run(`
			register dn1
			register dn2
			write /f b1+5 replication=2
			report dn1 DELETED b1 call=process later=2
			report dn1 RECEIVED b1 length=5 call=process later=1 -> RetriableException
			locations /f -> length=5 b1@0+5:dn2 last=b1
			report dn1 RECEIVED b1 length=5 call=process later=3
			report dn1 RECEIVED b1 length=5 call=process later=3
			locations /f -> length=5 b1@0+5:dn1,dn2 last=b1
			report dn1 DELETED b1 call=restarted
			locations /f -> length=5 b1@0+5:dn2 last=b1
		`)
	})
}
