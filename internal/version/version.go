// Package version says which source a binary was built from.
package version

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"time"
)

// Info describes a build. Go records it when it builds in a git checkout.
type Info struct {
	// Release is the commit's tag, such as v1.2.0, or else Go's pseudo-version. It is
	// "devel" if the commit is not known.
	Release string `json:"release"`
	// Commit is the whole hash, or empty if it is not known. Time is when it was made.
	Commit string    `json:"commit"`
	Time   time.Time `json:"time,omitzero"`
	// Modified says that the checkout differed from the commit.
	Modified bool   `json:"modified"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

// Read describes this binary.
func Read() Info { return read() }

var read = sync.OnceValue(func() Info {
	build, _ := debug.ReadBuildInfo()
	return of(build)
})

func of(build *debug.BuildInfo) Info {
	info := Info{Release: "devel", Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	// In a user's program that embeds a cluster, the commit would be the user's.
	if build == nil || build.Main.Path != "herdfs" {
		return info
	}
	if release := strings.TrimSuffix(build.Main.Version, "+dirty"); release != "(devel)" {
		info.Release = cmp.Or(release, info.Release)
	}
	for _, s := range build.Settings {
		switch s.Key {
		case "vcs.revision":
			info.Commit = s.Value
		case "vcs.time":
			info.Time, _ = time.Parse(time.RFC3339, s.Value)
		case "vcs.modified":
			info.Modified = s.Value == "true"
		}
	}
	return info
}

// String returns one line for people.
func (i Info) String() string {
	source := "commit " + cmp.Or(i.Commit, "unknown")
	if i.Modified {
		source += " with changes"
	}
	return fmt.Sprintf("HerdFS %s, %s, %s %s", i.Release, source, i.Go, i.Platform)
}
