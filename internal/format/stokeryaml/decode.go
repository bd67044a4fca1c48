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

// syntaxErrorPrefix is what the parser puts before the cause of an error.
var syntaxErrorPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)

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
	return r.onlyDocument(data)
}

// onlyDocument parses UTF-8. It passes over empty documents, such as a final "---" makes.
func (r *reader) onlyDocument(data []byte) *yaml.Node {
	var root *yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	for {
		var doc yaml.Node
		err := decoder.Decode(&doc)
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			cause := syntaxErrorPrefix.ReplaceAllString(err.Error(), "")
			r.Add(faultyLine(data, err), "this is not valid YAML (%s): "+
				`indent with spaces, and quote a value that begins with "{" or contains ": "`, cause)
			return nil
		}

		if doc.Content[0].Tag == "!!null" {
			continue
		}
		if root != nil {
			r.Add(doc.Line, "a second YAML document begins here: merge it with the first")
			return nil
		}
		root = doc.Content[0]
	}

	if root == nil {
		r.Add(0, "the file is empty: it needs `version: 1` and `families:`")
	}
	return root
}

// faultyLine returns the first line with which the file gives this error. The
// parser's own number is often that of the enclosing list.
func faultyLine(data []byte, fault error) int {
	lines := bytes.SplitAfter(data, []byte("\n"))
	return 1 + sort.Search(len(lines)-1, func(i int) bool {
		beginning := bytes.Join(lines[:i+1], nil)
		return firstError(beginning).Error() == fault.Error()
	})
}

// firstError returns the error at which parsing data ends, which is io.EOF if data is valid.
func firstError(data []byte) error {
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	for {
		if err := decoder.Decode(new(yaml.Node)); err != nil {
			return err
		}
	}
}

// toUTF8 returns data as UTF-8, with no byte-order mark and with Windows's line ends made plain.
func toUTF8(data []byte) []byte {
	if from := wideEncodingOf(data); from != nil {
		if decoded, err := from.NewDecoder().Bytes(data); err == nil {
			data = decoded
		}
	}
	data = bytes.TrimLeft(data, "\ufeff")
	return bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
}

// wideEncodingOf tells UTF-16 and UTF-32 as YAML prescribes: by a byte-order mark, or by
// the NULs around the first character. It returns nil for anything else.
func wideEncodingOf(data []byte) encoding.Encoding {
	head := string(data[:min(4, len(data))]) + "????" // padded, for a file of under four bytes
	switch {
	case head[:4] == "\x00\x00\xfe\xff" || head[:3] == "\x00\x00\x00":
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case head[:4] == "\xff\xfe\x00\x00" || head[1:4] == "\x00\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case head[:2] == "\xfe\xff" || head[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case head[:2] == "\xff\xfe" || head[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	default:
		return nil
	}
}
