package config

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"path/filepath"
	"strings"
)

// include reads the rest of the XInclude element e, and adds to parent the root
// of the file that e names or, if that file is missing, e's fallback.
func (f *fragment) include(parent, e *element, depth int) error {
	href := trim(e.attrs["href"])
	fail := func(cause error) error { return fmt.Errorf("%s: include %q: %w", e.origin, href, cause) }
	if e.attrs["parse"] == "text" {
		return fail(errors.New(`parse="text" is not supported`))
	}
	path, err := resolveReference(f.path, href)
	if err != nil {
		return fail(err)
	}
	text, err := readXML(f.files, path)
	if errors.Is(err, fs.ErrNotExist) {
		if found, fallbackErr := f.fallback(parent, depth); found || fallbackErr != nil {
			return fallbackErr
		}
	}
	if err != nil {
		return fail(err)
	}
	root, err := f.document(path, text)
	if err != nil {
		return fail(err)
	}
	parent.children = append(parent.children, root)
	if err := f.decoder.Skip(); err != nil {
		return f.malformed(err)
	}
	return nil
}

// fallback reads to the end of an include, adding its fallback's content to parent.
func (f *fragment) fallback(parent *element, depth int) (found bool, err error) {
	for {
		token, err := f.decoder.Token()
		if err != nil {
			return false, f.malformed(err)
		}
		switch token := token.(type) {
		case xml.EndElement:
			return found, nil
		case xml.StartElement:
			if token.Name.Local != "fallback" {
				return false, fmt.Errorf("%s: <%s> is inside an include, want <fallback>", f.position(), token.Name.Local)
			}
			found = true
			if err := f.content(parent, depth+1); err != nil {
				return false, err
			}
		}
	}
}

// resolveReference returns the local file that ref, a path or a file: URL,
// names when it is written in the file from.
func resolveReference(from, ref string) (string, error) {
	if ref == "" {
		return "", errors.New("no file is named")
	}
	// What does not parse as a URL, such as "100%.xml", is a plain path.
	if u, err := url.Parse(ref); err == nil && u.Scheme != "" {
		if !strings.EqualFold(u.Scheme, "file") || (u.Host != "" && u.Host != "localhost") {
			return "", errors.New("only local files can be read")
		}
		ref = u.Path + u.Opaque
	}
	if filepath.IsAbs(ref) {
		return filepath.Clean(ref), nil
	}
	return filepath.Join(filepath.Dir(from), ref), nil
}
