package storm

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// commits is a store that remembers what is written to it, for the log of a storm that fails.
type commits struct {
	dal.Store

	mu   sync.Mutex
	made []commit
}

type commit struct {
	at     time.Time
	writes []dal.Write
}

func (c *commits) Begin(ctx context.Context) (dal.Transaction, error) {
	txn, err := c.Store.Begin(ctx)
	if err != nil {
		return nil, err
	}
	return notedTransaction{txn, c}, nil
}

type notedTransaction struct {
	dal.Transaction
	commits *commits
}

func (t notedTransaction) Commit(ctx context.Context, writes []dal.Write) error {
	err := t.Transaction.Commit(ctx, writes)
	if c := t.commits; err == nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.made = append(c.made, commit{time.Now(), writes})
	}
	return err
}

// logTo logs each row, with the time of its commit. It leaves out those of every heartbeat.
func (c *commits) logTo(log *logrus.Logger) {
	layouts := map[byte]*dal.Layout{}
	for _, layout := range ndbschema.Layouts() {
		if layout.Name != markersTable && layout != ndbschema.Namenodes.Layout() {
			layouts[layout.ID] = layout
		}
	}
	for _, commit := range c.made {
		for _, w := range commit.writes {
			if layout := layouts[w.Key[0]]; layout != nil {
				log.WithTime(commit.at).Info("ROW ", describe(layout, w))
			}
		}
	}
}

func describe(layout *dal.Layout, w dal.Write) string {
	key := layout.Name + nonzero(layout.Key, layout.DecodeKey(nil, w.Key))
	if w.Action == dal.Delete {
		return key + " deleted"
	}
	values, err := layout.DecodeRow(nil, w.Row)
	if err != nil {
		return fmt.Sprint(key, ": ", err)
	}
	return key + ":" + nonzero(layout.Values, values)
}

func nonzero(columns []dal.Column, values []dal.Value) string {
	var text strings.Builder
	for i, v := range values {
		if v.Int != 0 {
			fmt.Fprintf(&text, " %s=%d", columns[i].Name, v.Int)
		} else if len(v.Bytes) > 0 {
			fmt.Fprintf(&text, " %s=%.24q", columns[i].Name, v.Bytes)
		}
	}
	return text.String()
}
