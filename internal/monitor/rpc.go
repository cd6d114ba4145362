package monitor

import (
	"encoding/json"
	"strconv"
	"strings"

	"herdfs/hadooprpc"
	"herdfs/internal/fair"
	"herdfs/internal/jmx"
	"herdfs/internal/meter"
)

// RPC is a node's RPC server.
type RPC struct {
	Server *hadooprpc.Server
	Port   string
	Calls  *meter.Calls
	// Queue is nil if it has none.
	Queue *fair.Queue
}

// metrics leaves out the methods that have never been called, which are most.
func (r RPC) metrics(p Page) {
	queued := map[string]meter.Reading{}
	for _, m := range r.Calls.Methods() {
		queued[m.Protocol] = queued[m.Protocol].Plus(m.Queued.Read())
		if served := m.Served.Read(); served.Count > 0 {
			p.Histogram("rpc_duration_seconds", "How long calls have taken to serve.", served, "protocol", m.Protocol, "method", m.Name)
		}
		for exception, count := range m.Failures() {
			p.Counter("rpc_errors_total", "Calls that were answered with an exception.", count, "protocol", m.Protocol, "method", m.Name, "exception", exception)
		}
	}
	for protocol, waits := range queued {
		p.Histogram("rpc_queue_duration_seconds", "How long calls have waited to be served.", waits, "protocol", protocol)
	}
	p.Gauge("rpc_connections", "RPC connections that are open.", int64(r.Server.Connections()))
	if r.Queue != nil {
		stats := r.Queue.Stats()
		p.Gauge("rpc_calls_waiting", "Calls in the call queue.", int64(stats.Waiting))
		p.Gauge("rpc_calls_running", "Calls that have left the call queue, and are being served.", int64(stats.Running))
		p.Counter("rpc_refusals_total", "Calls that found the call queue full.", stats.Refused)
	}
}

type rpcActivity struct {
	jmx.Tags
	Port                                string    `json:"tag.port"`
	RPCQueueTimeNumOps                  int64     `json:"RpcQueueTimeNumOps"`
	RPCProcessingTimeNumOps             int64     `json:"RpcProcessingTimeNumOps"`
	RPCClientBackoff                    int64     `json:"RpcClientBackoff"`
	RPCQueueTimeAvgTime                 jmx.Float `json:"RpcQueueTimeAvgTime"`
	RPCProcessingTimeAvgTime            jmx.Float `json:"RpcProcessingTimeAvgTime"`
	NumOpenConnections, CallQueueLength int
}

func (m *monitor) rpcActivity() jmx.Bean {
	return jmx.Source(m.Service, "RpcActivityForPort"+m.RPC.Port, func() rpcActivity {
		var queued, served meter.Reading
		for _, method := range m.RPC.Calls.Methods() {
			queued, served = queued.Plus(method.Queued.Read()), served.Plus(method.Served.Read())
		}
		var stats fair.Stats
		if m.RPC.Queue != nil {
			stats = m.RPC.Queue.Stats()
		}
		return rpcActivity{
			Tags: m.tags("rpc"), Port: m.RPC.Port,
			RPCQueueTimeNumOps: queued.Count, RPCQueueTimeAvgTime: jmx.AvgTime(&m.means, "queued", queued),
			RPCProcessingTimeNumOps: served.Count, RPCProcessingTimeAvgTime: jmx.AvgTime(&m.means, "served", served),
			RPCClientBackoff: stats.Refused, NumOpenConnections: m.RPC.Server.Connections(), CallQueueLength: stats.Waiting,
		}
	})
}

// rpcDetails has two attributes for each method's name.
func (m *monitor) rpcDetails() jmx.Bean {
	return jmx.Source(m.Service, "RpcDetailedActivityForPort"+m.RPC.Port, func() map[string]json.Number {
		byName := map[string]meter.Reading{}
		for _, method := range m.RPC.Calls.Methods() {
			name := strings.ToUpper(method.Name[:1]) + method.Name[1:]
			byName[name] = byName[name].Plus(method.Served.Read())
		}
		attributes := map[string]json.Number{}
		for name, served := range byName {
			attributes[name+"NumOps"] = json.Number(strconv.FormatInt(served.Count, 10))
			attributes[name+"AvgTime"] = json.Number(jmx.AvgTime(&m.means, name, served).String())
		}
		return attributes
	})
}
