// Package compat holds today's code to the two promises: programs written against a release keep
// working, and whatever a release stored opens whole. docs/compatibility.md is its guide.
//
// It sees Stoker only from outside, as a user does, so that it outlives any change to internal/.
package compat

import (
	"flag"
	"testing"

	"github.com/stokercache/stoker/internal/dev/testenv"
)

// releases has the full hash of every released commit, oldest first. Each has a folder in testdata/released.
var releases = []release{
	"3b4c8ec97636a96eb572134e73d2b147ab4f42d9",
}

var record = flag.Bool("record", false, "write the golden files of the last release, from its own source and programs")

func TestMain(m *testing.M) { testenv.Main(m) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
