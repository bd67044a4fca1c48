package workload

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/ulikunitz/xz"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	maxTraceBytes = 256 << 20
	minTraceReads = 1000
)

// Trace is a series of reads, by the id of the row.
type Trace []uint32

// ReadTrace reads big-endian 32-bit keys, or text with a key on each line. The file may be xz or gzip.
func ReadTrace(path string) (Trace, error) {
	data, err := unpack(path)
	if err != nil {
		return nil, fmt.Errorf("read the trace: %w", err)
	}
	var trace Trace
	text, _, _ := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	switch {
	case !bytes.ContainsFunc(text, isBinary):
		trace = numberLines(text)
	case len(data)%4 != 0:
		return nil, fmt.Errorf("%s is neither text nor whole 32-bit keys: it has %d bytes", path, len(data))
	default:
		for key := range slices.Chunk(data, 4) {
			trace = append(trace, binary.BigEndian.Uint32(key))
		}
	}
	if len(trace) < minTraceReads {
		return nil, fmt.Errorf("%s has %d reads: a trace needs at least %d", path, len(trace), minTraceReads)
	}
	return trace, nil
}

func endsLine(r rune) bool { return r == '\r' || r == '\n' }

// isBinary reports whether r is a control character that text does not have.
func isBinary(r rune) bool { return r < ' ' && r != '\t' && !endsLine(r) }

// numberLines gives each key of a text an id, from 1 up in the order of their first reads.
func numberLines(text []byte) (trace Trace) {
	ids := map[string]uint32{}
	for line := range bytes.FieldsFuncSeq(text, endsLine) {
		key := string(bytes.TrimSpace(line))
		if key == "" {
			continue
		}
		if ids[key] == 0 {
			ids[key] = uint32(len(ids) + 1)
		}
		trace = append(trace, ids[key])
	}
	return trace
}

// unpack returns a file's contents. Its first bytes tell whether it is compressed.
func unpack(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	buffered := bufio.NewReader(f)
	var r io.Reader = buffered
	if magic, _ := buffered.Peek(6); string(magic) == "\xfd7zXZ\x00" {
		r, err = xz.NewReader(r)
	} else if bytes.HasPrefix(magic, []byte("\x1f\x8b\x08")) {
		r, err = gzip.NewReader(r)
	}
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(r, maxTraceBytes+1))
	if len(data) > maxTraceBytes {
		err = fmt.Errorf("%s unpacks to more than %d MiB: use its beginning", path, maxTraceBytes>>20)
	}
	return data, err
}

// IDs returns the ids that the trace reads, each once.
func (t Trace) IDs() []int64 {
	seen := map[uint32]bool{}
	var ids []int64
	for _, id := range t {
		if !seen[id] {
			seen[id] = true
			ids = append(ids, int64(id))
		}
	}
	return ids
}

// Keys returns the cache keys of the reads.
func (t Trace) Keys() []string {
	keys := make([]string, len(t))
	for i, id := range t {
		keys[i] = EventKey(int64(id))
	}
	return keys
}
