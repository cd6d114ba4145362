package devcluster

import (
	"strings"
	"testing"
)

func TestFurtherNamenodesTakeTheNextPorts(t *testing.T) {
	for port, want := range map[string]string{
		"8020":  "[::1]:8020 [::1]:8021 [::1]:8022",
		"65533": "[::1]:65533 [::1]:65534 [::1]:65535",
		"0":     "[::1]:0 [::1]:0 [::1]:0",
	} {
		if got, err := consecutiveAddrs("::1", port, 3); err != nil || strings.Join(got, " ") != want {
			t.Errorf("from port %s: got %v, %v; want %s", port, got, err, want)
		}
	}
}
