// Package monitor serves the routes by which a namenode or datanode is watched: health,
// readiness, Prometheus's metrics and Hadoop's beans. It adds the figures that both kinds
// of node have.
package monitor

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/sirupsen/logrus"

	"herdfs/hadooprpc"
	"herdfs/internal/blockserver"
	"herdfs/internal/jmx"
	"herdfs/internal/meter"
	"herdfs/internal/version"
	"herdfs/internal/web"
)

// maxScrapes is how many may be under way. Any more are refused.
const maxScrapes = 32

// A Node is what is watched.
type Node struct {
	Service  jmx.Service
	Hostname string
	Started  time.Time
	Log      logrus.FieldLogger
	RPC      RPC
	DataPort *blockserver.Server

	// Live returns why the node should be restarted, and Ready why it should be sent no work,
	// or nil. Neither may block, and anybody may read the reason.
	Live, Ready func() error
	// Metrics adds those of its kind of node, and Beans returns them.
	Metrics func(Page)
	Beans   func(context.Context) []jmx.Bean
}

// A monitor serves one node.
type monitor struct {
	Node
	means meter.Means
}

// Mount adds the routes.
func Mount(server *web.Server, node Node) {
	m := &monitor{Node: node}
	registry := prometheus.NewRegistry()
	registry.MustRegister(goCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collector(m.metrics))
	scrape := promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		ErrorLog: node.Log, ErrorHandling: promhttp.ContinueOnError, MaxRequestsInFlight: maxScrapes,
	})
	server.Handle("GET /health", web.Anyone, probe(node.Live))
	server.Handle("GET /ready", web.Anyone, probe(node.Ready))
	server.Handle("GET /metrics", web.Monitors, func(w http.ResponseWriter, r *http.Request, _ *hadooprpc.Call) { scrape.ServeHTTP(w, r) })
	server.Handle("GET /jmx", web.Monitors, func(w http.ResponseWriter, r *http.Request, _ *hadooprpc.Call) {
		jmx.Serve(w, r, append(node.Beans(r.Context()), m.rpcActivity(), m.rpcDetails(), m.jvmMetrics(), m.runtime()))
	})
}

func probe(check func() error) web.Handler {
	return func(w http.ResponseWriter, _ *http.Request, _ *hadooprpc.Call) {
		if err := check(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = fmt.Fprintln(w, "ok") // The client may have gone.
	}
}

func (m *monitor) metrics(p Page) {
	build := version.Read()
	p.Gauge("build_info", "Always 1, with the build in its labels.", 1, "version", build.Release, "revision", build.Commit, "goversion", build.Go)
	p.Flag("ready", "Whether /ready succeeds.", m.Ready() == nil)
	m.RPC.metrics(p)
	transferMetrics(p, m.DataPort)
	m.Metrics(p)
}

func transferMetrics(p Page, port *blockserver.Server) {
	p.Gauge("transfers_active", "Data transfers that are being served.", int64(port.Active()))
	p.Gauge("transfers_limit", "The most data transfers that are served at once.", int64(port.Limit()))
	for op, traffic := range port.Traffic() {
		label := []string{"op", op.String()}
		p.Histogram("transfer_duration_seconds", "How long data transfers have lasted.", traffic.Durations.Read(), label...)
		p.Counter("transfer_errors_total", "Data transfers that failed or were refused.", traffic.Failures.Load(), label...)
		p.Counter("transfer_sent_bytes_total", "Bytes sent to those who asked for data transfers, with checksums and framing.", traffic.Sent.Load(), label...)
		p.Counter("transfer_received_bytes_total", "Bytes received from those who asked for data transfers, with checksums and framing.", traffic.Received.Load(), label...)
	}
}

func (m *monitor) tags(context string) jmx.Tags {
	return jmx.Tags{Context: context, Hostname: m.Hostname}
}
