package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/host"
	"herdfs/internal/security"
	"herdfs/internal/text"
	"herdfs/internal/web"
)

const (
	// levelsAtOnce is how many servers are called together. A cluster may have thousands.
	levelsAtOnce = 64
	// maxLevelPage is far longer than a server's answer.
	maxLevelPage = 64 << 10
	// hadoopLogger is for Apache's datanodes, which have a level for each class.
	hadoopLogger = "org.apache.hadoop"
)

var effectiveLevel = regexp.MustCompile(regexp.QuoteMeta(web.EffectiveLevel) + `<b>([A-Z]+)</b>`)

// A LogLevel is that of one server.
type LogLevel struct {
	// Server is its RPC or transfer address, unless it was named by its HTTP address.
	Server string `json:"server"`
	// URL is empty if it has no HTTP port, and Level if it has failed.
	URL   string `json:"url"`
	Level string `json:"level"`
	Failure
}

// LogLevels are those of several servers.
type LogLevels []LogLevel

// NamenodeLogLevels returns the level of each live namenode's log, having set it unless level is
// empty. A level is named as by logging.LevelName. conf says how to make HTTP calls.
func (c *Client) NamenodeLogLevels(ctx context.Context, conf *config.Config, level string) (LogLevels, error) {
	resp := new(hdfspb.GetNamenodesResponse)
	if err := c.callIn(ctx, hdfspb.ClientProtocol, "getNamenodes", new(hdfspb.GetNamenodesRequest), resp); err != nil {
		return nil, err
	}
	urls := map[string]string{}
	for _, n := range resp.GetNamenodes() {
		urls[n.GetAddress()] = n.GetUrl()
	}
	return logLevels(ctx, conf, c.credentials, urls, level)
}

// DatanodeLogLevels is [Client.NamenodeLogLevels] for the live datanodes.
func (c *Client) DatanodeLogLevels(ctx context.Context, conf *config.Config, level string) (LogLevels, error) {
	req, resp := &hdfspb.GetDatanodeReportRequest{Type: hdfspb.DatanodeReportType_LIVE.Enum()}, new(hdfspb.GetDatanodeReportResponse)
	if err := c.callIn(ctx, hdfspb.ClientProtocol, "getDatanodeReport", req, resp); err != nil {
		return nil, err
	}
	urls := map[string]string{}
	for _, info := range resp.GetDi() {
		id := info.GetId()
		urls[net.JoinHostPort(id.GetIpAddr(), fmt.Sprint(id.GetXferPort()))] = urlOf(id)
	}
	return logLevels(ctx, conf, c.credentials, urls, level)
}

// urlOf has the datanode's name, which its certificate and its principal have too.
func urlOf(id *hdfspb.DatanodeID) string {
	scheme, port := "https://", id.GetInfoSecurePort()
	if port == 0 {
		scheme, port = "http://", id.GetInfoPort()
	}
	if port == 0 {
		return ""
	}
	return scheme + net.JoinHostPort(cmp.Or(id.GetHostName(), id.GetIpAddr()), fmt.Sprint(port))
}

// ServerLogLevel is [Client.NamenodeLogLevels] for the one server at a URL, or at the host:port
// of its HTTP. It needs no namenode.
func ServerLogLevel(ctx context.Context, conf *config.Config, server, level string) (LogLevels, error) {
	r := conf.Reader()
	scheme, addr, given := strings.Cut(strings.TrimSuffix(server, "/"), "://")
	if !given {
		if scheme, addr = "http", scheme; web.ReadPolicy(r).Secure {
			scheme = "https"
		}
	}
	u, err := url.Parse(scheme + "://" + addr)
	if err != nil || u.Host != addr || u.Hostname() == "" || u.Port() == "" || scheme != "http" && scheme != "https" {
		return nil, fmt.Errorf("server %q: want host:port, http://host:port or https://host:port", server)
	}
	credentials, err := security.ReadClient(r, "", nil)
	if err != nil {
		return nil, err
	}
	return logLevels(ctx, conf, credentials, map[string]string{addr: u.String()}, level)
}

// logLevels takes each server's URL.
func logLevels(ctx context.Context, conf *config.Config, credentials *security.Client, urls map[string]string, level string) (LogLevels, error) {
	client, err := web.NewClient(conf.Reader(), credentials, host.Host{})
	if err != nil {
		return nil, err
	}
	turns := make(chan struct{}, levelsAtOnce)
	return together(slices.Sorted(maps.Keys(urls)), func(server string) LogLevel {
		turns <- struct{}{}
		defer func() { <-turns }()
		effective, err := askLevel(ctx, client, urls[server], level)
		return LogLevel{server, urls[server], effective, failureOf(err)}
	}), nil
}

func askLevel(ctx context.Context, client *web.Client, base, level string) (string, error) {
	if base == "" {
		return "", errors.New("it has no HTTP port")
	}
	query := url.Values{"log": {hadoopLogger}}
	if level != "" {
		query.Set("level", strings.ToUpper(level))
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	resp, err := client.Do(ctx, http.MethodGet, base+web.LogLevelPath+"?"+query.Encode())
	if refused, ok := errors.AsType[*hadooprpc.Error](err); ok {
		return "", refusalError(refused.Message)
	}
	if err != nil {
		return "", err
	}
	defer func() { _ = resp.Body.Close() }() // It has only been read.
	page, err := io.ReadAll(io.LimitReader(resp.Body, maxLevelPage))
	if err != nil {
		return "", err
	}
	found := effectiveLevel.FindSubmatch(page)
	if found == nil {
		return "", fmt.Errorf("%s is not the HTTP port of a namenode or a datanode", base)
	}
	effective := strings.ToLower(string(found[1]))
	if level != "" && effective != level {
		return "", fmt.Errorf("its level is still %s", effective)
	}
	return effective, nil
}

// Err names the servers that have failed.
func (all LogLevels) Err() error {
	return joinErrors(all, func(l LogLevel) error { return l.of(l.Server) })
}

func (all LogLevels) String() string {
	rows := make([][]string, len(all))
	for i, l := range all {
		rows[i] = []string{l.Server, orDash(l.URL), cmp.Or(l.Level, "unknown")}
	}
	return text.Table([]string{"SERVER", "URL", "LEVEL"}, rows)
}
