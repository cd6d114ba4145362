package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// DefaultNameservice is the name for namenodes that have been given none.
const DefaultNameservice = "herdfs"

const (
	keyProxyProvider = "dfs.client.failover.proxy.provider"
	keyRandomOrder   = "dfs.client.failover.random.order"
	providerPackage  = "org.apache.hadoop.hdfs.server.namenode.ha."
)

// A ProxyProvider is the class by which a Java client chooses its namenode.
type ProxyProvider string

// The providers that come with Hadoop.
const (
	ConfiguredFailover ProxyProvider = "ConfiguredFailoverProxyProvider"
	RequestHedging     ProxyProvider = "RequestHedgingProxyProvider"
	ObserverRead       ProxyProvider = "ObserverReadProxyProvider"
)

// HasProxyProvider reports whether Java's clients can take a nameservice for the authority of a URL.
func (r *Reader) HasProxyProvider(nameservice string) bool {
	return r.Has(keyProxyProvider + "." + nameservice)
}

// ParseProxyProvider reads a provider's short name, or that of its class.
func ParseProxyProvider(name string) (ProxyProvider, error) {
	switch strings.TrimPrefix(name, providerPackage) {
	case "failover", string(ConfiguredFailover):
		return ConfiguredFailover, nil
	case "hedging", string(RequestHedging):
		return RequestHedging, nil
	case "observer", string(ObserverRead):
		return ObserverRead, nil
	}
	return "", fmt.Errorf("proxy provider %q: want failover, hedging or observer", name)
}

// Java takes a nameservice from the host of a URL, and finds no host in a name
// of any other form.
var nameserviceName = regexp.MustCompile(`(?i)^(([a-z\d]+(-+[a-z\d]+)*\.)+[a-z]|[a-z\d])(-*[a-z\d])*$`)

// NewNameservice checks a name and addresses that clients are to be given. An
// address may leave out its port.
func NewNameservice(id string, addrs []string) (Nameservice, error) {
	n := Nameservice{ID: id}
	if !nameserviceName.MatchString(id) {
		return n, fmt.Errorf("nameservice %q: want the form of a host name, with only letters, digits, hyphens and dots", id)
	}
	if len(addrs) == 0 {
		return n, fmt.Errorf("nameservice %q has no namenodes", id)
	}
	for _, written := range addrs {
		addr, err := parseAddr(trim(written), defaultNamenodePort)
		switch host, port, _ := net.SplitHostPort(addr); {
		case err != nil:
		case port == "0" || net.ParseIP(host).IsUnspecified():
			err = errors.New("want an address that clients can call")
		case slices.Contains(n.Addrs, addr):
			err = errors.New("listed twice")
		}
		if err != nil {
			return n, fmt.Errorf("namenode %q: %w", written, err)
		}
		n.Addrs = append(n.Addrs, addr)
	}
	return n, nil
}

// ClientNameservice returns the configured nameservice of a name, with the
// addresses for clients. An empty name means the only one, or else that of
// fs.defaultFS. If none is configured, the sole namenode goes by the name.
func (r *Reader) ClientNameservice(id string) (Nameservice, error) {
	all, own := r.Strings(keyNameservices), r.internalNameservices()
	if id == "" && len(own) == 1 {
		id = own[0]
	} else if id == "" {
		id = r.DefaultAuthority()
	}
	configured := id
	if len(all) == 0 {
		id, configured = cmp.Or(id, DefaultNameservice), ""
	} else if !slices.Contains(all, id) {
		r.Fail(keyNameservices, fmt.Errorf("%q is not listed; choose one of %s", id, strings.Join(all, ", ")))
	}
	var addrs []string
	for _, member := range r.members(configured) {
		addrs = append(addrs, r.advertisedRPC(member))
	}
	if r.err != nil {
		return Nameservice{}, r.err
	}
	return NewNameservice(id, addrs)
}

// Settings returns the settings that list n's namenodes, as nn1, nn2 and so on.
func (n Nameservice) Settings() map[string]string {
	settings := map[string]string{keyNameservices: n.ID}
	names := make([]string, len(n.Addrs))
	for i, addr := range n.Addrs {
		names[i] = namenodeName(i)
		settings[namenodeID{n.ID, names[i]}.key(keyRPCAddr)] = addr
	}
	settings[namenodeID{nameservice: n.ID}.key(keyNamenodeIDs)] = strings.Join(names, ",")
	return settings
}

// Key returns the form of base for the ith of the namenodes that [Nameservice.Settings] lists.
func (n Nameservice) Key(base string, i int) string {
	return namenodeID{n.ID, namenodeName(i)}.key(base)
}

func namenodeName(i int) string { return "nn" + strconv.Itoa(i+1) }

// DatanodeSettings returns overrides that send a datanode to n's addresses and no
// others, even if its files describe another nameservice of the same name.
func (n Nameservice) DatanodeSettings() map[string]string {
	settings := n.Settings()
	settings[keyInternalNameservices] = n.ID
	settings[keyServiceAddr], settings[namenodeID{nameservice: n.ID}.key(keyServiceAddr)] = "", ""
	for i := range n.Addrs {
		settings[namenodeID{n.ID, namenodeName(i)}.key(keyServiceAddr)] = ""
	}
	return settings
}

// ClientSettings returns all that a client needs to use n as its default file
// system. They work from core-site.xml alone: Java reads hdfs-default.xml after
// that file, but finds no value there for any of these keys.
func (n Nameservice) ClientSettings(provider ProxyProvider) map[string]string {
	whole, settings := namenodeID{nameservice: n.ID}, n.Settings()
	settings[keyDefaultFS] = "hdfs://" + n.ID
	settings[whole.key(keyProxyProvider)] = providerPackage + string(provider)
	// Otherwise every client of Hadoop 3.3 begins at the first namenode.
	settings[whole.key(keyRandomOrder)] = "true"
	return settings
}

// RandomOrder reports whether a client is to try a nameservice's namenodes in a
// random order, and not as they are listed.
func (r *Reader) RandomOrder(nameservice string) bool {
	return r.Bool(r.specific(namenodeID{nameservice: nameservice}, keyRandomOrder), true)
}
