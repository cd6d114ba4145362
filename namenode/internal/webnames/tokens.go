package webnames

import (
	"cmp"

	"herdfs/internal/hdfspb"
	"herdfs/internal/tokens"
	"herdfs/internal/webhdfs"
)

type token struct {
	URLString string `json:"urlString"`
}

func describeToken(t *hdfspb.Token) *token {
	if t == nil {
		return nil
	}
	return &token{tokens.URLString(t)}
}

// issueToken returns nil if the cluster has none.
func (x *exchange) issueToken() (*hdfspb.Token, error) {
	var resp hdfspb.GetDelegationTokenResponse
	err := x.call("getDelegationToken", &hdfspb.GetDelegationTokenRequest{Renewer: new(cmp.Or(x.Renewer, x.caller.User))}, &resp)
	if resp.Token == nil {
		return nil, err
	}
	kind := "WEBHDFS delegation"
	if x.tls {
		kind = "SWEBHDFS delegation"
	}
	resp.Token.Kind, resp.Token.Service = new(cmp.Or(x.TokenKind, kind)), new(cmp.Or(x.Service, x.TokenService))
	return resp.Token, nil
}

func (x *exchange) getDelegationToken() error {
	if x.Delegation != "" {
		return webhdfs.Errorf(webhdfs.IllegalArgument, "delegation parameter is not null.")
	}
	issued, err := x.issueToken()
	return reply(x, "Token", describeToken(issued), err)
}

// subject returns the token that the request is about.
func (x *exchange) subject() (*hdfspb.Token, error) {
	if err := x.require("token", x.Token); err != nil {
		return nil, err
	}
	return tokens.ParseURLString(x.Token)
}

func (x *exchange) renewDelegationToken() error {
	subject, err := x.subject()
	if err != nil {
		return err
	}
	var resp hdfspb.RenewDelegationTokenResponse
	err = x.call("renewDelegationToken", &hdfspb.RenewDelegationTokenRequest{Token: subject}, &resp)
	return reply(x, "long", resp.GetNewExpiryTime(), err)
}

func (x *exchange) cancelDelegationToken() error {
	subject, err := x.subject()
	if err != nil {
		return err
	}
	return x.call("cancelDelegationToken", &hdfspb.CancelDelegationTokenRequest{Token: subject}, new(hdfspb.CancelDelegationTokenResponse))
}
