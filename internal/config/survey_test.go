package config

import (
	"fmt"
	"slices"
	"testing"
)

func TestSurvey(t *testing.T) {
	settings := map[string]string{
		"dfs.nameservices": "a,b", "dfs.ha.namenodes.a": "one,two",
		"size.a.one": "${variable}", "variable": "x", "size.a.two": "y", "size.b": "z", "flag": "maybe",
		"dfs.block.size": "1", "spare": "1", "blank": " ",
	}
	check := func(wantFaults []string) {
		t.Helper()
		conf, err := Load("", settings)
		if err != nil {
			t.Fatal(err)
		}
		survey := conf.Survey()
		var got []string
		for _, fault := range survey.TryNamenodes(func(conf *Config) {
			r := conf.Reader()
			r.Bool("flag", false)
			r.Int(r.Namenode().Key("size"), 0, 0, 1)
		}) {
			var key string
			_, _ = fmt.Sscanf(fault.Error(), overrideOrigin+": %s", &key)
			got = append(got, key)
		}
		if !slices.Equal(got, wantFaults) {
			t.Errorf("faults in %q, want %q", got, wantFaults)
		}
		if got, want := survey.Unread(), []string{"dfs.block.size", "spare"}; !slices.Equal(got, want) {
			t.Errorf("%q are unread, want %q", got, want)
		}
		if faults := survey.Try(func(conf *Config) { conf.Reader().String("dfs.blocksize", "") }); len(faults) > 0 || len(survey.Unread()) != 1 {
			t.Errorf("after another reader: %v, and %q are unread", faults, survey.Unread())
		}
	}
	check([]string{"flag:", "size.a.one:", "size.a.two:", "size.b:"})
	settings[keyNameserviceID] = "b"
	check([]string{"flag:", "size.b:"})
}
