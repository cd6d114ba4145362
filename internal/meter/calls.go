package meter

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"herdfs/hadooprpc"
)

const (
	// maxExceptions is how many kinds of a method's failures are told apart.
	maxExceptions = 24
	// OtherException stands for the rest.
	OtherException = "other"
)

// Calls meters the methods of an RPC server. The zero value is ready to use.
type Calls struct {
	mu      sync.Mutex
	methods []*Method
}

// A Method meters the calls of one method.
type Method struct {
	// Protocol is without its Java package.
	Protocol, Name string
	// Queued and Served are durations. Calls that were refused count only as failures.
	Queued, Served *Histogram

	// failures fill up from the start.
	failures [maxExceptions]atomic.Pointer[failures]
	others   atomic.Int64
}

type failures struct {
	class string
	count atomic.Int64
}

// Observe is a value for [hadooprpc.ServerOptions.Observe].
func (c *Calls) Observe(protocol, method string) func(queued, served time.Duration, err error) {
	m := &Method{Protocol: simpleName(protocol), Name: method, Queued: NewHistogram(Durations), Served: NewHistogram(Durations)}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.methods = append(c.methods, m)
	return m.record
}

// Methods returns every method, whether or not it has been called.
func (c *Calls) Methods() []*Method {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.methods)
}

func (m *Method) record(queued, served time.Duration, err error) {
	if err != nil {
		m.counterOf(err).Add(1)
	}
	if err == nil || served > 0 {
		m.Queued.Add(int64(queued))
		m.Served.Add(int64(served))
	}
}

func (m *Method) counterOf(err error) *atomic.Int64 {
	class := hadooprpc.IOException
	if exception, ok := errors.AsType[*hadooprpc.Error](err); ok {
		class = exception.Class
	}
	for i := range m.failures {
		slot := &m.failures[i]
		if slot.Load() == nil {
			slot.CompareAndSwap(nil, &failures{class: class})
		}
		if f := slot.Load(); f.class == class {
			return &f.count
		}
	}
	return &m.others
}

// Failures counts the calls that have failed, by the exception's name without its package.
func (m *Method) Failures() map[string]int64 {
	counts := map[string]int64{}
	for i := range m.failures {
		if f := m.failures[i].Load(); f != nil {
			counts[simpleName(f.class)] += f.count.Load()
		}
	}
	if others := m.others.Load(); others > 0 {
		counts[OtherException] = others
	}
	return counts
}

func simpleName(class string) string { return class[strings.LastIndexAny(class, ".$")+1:] }
