package web

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/host"
	"herdfs/internal/security"
	"herdfs/internal/tokens"
)

// connectTimeout covers the TLS handshake too.
const connectTimeout = 20 * time.Second

// NamenodeURLs returns where the namenodes behind the authority of an hdfs:// URL serve HTTP,
// such as https://nn1:9871. An empty authority is that of fs.defaultFS.
func NamenodeURLs(r *config.Reader, authority string) ([]string, error) {
	scheme, key, port := "http://", KeyNamenodeHTTP, NamenodeHTTPPort
	if ReadPolicy(r).Secure {
		scheme, key, port = "https://", KeyNamenodeHTTPS, NamenodeHTTPSPort
	}
	urls, err := r.NamenodeAddrsAt(authority, key, port)
	for i := range urls {
		urls[i] = scheme + urls[i]
	}
	return urls, err
}

// AddClientAddrs adds to a client's file the HTTP addresses that r has for its namenodes.
func AddClientAddrs(file config.ClientFile, r *config.Reader) {
	file.AddAddrsAt(r, KeyNamenodeHTTP, NamenodeHTTPPort)
	file.AddAddrsAt(r, KeyNamenodeHTTPS, NamenodeHTTPSPort)
}

// A Client calls HerdFS's or Apache's servers as a user. It keeps no connection open, and is safe
// for concurrent use.
type Client struct {
	login     *security.Client
	transport *http.Transport
}

// NewClient returns a client that trusts what ssl-client.xml says.
func NewClient(r *config.Reader, login *security.Client, machine host.Host) (*Client, error) {
	settings, machine := readClientTLS(r), machine.OrReal()
	dial := func(ctx context.Context, _, addr string) (net.Conn, error) {
		ctx, cancel := context.WithTimeout(ctx, connectTimeout)
		defer cancel()
		return machine.Dial(ctx, addr)
	}
	dialTLS := func(ctx context.Context, network, addr string) (net.Conn, error) {
		hostname, _, _ := net.SplitHostPort(addr)
		config, err := settings.config(hostname, machine.Now)
		if err != nil {
			return nil, err
		}
		ctx, cancel := context.WithTimeout(ctx, connectTimeout)
		defer cancel()
		conn, err := dial(ctx, network, addr)
		if err != nil {
			return nil, err
		}
		secure := tls.Client(conn, config)
		if err := secure.HandshakeContext(ctx); err != nil {
			_ = conn.Close()
			return nil, err
		}
		return secure, nil
	}
	return &Client{login, &http.Transport{DialContext: dial, DialTLSContext: dialTLS, DisableKeepAlives: true}}, r.Err()
}

// Do makes a request without a body, and follows no redirect. A status of 400 or more is a
// [*StatusError]; otherwise the caller closes the body. No error holds a credential.
func (c *Client) Do(ctx context.Context, method, rawURL string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, rawURL, nil)
	if err != nil {
		return nil, err
	}
	response, err := c.send(request)
	if err != nil {
		return nil, fmt.Errorf("%s://%s: %w", request.URL.Scheme, request.URL.Host, err)
	}
	return response, nil
}

func (c *Client) send(request *http.Request) (*http.Response, error) {
	proof, err := c.login.WebProof(request.Context(), request.URL.Hostname())
	if err != nil {
		return nil, err
	}
	add := func(name, value string) {
		request.URL.RawQuery = strings.TrimPrefix(request.URL.RawQuery+"&"+name+"="+url.QueryEscape(value), "&")
	}
	switch {
	case proof.Token != nil:
		add(ParamToken, tokens.URLString(proof.Token))
	case proof.SPNEGO == nil:
		add(ParamUser, c.login.User())
	default:
		request.Header.Set(headerAuthorization, negotiateHeader(proof.SPNEGO))
	}
	if proof.DoAs != "" {
		add(ParamDoAs, proof.DoAs)
	}
	request.Header.Set("X-XSRF-HEADER", `""`) // for dfs.webhdfs.rest-csrf.enabled
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if err := c.check(response, proof); err != nil {
		_ = response.Body.Close()
		return nil, err
	}
	return response, nil
}

func (c *Client) check(response *http.Response, proof security.WebProof) error {
	if response.StatusCode >= http.StatusBadRequest {
		return readException(response)
	}
	reply, answered := negotiateToken(response.Header.Get(headerChallenge))
	switch {
	case proof.Verify == nil, !answered && c.login.Settings().Fallback:
		return nil
	case !answered:
		return errors.New("the server does not use Kerberos; to call it all the same, set " + security.KeyFallback)
	}
	return proof.Verify(reply)
}

// readException quotes only a RemoteException. A page of Apache's may repeat the URL, and so a token.
func readException(response *http.Response) error {
	var body exceptionBody
	exception := &hadooprpc.Error{Class: hadooprpc.IOException, Message: "the server refused the request"}
	if json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&body) == nil && body.RemoteException.JavaClassName != "" {
		exception.Class, exception.Message = body.RemoteException.JavaClassName, body.RemoteException.Message
	}
	return &StatusError{response.StatusCode, exception}
}
