package embedded

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"herdfs/dal"
)

func numbered(i int) (dal.Key, dal.Row) {
	return dal.Key(fmt.Sprint(i)), dal.Row(strings.Repeat(string(rune('a'+i%26)), i%1200))
}

func TestCacheIsBoundedAndKeepsHotKeys(t *testing.T) {
	const size, keys = 64 << 10, 20_000
	c := newCache[dal.Row](size)
	c.put("hot", "row")
	first, _ := c.get("hot")
	for i := range keys {
		if _, ok := c.get("hot"); !ok {
			t.Fatalf("the hot key was evicted by cold key %d", i)
		}
		c.put(numbered(i))
	}
	if first != "row" {
		t.Errorf("a value that was handed out has become %q", first)
	}

	held := 0
	for i := range keys {
		key, want := numbered(i)
		b, tag := c.locate(key) // A get would push out other entries.
		if slot, _, row := c.find(b, tag, key); slot != nil {
			if held += len(key) + len(row); row != want {
				t.Errorf("key %d has the wrong row", i)
			}
		}
	}
	if held > size || held < size/4 {
		t.Errorf("a cache of %d bytes holds %d", size, held)
	}
}

func TestReadersMayFillTheCacheTogether(t *testing.T) {
	c := newCache[dal.Row](64 << 10)
	var readers sync.WaitGroup
	for reader := range 4 {
		readers.Go(func() {
			for i := range 20_000 {
				key, want := numbered(i * (reader + 1) % 500)
				if row, ok := c.get(key); !ok {
					c.put(key, want)
				} else if row != want {
					t.Errorf("key %s has the wrong row", key)
				}
			}
		})
	}
	readers.Wait()
}

func TestSmallRowsFillTheCache(t *testing.T) {
	const size, keys = 1 << 20, 50_000
	c, row := newCache[dal.Row](size), dal.Row(strings.Repeat("r", 52))
	key := func(i int) dal.Key { return dal.Key(fmt.Sprintf("%016d", i)) }
	for i := range keys {
		c.put(key(i), row)
	}
	held := 0
	for i := range keys {
		b, tag := c.locate(key(i))
		if slot, _, _ := c.find(b, tag, key(i)); slot != nil {
			held += len(key(i)) + len(row)
		}
	}
	if taken := len(c.index)*ways*8 + int(c.segmentBytes)*segments; taken > size || held < size*2/3 {
		t.Errorf("a cache of %d bytes takes %d and holds %d", size, taken, held)
	}
}
