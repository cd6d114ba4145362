package config

import (
	"fmt"
	"regexp"
	"strings"
)

// entityMark brackets an entity's name in decoded text. Package xml can replace
// a reference only with plain text, but an entity may hold elements, or be a
// whole file. So the decoder leaves a mark, and [fragment.addText] parses the
// entity in its place. U+FDD0 is a noncharacter, reserved for such private use.
const entityMark = "\ufdd0"

// entities holds the general entities that a document's DOCTYPE declares.
type entities struct {
	byName map[string]entity
	marks  map[string]string // for xml.Decoder.Entity
}

type entity struct {
	text       string // the replacement or, if external, the reference to it
	external   bool
	declaredIn string
}

func newEntities() *entities {
	return &entities{byName: make(map[string]entity), marks: make(map[string]string)}
}

const quoted = `"[^"]*"|'[^']*'`

var entityDeclaration = regexp.MustCompile(
	`<!ENTITY\s+([^\s%]+)\s+(SYSTEM\s+|PUBLIC\s+(?:` + quoted + `)\s+)?(` + quoted + `)`)

// declare records the entities of a DOCTYPE. The first declaration of a name wins.
func (e *entities) declare(doctype, path string) {
	for _, match := range entityDeclaration.FindAllStringSubmatch(doctype, -1) {
		name, literal := match[1], match[3]
		if _, declared := e.byName[name]; !declared {
			e.byName[name] = entity{text: literal[1 : len(literal)-1], external: match[2] != "", declaredIn: path}
			e.marks[name] = entityMark + name + entityMark
		}
	}
}

// addText adds decoded text to parent, parsing the entities marked in it.
func (f *fragment) addText(parent *element, text string) error {
	parts := strings.Split(text, entityMark)
	for i, part := range parts {
		if i%2 == 0 {
			parent.text.WriteString(part)
		} else if _, declared := f.entities.byName[part]; !declared || i == len(parts)-1 {
			return fmt.Errorf("%s: U+FDD0 is not a character, and may not be in the text", f.position())
		} else if err := f.addEntity(parent, part); err != nil {
			return fmt.Errorf("%s: entity %q: %w", f.position(), part, err)
		}
	}
	return nil
}

func (f *fragment) addEntity(parent *element, name string) (err error) {
	e := f.entities.byName[name]
	path, text := e.declaredIn, e.text
	if e.external {
		if path, err = resolveReference(e.declaredIn, e.text); err != nil {
			return err
		}
		if text, err = readXML(f.files, path); err != nil {
			return err
		}
	}
	return f.parse(parent, "&"+name+";", path, text, f.entities)
}
