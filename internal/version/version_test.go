package version

import (
	"runtime/debug"
	"strings"
	"testing"
)

func TestABuildNamesItsCommit(t *testing.T) {
	build := func(module, release, modified string) *debug.BuildInfo {
		return &debug.BuildInfo{Main: debug.Module{Path: module, Version: release}, Settings: []debug.BuildSetting{
			{Key: "vcs.revision", Value: "0123abc"}, {Key: "vcs.time", Value: "2026-05-04T03:02:01Z"}, {Key: "vcs.modified", Value: modified},
		}}
	}
	for want, from := range map[string]*debug.BuildInfo{
		"HerdFS v1.2.0, commit 0123abc, go":              build("herdfs", "v1.2.0", "false"),
		"HerdFS v1.2.0, commit 0123abc with changes, go": build("herdfs", "v1.2.0+dirty", "true"),
		"HerdFS devel, commit 0123abc, go":               build("herdfs", "(devel)", "false"),
		"HerdFS devel, commit unknown, go":               build("example.com/app", "v9.0.0", "true"),
		"HerdFS devel, commit unknown":                   nil,
	} {
		if got := of(from).String(); !strings.HasPrefix(got, want) {
			t.Errorf("got %q, want it to start %q", got, want)
		}
	}
	if got := of(build("herdfs", "v1.2.0", "false")).Time; got.Unix() != 1777863721 {
		t.Errorf("the commit's time is %v", got)
	}
}
