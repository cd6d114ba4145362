// Package jmx answers the queries of Hadoop's /jmx, for beans that are Go structs.
package jmx

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"herdfs/internal/web"
)

// A Bean is a named set of attributes.
type Bean struct {
	name, modelerType string
	// read returns a JSON object.
	read func() ([]byte, error)
}

// NewBean returns a bean whose attributes are the JSON fields of what read returns. That is
// called only if the bean is asked for.
func NewBean[T any](name, modelerType string, read func() T) Bean {
	return Bean{name, modelerType, func() ([]byte, error) { return json.Marshal(read()) }}
}

// A Service is a kind of Hadoop server, such as NameNode.
type Service string

// Name returns the whole name of one of its beans.
func (s Service) Name(bean string) string { return "Hadoop:service=" + string(s) + ",name=" + bean }

// Source returns a bean of the kind that Hadoop's metrics system makes, which is its own type.
func Source[T any](s Service, bean string, read func() T) Bean {
	return NewBean(s.Name(bean), bean, read)
}

// Tags are those that every such bean has.
type Tags struct {
	Context  string `json:"tag.Context"`
	Hostname string `json:"tag.Hostname"`
}

type heading struct {
	Name        string `json:"name,omitempty"`
	ModelerType string `json:"modelerType,omitempty"`
	Result      string `json:"result,omitempty"`
	Message     string `json:"message,omitempty"`
}

// A query asks for one attribute of the beans that match a pattern, or if that is empty for all.
type query struct {
	pattern   name
	attribute string
}

func parseQuery(r *http.Request) (q query, err error) {
	pattern := cmp.Or(web.Param(r, "qry"), "*:*")
	if get := web.Param(r, "get"); get != "" {
		if pattern, q.attribute, _ = strings.Cut(get, "::"); q.attribute == "" {
			return q, errors.New("get must be a bean's name and an attribute's, with :: between")
		}
	}
	q.pattern, err = parseName(pattern)
	return q, err
}

// Serve answers a request from beans.
func Serve(w http.ResponseWriter, r *http.Request, beans []Bean) {
	status, body, err := answer(r, beans)
	if err != nil {
		body, _ = json.Marshal(heading{Result: "ERROR", Message: err.Error()})
	}
	w.Header().Set("Content-Type", "application/json; charset=utf8")
	w.WriteHeader(status)
	_, _ = w.Write(layOut(body)) // The client may have gone.
}

func answer(r *http.Request, beans []Bean) (status int, body []byte, _ error) {
	q, err := parseQuery(r)
	if err != nil {
		return http.StatusBadRequest, nil, err
	}
	status = http.StatusOK
	var objects [][]byte
	for _, bean := range beans {
		if own, err := parseName(bean.name); err != nil || !q.pattern.matches(own) {
			continue
		}
		object, found, err := bean.show(q.attribute)
		if err != nil {
			return http.StatusInternalServerError, nil, fmt.Errorf("%s: %w", bean.name, err)
		}
		if objects = append(objects, object); !found {
			status = http.StatusNotFound
		}
	}
	return status, fmt.Appendf(nil, `{"beans":[%s]}`, bytes.Join(objects, []byte(","))), nil
}

// show returns the bean as a JSON object, with one attribute or all. It reports false if
// that one is missing.
func (b Bean) show(attribute string) (object []byte, found bool, err error) {
	head := heading{Name: b.name, ModelerType: b.modelerType}
	attributes, err := b.read()
	if err == nil && attribute != "" {
		attributes, err = only(attribute, attributes)
	}
	if err != nil {
		return nil, false, err
	}
	empty := string(attributes) == "{}"
	if empty && attribute != "" {
		head.Result, head.Message = "ERROR", fmt.Sprintf("No attribute with name %s was found.", attribute)
	}
	if object, err = json.Marshal(head); err == nil && !empty {
		object[len(object)-1] = ','
		object = append(object, attributes[1:]...)
	}
	return object, head.Result == "", err
}

// only returns an object without its other fields.
func only(field string, object []byte) ([]byte, error) {
	var all map[string]json.RawMessage
	if err := json.Unmarshal(object, &all); err != nil || all[field] == nil {
		return []byte("{}"), err
	}
	return json.Marshal(map[string]json.RawMessage{field: all[field]})
}
