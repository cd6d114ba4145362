package config

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"

	utf "golang.org/x/text/encoding/unicode"
)

// maxFileSize is far above any real configuration file. It stops a wrong path,
// such as a device, from filling memory.
const maxFileSize = 32 << 20

var newlines = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// ReadText returns the text of a UTF-8 or UTF-16 file, in UTF-8 and with "\n"
// for every line ending.
func ReadText(path string) (string, error) {
	text, _, err := readText(readFile, path)
	return text, err
}

// readFile returns a file's bytes.
func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }() // Nothing was written.
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s: larger than %d MiB", path, maxFileSize>>20)
	}
	return data, err
}

// A source gives the bytes of files, as [readFile] does.
type source func(path string) ([]byte, error)

// readText returns a file's text without a byte order mark and with "\n" for
// every line ending. If the first bytes show UTF-8 or UTF-16, the text is UTF-8
// and marked is true; otherwise the bytes are as the file had them.
func readText(from source, path string) (text string, marked bool, err error) {
	data, err := from(path)
	if err != nil {
		return "", false, err
	}
	order, wide := utf16Order(data)
	if wide {
		if data, err = utf.UTF16(order, utf.IgnoreBOM).NewDecoder().Bytes(data); err != nil {
			return "", false, fmt.Errorf("%s: %w", path, err)
		}
	}
	if bytes.IndexByte(data, 0) >= 0 {
		return "", false, fmt.Errorf("%s: holds NUL bytes, so it is not UTF-8 or UTF-16 text", path)
	}
	text = strings.TrimLeft(string(data), "\ufeff")
	return newlines.Replace(text), wide || len(text) < len(data), nil
}

// utf16Order recognises UTF-16 by its byte order mark, or by the zero half of a
// first character that is ASCII.
func utf16Order(data []byte) (order utf.Endianness, ok bool) {
	switch {
	case len(data) < 2:
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0:
		return utf.BigEndian, true
	case data[0] == 0xff && data[1] == 0xfe, data[1] == 0:
		return utf.LittleEndian, true
	}
	return order, false
}

// isBlank reports whether r is white space, counting the invisible characters
// that come along with text pasted from a web page.
func isBlank(r rune) bool {
	return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r)
}

func trim(s string) string {
	return strings.TrimFunc(s, isBlank)
}
