package console

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"herdfs/hadooprpc"
)

// A problem is why there is no page, in the visitor's terms.
type problem struct {
	Status                int
	Title, Detail, Advice string
}

func (p *problem) Error() string { return p.Title + ": " + p.Detail }

// Denied reports whether another user might fare better.
func (p *problem) Denied() bool { return p.Status == http.StatusForbidden }

func badParam(name, value, want string) error {
	return &problem{http.StatusBadRequest, "This link is broken", fmt.Sprintf("The parameter %s is “%s”, and should be %s.", name, value, want), ""}
}

func noSuchPath(path string) error {
	return &problem{http.StatusNotFound, "No such file or directory", path, "It may have been renamed or deleted."}
}

// refusals are by the last part of the exception's class.
var refusals = map[string]problem{
	"AccessControlException":      {Status: http.StatusForbidden, Title: "Permission denied"},
	"AuthorizationException":      {Status: http.StatusForbidden, Title: "Permission denied"},
	"FileNotFoundException":       {Status: http.StatusNotFound, Title: "No such file or directory"},
	"ParentNotDirectoryException": {Status: http.StatusNotFound, Title: "No such file or directory"},
	"InvalidPathException":        {Status: http.StatusBadRequest, Title: "That is not a path"},
	"UnresolvedPathException":     {Status: http.StatusNotFound, Title: "The path leads through a link", Advice: "Open the link, and follow it from there."},
	"RetriableException":          {Status: http.StatusServiceUnavailable, Title: "This namenode is busy", Advice: "Try again in a moment."},
	"StandbyException":            {Status: http.StatusServiceUnavailable, Title: "This namenode cannot answer now", Advice: "The overview says why, and lists the others."},
}

func problemOf(err error) *problem {
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	p := problem{Status: http.StatusInternalServerError, Title: "Something went wrong", Detail: err.Error()}
	if remote, ok := errors.AsType[*hadooprpc.Error](err); ok {
		p = cmp.Or(refusals[remote.Class[strings.LastIndex(remote.Class, ".")+1:]], p)
		p.Detail = remote.Message
	}
	return &p
}

func denied(err error) bool { return err != nil && problemOf(err).Denied() }

// explain answers with an error's page.
func (v *visit) explain(err error) {
	if v.context().Err() != nil {
		return
	}
	p := problemOf(err)
	if p.Status == http.StatusInternalServerError {
		v.console.Log.WithError(err).WithField("page", v.Page).Warn("the console cannot show a page")
	}
	if err := renderWith(v, p.Status, "problem", p.Title, p); err != nil {
		http.Error(v.w, err.Error(), http.StatusInternalServerError)
	}
}
