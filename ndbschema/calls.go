package ndbschema

import "herdfs/dal"

// MaxDetail is the most bytes in [Call.Detail].
const MaxDetail = 2048

// A CallKey identifies a call across resends and namenodes: the two halves of its
// client's 16-byte id, and the number that the client gave it.
type CallKey struct {
	ClientHigh, ClientLow int64
	Number                int64
	// Subject is a hash of the method, user and path. Some clients draw their ids from
	// so few that two may meet.
	Subject int64
}

// A Call is the answer to a call that changes the namespace, or would have.
type Call struct {
	CallKey
	AnsweredAt int64
	// Refusal is the kind of the refusal, and Detail then its message. If it is
	// empty, Result and Detail mean what the method makes of them.
	Refusal string
	Result  int64
	Detail  string
	// Receipt is what a copy of the call waits for before it gives this answer.
	Receipt dal.Receipt
}

// Calls is the retry cache. It needs no guard: of two transactions that both find
// a call missing, the second fails on the duplicate key.
var Calls = dal.NewTable(dal.TableSpec[CallKey, Call]{
	ID:          21,
	Name:        "retry_cache",
	SeldomFound: true,
	KeyOf:       func(r *Call) *CallKey { return &r.CallKey },
	Key: func(k *CallKey, c *dal.Columns) {
		c.Int("client_high", &k.ClientHigh)
		c.Int("client_low", &k.ClientLow)
		c.Int("call_id", &k.Number)
		c.Int("subject", &k.Subject)
	},
	Values: func(r *Call, c *dal.Columns) {
		c.Int("answered_at", &r.AnsweredAt)
		c.Bytes("refusal", MaxText, &r.Refusal)
		c.Int("result", &r.Result)
		c.Bytes("detail", MaxDetail, &r.Detail)
		c.Bytes("receipt", dal.MaxReceipt, (*string)(&r.Receipt))
	},
})
