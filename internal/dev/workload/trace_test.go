package workload

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestReadTrace(t *testing.T) {
	read := func(text string) (Trace, error) {
		path := filepath.Join(t.TempDir(), "trace")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return ReadTrace(path)
	}
	for _, text := range []string{
		strings.Repeat("\x00\x00\x00\x01\x00\x00\x00\x02", 500), "\ufeff" + strings.Repeat("a\r\n b \r\n\r\n", 500), "\xff\xfe" + strings.Repeat("a\x00\n\x00b\x00\n\x00", 500),
	} {
		if trace, err := read(text); !slices.Equal(trace, slices.Repeat(Trace{1, 2}, 500)) {
			t.Errorf("%.12q gave %d reads (%v)", text, len(trace), err)
		}
	}
	for text, want := range map[string]string{"": "at least 1000", "\x00\x00\x00": "whole 32-bit keys", "\xfd7zXZ\x00": "read the trace"} {
		if _, err := read(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v", text, err)
		}
	}
}
