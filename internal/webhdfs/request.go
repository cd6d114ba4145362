package webhdfs

import (
	"cmp"
	"math"
	"net/http"
	"strings"
	"unicode/utf8"

	"herdfs/internal/web"
)

// Absent is the value of a number that was not given, and has no default.
const Absent = -1

// A Request is a call's path and parameters. Each method has its own parameters, and any others
// are ignored. A text that is empty was not given.
type Request struct {
	// Op is in upper case. Path is absolute, and otherwise just as it was sent.
	Op, Path string

	Delegation string
	// Namenode is a nameservice, or a host:port. A datanode is told it by a redirect.
	Namenode string

	// These are for operations that are redirected.
	NoRedirect       bool
	ExcludeDatanodes string
	BufferSize       int64

	// GET
	Offset, Length     int64
	StartAfter         string
	XAttrNames         []string
	Encoding           string
	FsAction           string
	Renewer            string
	TokenKind, Service string
	AllUsers           bool

	// PUT
	Destination                  string
	RenameOptions, CreateFlags   Set
	Overwrite, CreateParent      bool
	Permission, Unmasked         int64
	Replication, BlockSize       int64
	Owner, Group                 string
	ModificationTime, AccessTime int64
	ACLSpec                      string
	XAttrName, XAttrValue        string
	XAttrFlags                   Set
	StoragePolicy, ECPolicy      string
	NameQuota, SpaceQuota        int64
	StorageType                  string
	Token                        string

	// POST
	Sources   string
	NewLength int64

	// DELETE
	Recursive bool
}

// Parse reads a request whose path begins with [Prefix].
func (s Settings) Parse(r *http.Request) (*Request, error) {
	if err := s.csrf.check(r); err != nil {
		return nil, err
	}
	p := newParser(r.URL.RawQuery)
	q := &Request{
		Op: strings.ToUpper(p.text("op")), Path: cmp.Or(strings.TrimPrefix(r.URL.Path, Prefix), "/"),
		Delegation: p.text(web.ParamToken), Namenode: p.text("namenoderpcaddress"),
	}
	p.matching(web.ParamUser, s.user)
	if !utf8.ValidString(q.Path) {
		return nil, Errorf(InvalidPath, "Invalid path name %q: it is not UTF-8", q.Path)
	}
	if r.Method == http.MethodDelete {
		q.Recursive = p.flag("recursive", false)
		return q, p.err
	}
	q.NoRedirect, q.ExcludeDatanodes = p.flag("noredirect", false), p.text("excludedatanodes")
	q.BufferSize = p.number("buffersize", integer, Absent, 1)
	switch r.Method {
	case http.MethodGet, http.MethodHead:
		q.parseGet(p)
	case http.MethodPut:
		q.parsePut(p, s)
	case http.MethodPost:
		q.Sources, q.NewLength = p.text("sources"), p.number("newlength", long, Absent, 0)
	}
	return q, p.err
}

func (q *Request) parseGet(p *parser) {
	q.Offset, q.Length = p.number("offset", long, 0, 0), p.number("length", long, Absent, 0)
	q.StartAfter, q.AllUsers = p.text("startafter"), p.flag("allusers", false)
	q.XAttrNames = p.values["xattr.name"]
	if text := p.text("encoding"); text != "" {
		q.Encoding = p.constant("encoding", text, xattrCodec)
	}
	if p.nullable("fsaction") != "" {
		q.FsAction = p.matching("fsaction", fsActionPattern)
	}
	q.Renewer, q.TokenKind, q.Service = p.nullable("renewer"), p.nullable("kind"), p.nullable("service")
}

func (q *Request) parsePut(p *parser, s Settings) {
	q.Destination, q.RenameOptions = p.path("destination"), p.set("renameoptions", renameOption)
	q.Overwrite, q.CreateParent, q.CreateFlags = p.flag("overwrite", false), p.flag("createparent", true), p.set("createflag", createFlag)
	q.Permission, q.Unmasked = p.number("permission", mode, Absent, 0), p.number("unmaskedpermission", mode, Absent, 0)
	q.Replication, q.BlockSize = p.number("replication", short, Absent, 1), p.number("blocksize", long, Absent, 1)
	q.Owner, q.Group = p.text("owner"), p.text("group")
	q.ModificationTime, q.AccessTime = p.number("modificationtime", long, -1, -1), p.number("accesstime", long, -1, -1)
	q.ACLSpec = p.matching("aclspec", s.acl)
	q.XAttrName, q.XAttrValue, q.XAttrFlags = p.text("xattr.name"), p.text("xattr.value"), p.set("flag", xattrSetFlag)
	q.StoragePolicy, q.ECPolicy, q.StorageType = p.text("storagepolicy"), p.text("ecpolicy"), p.text("storagetype")
	// The largest quota means "leave it as it is", and -1 "none".
	q.NameQuota, q.SpaceQuota = p.number("namespacequota", long, math.MaxInt64, -1), p.number("storagespacequota", long, math.MaxInt64, -1)
	q.Token = p.text("token")
}
