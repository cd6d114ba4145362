package config

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/ianaindex"
)

// An element is a node of a document whose includes and entities have been
// replaced by what they stand for.
type element struct {
	name     string // without a namespace, which Hadoop ignores too
	attrs    map[string]string
	text     strings.Builder
	children []*element
	origin   string // "file:line"
}

// Limits on one file and all that it pulls in. Includes and entities can
// multiply a few lines into gigabytes.
const (
	maxExpandedSize = 64 << 20
	maxFragments    = 10_000
	maxNesting      = 100
)

// A parser reads one file and everything that the file includes.
type parser struct {
	files     source
	open      []string // files and entities being read, outermost first
	size      int      // bytes parsed so far
	fragments int      // files and entities parsed so far
}

// A fragment is a piece of XML being read: a file, or the text of an entity.
type fragment struct {
	*parser
	path     string
	entities *entities
	decoder  *xml.Decoder
}

// parseFile returns the root element of the XML file at path.
func parseFile(from source, path string) (*element, error) {
	text, err := readXML(from, path)
	if err != nil {
		return nil, err
	}
	return (&parser{files: from}).document(path, text)
}

// document parses the text of a whole file.
func (p *parser) document(path, text string) (*element, error) {
	var top element
	if err := p.parse(&top, path, path, text, newEntities()); err != nil {
		return nil, err
	}
	switch {
	case len(top.children) == 0:
		return nil, fmt.Errorf("%s: holds no <configuration> element", path)
	case len(top.children) > 1:
		extra := top.children[1]
		return nil, fmt.Errorf("%s: <%s> comes after the end of <%s>", extra.origin, extra.name, top.children[0].name)
	}
	return top.children[0], nil
}

// parse adds the content of text to parent. The id tells fragments apart, to
// find cycles; path is the file that errors name and references start from.
func (p *parser) parse(parent *element, id, path, text string, ents *entities) error {
	for i, outer := range p.open {
		if outer == id {
			return fmt.Errorf("cycle: %s includes %s", strings.Join(p.open[i:], " includes "), id)
		}
	}
	p.size += len(text)
	p.fragments++
	if p.size > maxExpandedSize || p.fragments > maxFragments || len(p.open) == maxNesting {
		return fmt.Errorf("%s: too many includes and entities", path)
	}
	p.open = append(p.open, id)
	defer func() { p.open = p.open[:len(p.open)-1] }()

	f := fragment{parser: p, path: path, entities: ents, decoder: xml.NewDecoder(strings.NewReader(text))}
	f.decoder.Entity = ents.marks
	return f.content(parent, 0)
}

// content adds tokens to parent up to its end tag, or the end of the fragment.
func (f *fragment) content(parent *element, depth int) error {
	if depth > maxNesting {
		return fmt.Errorf("%s: elements are nested too deeply", f.position())
	}
	for {
		origin := f.position()
		token, err := f.decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return f.malformed(err)
		}
		switch token := token.(type) {
		case xml.EndElement:
			return nil
		case xml.StartElement:
			err = f.child(parent, token, origin, depth)
		case xml.CharData:
			err = f.addText(parent, string(token))
		case xml.Directive:
			f.entities.declare(string(token), f.path)
		}
		if err != nil {
			return err
		}
	}
}

// child reads the element that start opens and adds it to parent.
func (f *fragment) child(parent *element, start xml.StartElement, origin string, depth int) error {
	e := &element{name: start.Name.Local, attrs: make(map[string]string), origin: origin}
	for _, attr := range start.Attr {
		var value element
		if err := f.addText(&value, attr.Value); err != nil {
			return err
		}
		e.attrs[attr.Name.Local] = value.text.String()
	}
	if e.name == "include" {
		return f.include(parent, e, depth)
	}
	parent.children = append(parent.children, e)
	return f.content(e, depth+1)
}

func (f *fragment) position() string {
	line, _ := f.decoder.InputPos()
	return fmt.Sprintf("%s:%d", f.path, line)
}

func (f *fragment) malformed(err error) error {
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		return fmt.Errorf("%s:%d: malformed XML: %s", f.path, syntax.Line, syntax.Msg)
	}
	return fmt.Errorf("%s: malformed XML: %w", f.position(), err)
}

var (
	xmlDeclaration   = regexp.MustCompile(`^\s*<\?xml\s[^>]*\?>`)
	declaredEncoding = regexp.MustCompile(`encoding\s*=\s*["']([^"']*)["']`)
)

// readXML returns the text of an XML file in UTF-8, with its declaration
// blanked out: package xml would decode it again, and refuses version 1.1.
func readXML(from source, path string) (string, error) {
	text, marked, err := readText(from, path)
	if err != nil {
		return "", err
	}
	declaration := xmlDeclaration.FindString(text)
	text = strings.Repeat("\n", strings.Count(declaration, "\n")) + text[len(declaration):]

	// A byte order mark outranks the declaration, which editors leave as it
	// was. So does the fact that a file declared as UTF-16 has read as ASCII.
	match := declaredEncoding.FindStringSubmatch(declaration)
	if marked || match == nil || strings.HasPrefix(strings.ToUpper(match[1]), "UTF") {
		return text, nil
	}
	charset, err := ianaindex.IANA.Encoding(match[1])
	if err != nil || charset == nil {
		return "", fmt.Errorf("%s:1: unknown encoding %q; save the file as UTF-8", path, match[1])
	}
	if text, err = charset.NewDecoder().String(text); err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}
