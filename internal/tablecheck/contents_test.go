package tablecheck

import (
	"slices"
	"strings"
	"testing"

	"herdfs/internal/transfer"
	"herdfs/ndbschema"
)

// storeBlock closes the file of the sound tables, and puts its block in the store.
func storeBlock(t *tables) {
	const data = "bytes"
	file, b := t.inodes[2], t.blocks[0]
	file.Open, file.Reserved, t.leases = false, 0, nil
	t.quotas[0].Below = ndbschema.Usage{Amounts: ndbschema.Amounts{Names: 1, Space: 15}, First: 5, Rest: 10}
	b.Committed, b.Tier = true, ndbschema.OnDisk
	t.contents = []*ndbschema.Content{{BlockID: blockID, Stamp: b.Stamp, Length: b.Length, CRC: int64(transfer.CRC([]byte(data)))}}
	t.pages = []*ndbschema.ContentPage{{PageKey: ndbschema.PageKey{BlockID: blockID}, Data: data}}
	t.tallies = []*ndbschema.ContentTally{{Disk: ndbschema.Tally{Blocks: 1, Bytes: ndbschema.PageSize}}}
}

func TestDamageToContentsIsFound(t *testing.T) {
	if faults, err := Check(t.Context(), stored(t, storeBlock)); len(faults) > 0 || err != nil {
		t.Errorf("with no damage: %q, %v", faults, err)
	}
	for want, damage := range map[string]func(*tables){
		"contents: 70 has nothing":      func(t *tables) { t.contents = nil },
		"want nothing":                  func(t *tables) { t.blocks[0].Tier = ndbschema.OnDatanodes },
		"has {Stamp:10":                 func(t *tables) { t.contents[0].Stamp++ },
		"does not have its bytes":       func(t *tables) { t.pages[0].Data = "bites" },
		"{BlockID:70 Page:1} is out of": func(t *tables) { t.pages[0].Page++ },
		"content_tallies: the sum":      func(t *tables) { t.tallies[0].Disk.Bytes-- },
		"is being written or repaired":  func(t *tables) { t.blocks[0].Ailing = true },
		"and is not queued to leave":    func(t *tables) { t.inodes[2].BlockCount++ },
	} {
		faults, err := Check(t.Context(), stored(t, func(t *tables) { storeBlock(t); damage(t) }))
		if !slices.ContainsFunc(faults, func(fault string) bool { return strings.Contains(fault, want) }) {
			t.Errorf("got %q and %v, want a fault with %q", faults, err, want)
		}
	}
}
