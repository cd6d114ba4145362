package carry

import (
	"slices"
	"strings"

	"herdfs/internal/config"
)

const keyProvided = "dfs.namenode.provided.enabled"

// clientPrefixes begin the keys of programs that stay as they are, whichever servers they call.
var clientPrefixes = []string{
	"dfs.client", "dfs.domain.socket.disable.", "dfs.balancer.", "dfs.mover.", "ipc.client.", "fs.", "io.", "mapred", "yarn.", "herdfs.",
}

func (c *checker) settings(conf *config.Config, opts Options) {
	survey := conf.Survey()
	survey.Try(func(conf *config.Config) {
		if conf.Reader().Bool(keyProvided, false) {
			c.flag(providedStorage, keyProvided)
		}
	})
	if opts.Namenode == nil {
		return
	}
	refused := map[string]bool{}
	for _, fault := range survey.TryNamenodes(opts.Namenode) {
		refused[fault.Error()] = true
		c.flag(refusedSettings, fault.Error())
	}
	if opts.Datanode == nil {
		return
	}
	for _, fault := range survey.Try(opts.Datanode) {
		if !refused[fault.Error()] {
			c.flag(datanodeSettings, fault.Error())
		}
	}
	for _, key := range survey.Unread() {
		if !slices.ContainsFunc(clientPrefixes, func(prefix string) bool { return strings.HasPrefix(key, prefix) }) {
			c.flag(ignoredSettings, key)
		}
	}
}
