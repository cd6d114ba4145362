package main

import (
	"strings"
	"testing"
)

func TestConfigNDB(t *testing.T) {
	const twoZones = "config ndb --data a=a1 --data b=b1 --sql a=a9 --sql b=b9"
	printed := succeeds(t, herdfs(t, strings.Fields(twoZones+
		" --arbitrator c=c9 --management a=a8 --name prod --data-dir /ndb --data-memory 8G --set RedoBuffer=64M")...))
	for _, want := range []string{"Name=prod", "NoOfReplicas=2", "HostName=c9", "HostName=a8", "DataDir=/ndb", "DataMemory=8G", "RedoBuffer=64M"} {
		if !strings.Contains(printed, "\n"+want+"\n") {
			t.Errorf("%s is not in\n%s", want, printed)
		}
	}
	fails(t, herdfs(t, strings.Fields(twoZones+" --name prod")...), "two zones need an arbitrator")
	fails(t, herdfs(t, strings.Fields(twoZones+" --arbitrator c=c9")...), `"name" not set`)
}
