// Package retries makes a call take effect once, however often and wherever its
// client sends it. The answer is stored by the call's own transaction.
package retries

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"hash/fnv"
	"math"
	"strings"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

const clientIDBytes = 16

type callKey struct{}

// A Subject is what a call is about. Calls that differ in it are not the same, whatever their ids.
type Subject struct{ Method, User, Path string }

// WithCall returns a context that names the call being served. A client that gives
// no id of its own or of the call cannot be recognised again.
func WithCall(ctx context.Context, clientID []byte, number int32, subject Subject) context.Context {
	if len(clientID) != clientIDBytes || number < 0 {
		return ctx
	}
	return &callContext{ctx, [clientIDBytes]byte(clientID), number, subject}
}

// A callContext leaves the making of a key until it is needed, since most calls only read.
type callContext struct {
	context.Context
	client  [clientIDBytes]byte
	number  int32
	subject Subject
}

func (c *callContext) Value(key any) any {
	if key == (callKey{}) {
		return c
	}
	return c.Context.Value(key)
}

func (c *callContext) key() ndbschema.CallKey {
	return ndbschema.CallKey{
		ClientHigh: int64(binary.BigEndian.Uint64(c.client[:])),
		ClientLow:  int64(binary.BigEndian.Uint64(c.client[clientIDBytes/2:])),
		Number:     int64(c.number),
		Subject:    hash(c.subject.Method, c.subject.User, c.subject.Path),
	}
}

// ClientOf returns an id for an authenticated user's client, which no other user can arrive
// at. A subject alone would not keep users apart, since one can be chosen to have any hash.
func ClientOf(user string, clientID []byte) []byte {
	if len(clientID) != clientIDBytes {
		return nil
	}
	sum := sha256.Sum256(append(append(make([]byte, 0, 64), clientID...), user...))
	return sum[:clientIDBytes]
}

// hash is FNV-1a, with a zero byte after each word. All releases must agree on it.
func hash(words ...string) int64 {
	h := fnv.New64a()
	for _, word := range words {
		_, _ = h.Write([]byte(word))
		_, _ = h.Write([]byte{0})
	}
	return int64(h.Sum64())
}

// Known reports whether the call being served would be recognised if it came again.
func Known(ctx context.Context) bool { return ctx.Value(callKey{}) != nil }

// An Answer is all that a method needs, besides the request, to respond.
type Answer struct {
	Result int64
	Detail string
	// At is the time given to the [Once] that took effect.
	At time.Time
	// Recalled means that that was an earlier one.
	Recalled bool
}

// Once runs op, unless the call has been answered before, and returns the call's
// first answer. That holds for a refusal too, or else a twin that arrived late
// might do what its client has been told was not done. But one that is told to ask
// again has had no answer.
func Once(ctx context.Context, runner *dal.Runner, now time.Time, op func(*dal.Tx) (Answer, error)) (Answer, error) {
	served, known := ctx.Value(callKey{}).(*callContext)
	if !known {
		answer, err := dal.Update(ctx, runner, op)
		answer.At = now
		return answer, err
	}
	key := served.key()
	var call ndbschema.Call
	var answered bool
	err := runner.Update(ctx, func(tx *dal.Tx) (err error) {
		if answered, err = ndbschema.Calls.GetInto(tx, key, &call); answered || err != nil {
			return err
		}
		answer, err := op(tx)
		call = ndbschema.Call{CallKey: key, AnsweredAt: now.UnixMilli(), Result: answer.Result, Detail: answer.Detail}
		stored := &call
		if kind, refused := fault.KindOf(err); refused && kind != fault.Busy {
			tx.Discard()
			call.Refusal, call.Detail = string(kind), err.Error()
			stored = shortened(call)
		} else if err != nil {
			return err
		}
		stored.Receipt = tx.Receipt()
		ndbschema.Calls.Insert(tx, stored)
		return nil
	})
	if answered && err == nil {
		err = runner.Await(ctx, call.Receipt)
	}
	switch {
	case err != nil:
		return Answer{}, err
	case call.Refusal != "":
		return Answer{}, fault.Kind(call.Refusal).Errorf("%s", call.Detail)
	}
	return Answer{call.Result, call.Detail, time.UnixMilli(call.AnsweredAt), answered}, nil
}

// shortened cuts a refusal's message to fit its column.
func shortened(call ndbschema.Call) *ndbschema.Call {
	const ellipsis = "..."
	if len(call.Detail) > ndbschema.MaxDetail {
		call.Detail = strings.ToValidUTF8(call.Detail[:ndbschema.MaxDetail-len(ellipsis)], "") + ellipsis
	}
	return &call
}

// Sweep forgets the calls that were answered before cutoff, in one of several equal
// shares of the clients. Calls come in as fast as all namenodes can serve them, so
// each must sweep a share.
func Sweep(ctx context.Context, runner *dal.Runner, cutoff time.Time, share, shares int) error {
	first, last := bounds(share, shares)
	inShare := func(yield func(*ndbschema.Call, error) bool) {
		start := &ndbschema.CallKey{ClientHigh: first, ClientLow: math.MinInt64, Number: math.MinInt64}
		for call, err := range ndbschema.Calls.Above(ctx, runner, start) {
			if (err == nil && call.ClientHigh > last) || !yield(call, err) {
				return
			}
		}
	}
	return ndbschema.Calls.PruneAmong(ctx, runner, inShare, func(call *ndbschema.Call) bool { return call.AnsweredAt < cutoff.UnixMilli() })
}

// bounds cuts the range of int64 into shares, and returns the ends of one.
func bounds(share, shares int) (first, last int64) {
	width := math.MaxUint64 / uint64(shares)
	start := func(share int) int64 { return math.MinInt64 + int64(uint64(share)*width) }
	if share == shares-1 {
		return start(share), math.MaxInt64
	}
	return start(share), start(share+1) - 1
}
