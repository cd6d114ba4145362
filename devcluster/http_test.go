package devcluster_test

import (
	"net/http"
	"slices"
	"testing"

	"herdfs/devcluster"
	"herdfs/internal/config"
	"herdfs/internal/host"
	"herdfs/internal/web"
	"herdfs/internal/web/webtest"
)

func TestClientsAreToldTheHTTPAddresses(t *testing.T) {
	for scheme, settings := range map[string]map[string]string{"http://": nil, "https://": webtest.NewAuthority(t).Settings()} {
		c := start(t, devcluster.Options{Dir: t.TempDir(), Namenodes: 2, Datanodes: 1, Settings: settings})
		conf, err := config.Load(c.ConfDir(), nil)
		must(t, err)
		urls, err := web.NamenodeURLs(conf.Reader(), "")
		must(t, err)
		if want := []string{scheme + c.HTTPAddr(), scheme + c.HTTPAddrs()[1]}; !slices.Equal(urls, want) {
			t.Fatalf("the client's files name %v, want %v", urls, want)
		}
		client, err := web.NewClient(webtest.Reader(t, settings), nil, host.Host{})
		must(t, err)
		response, err := client.Do(t.Context(), http.MethodGet, urls[1]+"/webhdfs/v1/?op=LISTSTATUS")
		must(t, err)
		must(t, response.Body.Close())

		wantRefusal(t, devcluster.Options{Dir: t.TempDir(), HTTPAddr: c.HTTPAddr(), Settings: settings}, "address already in use")
	}
	wantRefusal(t, devcluster.Options{Dir: t.TempDir(), HTTPAddr: "9870"}, "want host:port")
}
