package stokeryaml

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"sort"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxFileBytes bounds stoker.yaml.
const MaxFileBytes = 1 << 20

var syntaxError = regexp.MustCompile(`^yaml: (line \d+: )?`)

// document returns the file's one YAML document, or nil after adding a problem.
func (r *reader) document(data []byte) *yaml.Node {
	if len(data) > MaxFileBytes {
		r.Add(0, "the file is larger than %d bytes: is it the right one?", MaxFileBytes)
		return nil
	}
	data = toUTF8(data)
	for i, line := range bytes.Split(data, []byte("\n")) {
		if !utf8.Valid(line) {
			r.Add(i+1, "this line is neither UTF-8 nor UTF-16: save the file as UTF-8")
			return nil
		}
	}
	var root *yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var doc yaml.Node
		switch err := decoder.Decode(&doc); {
		case errors.Is(err, io.EOF):
			if root == nil {
				r.Add(0, "the file is empty: it needs `version: 1` and `families:`")
			}
			return root
		case err != nil:
			line, why := faultyLine(data, err), syntaxError.ReplaceAllString(err.Error(), "")
			r.Add(line, "this is not valid YAML (%s): indent with spaces, and quote a value that begins with \"{\" or contains \": \"", why)
			return nil
		case doc.Content[0].Tag == "!!null":
		case root != nil:
			r.Add(doc.Line, "a second YAML document begins here: merge it with the first")
			return nil
		default:
			root = doc.Content[0]
		}
	}
}

// faultyLine returns the first line with which the file gives this error. The
// parser's own number is often that of the enclosing list.
func faultyLine(data []byte, fault error) int {
	lines := bytes.SplitAfter(data, []byte("\n"))
	return 1 + sort.Search(len(lines)-1, func(i int) bool {
		decoder := yaml.NewDecoder(bytes.NewReader(bytes.Join(lines[:i+1], nil)))
		for {
			if err := decoder.Decode(new(yaml.Node)); err != nil {
				return err.Error() == fault.Error()
			}
		}
	})
}

// toUTF8 tells the encoding as YAML prescribes: by a byte-order mark, or by the
// NULs around the first character.
func toUTF8(data []byte) []byte {
	var from encoding.Encoding
	switch head := string(data[:min(4, len(data))]) + "????"; {
	case head[:4] == "\x00\x00\xfe\xff" || head[:3] == "\x00\x00\x00":
		from = utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case head[:4] == "\xff\xfe\x00\x00" || head[1:4] == "\x00\x00\x00":
		from = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case head[:2] == "\xfe\xff" || head[0] == 0:
		from = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case head[:2] == "\xff\xfe" || head[1] == 0:
		from = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	}
	if from != nil {
		if decoded, err := from.NewDecoder().Bytes(data); err == nil {
			data = decoded
		}
	}
	data = bytes.TrimLeft(data, "\ufeff")
	return bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
}
