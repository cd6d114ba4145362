package embedded

import (
	"fmt"
	"strings"
	"testing"

	"herdfs/dal"
)

func TestCacheIsBoundedAndKeepsHotKeys(t *testing.T) {
	const size, keys = 64 << 10, 20_000
	c := newCache[dal.Row](size, typicalRowBytes)
	c.put("hot", "row")
	for i := range keys {
		if _, ok := c.get("hot"); !ok {
			t.Fatalf("the hot key was evicted by cold key %d", i)
		}
		c.put(dal.Key(fmt.Sprint(i)), dal.Row(strings.Repeat("x", i%1200)))
	}

	held := 0
	for i := range keys {
		key := dal.Key(fmt.Sprint(i))
		if row, ok := c.get(key); ok {
			held += entrySize(key, row)
		}
	}
	if held > size || held < size/4 {
		t.Errorf("a cache of %d bytes holds %d", size, held)
	}
}
