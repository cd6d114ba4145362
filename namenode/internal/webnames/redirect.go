package webnames

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/tokens"
	"herdfs/internal/webhdfs"
)

// parameters are those that a redirect passes on.
type parameters url.Values

func (p parameters) number(name string, n int64, radix int) parameters {
	if n != webhdfs.Absent {
		p[name] = []string{strconv.FormatInt(n, radix)}
	}
	return p
}

func (x *exchange) create() error {
	if err := webhdfs.CheckPath(x.Path); err != nil {
		return err
	}
	return x.redirect(nil, parameters{
		"createflag": {x.CreateFlags.String()}, "createparent": {strconv.FormatBool(x.CreateParent)}, "overwrite": {strconv.FormatBool(x.Overwrite)},
	}.number("permission", x.Permission, 8).number("unmaskedpermission", x.Unmasked, 8).
		number("replication", x.Replication, 10).number("blocksize", x.BlockSize, 10))
}

func (x *exchange) open() error {
	return x.redirectToFile(parameters{}.number("offset", x.Offset, 10).number("length", x.Length, 10))
}

func (x *exchange) append() error { return x.redirectToFile(parameters{}) }

func (x *exchange) getFileChecksum() error { return x.redirectToFile(parameters{}) }

// redirectToFile sends the caller to a datanode that has the block at which it will begin: the
// one at the offset for a read, and otherwise the last.
func (x *exchange) redirectToFile(passed parameters) error {
	if err := webhdfs.CheckPath(x.Path); err != nil {
		return err
	}
	status, err := x.stat(x.Path)
	length := int64(status.GetLength())
	offset := length - 1
	if x.Op == "OPEN" {
		offset = x.Offset
	}
	switch {
	case err != nil:
		return err
	case status == nil:
		return webhdfs.Errorf(webhdfs.NotFound, "File %s not found.", x.Path)
	case length == 0:
		return x.redirect(nil, passed)
	case offset >= length:
		return webhdfs.Errorf(hadooprpc.IOException, "Offset=%d out of the range [0, %d); OPEN, path=%s", offset, length, x.Path)
	}
	located, err := x.locate(offset, 1)
	switch {
	case err != nil:
		return err
	case len(located.Blocks) == 0 || slices.Contains(located.Blocks[0].StorageIds, hdfspb.StoreVolume):
		return x.redirect(nil, passed) // A small file is as near to one datanode as to another.
	}
	holders := slices.DeleteFunc(located.Blocks[0].Locs, x.excludes)
	if len(holders) == 0 {
		return webhdfs.Errorf(hadooprpc.IOException, "No active nodes contain this block")
	}
	return x.redirect(holders, passed)
}

// excludes reports whether the request names a datanode, by host or by the address of its blocks,
// as one that has failed it.
func (x *exchange) excludes(n *hdfspb.DatanodeInfo) bool {
	id := n.GetId()
	names := []string{id.GetHostName(), id.GetIpAddr(), hostPort(id.GetHostName(), id.GetXferPort()), transferAddr(n)}
	return slices.ContainsFunc(config.SplitList(x.ExcludeDatanodes), func(name string) bool { return slices.Contains(names, name) })
}

// urlOf returns "" if a datanode does not speak the protocol that the caller does.
func (x *exchange) urlOf(n *hdfspb.DatanodeInfo) string {
	scheme, port := "http://", n.GetId().GetInfoPort()
	if x.tls {
		scheme, port = "https://", n.GetId().GetInfoSecurePort()
	}
	if port == 0 {
		return ""
	}
	return scheme + hostPort(n.GetId().GetHostName(), port)
}

// choose returns the URL of the first of preferred that will do, or else of the nearest other
// datanode, which can fetch the blocks as any client does.
func (x *exchange) choose(preferred []*hdfspb.DatanodeInfo) (string, error) {
	for _, n := range preferred {
		if url := x.urlOf(n); url != "" {
			return url, nil
		}
	}
	for n := range x.Datanodes(x.ctx, x.caller) {
		if url := x.urlOf(n); url != "" && !x.excludes(n) {
			return url, nil
		}
	}
	return "", webhdfs.Errorf(hadooprpc.IOException,
		"Failed to find datanode, suggest to check cluster health. excludeDatanodes=%s", cmp.Or(x.ExcludeDatanodes, "null"))
}

// identity returns the parameters by which a datanode is to act for the caller.
func (x *exchange) identity() (url.Values, error) {
	switch c := x.caller; {
	case c.Auth == hadooprpc.AuthSimple && c.RealUser != "":
		return url.Values{"user.name": {c.RealUser}, "doas": {c.User}}, nil
	case c.Auth == hadooprpc.AuthSimple:
		return url.Values{"user.name": {c.User}}, nil
	case c.Auth == hadooprpc.AuthToken:
		return url.Values{"delegation": {x.Delegation}}, nil
	}
	issued, err := x.issueToken()
	return url.Values{"delegation": {tokens.URLString(issued)}}, err
}

func (x *exchange) redirect(preferred []*hdfspb.DatanodeInfo, passed parameters) error {
	datanode, err := x.choose(preferred)
	if err != nil {
		return err
	}
	identity, err := x.identity()
	if err != nil {
		return err
	}
	location := datanode + webhdfs.Prefix + webhdfs.EscapePath(x.Path) + "?op=" + x.Op + "&" + identity.Encode() +
		"&namenoderpcaddress=" + cmp.Or(x.Nameservice, x.Addr)
	if rest := url.Values(passed.number("buffersize", x.BufferSize, 10)).Encode(); rest != "" {
		location += "&" + rest
	}
	if x.NoRedirect {
		return reply(x, "Location", location, nil)
	}
	x.w.Header().Set("Location", location)
	x.w.Header().Set("Content-Type", webhdfs.TypeBytes)
	x.w.Header().Set("Content-Length", "0")
	x.w.WriteHeader(http.StatusTemporaryRedirect)
	return nil
}
