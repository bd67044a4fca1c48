package compat

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// facts is what a build was seen to offer or to store. A fact is one line of a golden file: a subject,
// and perhaps " = " and a value. Today's build must show every fact of a release, and may show more.
type facts map[string]bool

const equals = " = "

func (f facts) add(subject string) { f[subject] = true }

func (f facts) set(subject, value string) { f[subject+equals+value] = true }

func (f facts) sorted() []string { return slices.Sorted(maps.Keys(f)) }

// brokenBy describes each of the facts that is missing from seen.
func (f facts) brokenBy(seen facts) []string {
	var breaks []string
	for _, fact := range f.sorted() {
		if seen[fact] {
			continue
		}
		subject, released, _ := strings.Cut(fact, equals)
		var newValues []string
		for _, other := range seen.sorted() {
			if value, same := strings.CutPrefix(other, subject+equals); same && !f[other] {
				newValues = append(newValues, value)
			}
		}
		if len(newValues) == 0 {
			breaks = append(breaks, "gone: "+fact)
		} else {
			breaks = append(breaks, fmt.Sprintf("changed: %s was %s, and is %s", subject, released, strings.Join(newValues, " or ")))
		}
	}
	return breaks
}

// addShape adds the path and type of each field of a JSON value. A null tells neither.
func (f facts) addShape(path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for name, field := range value {
			f.addShape(path+"."+name, field)
		}
	case []any:
		f.set(path, "array")
		for _, element := range value {
			f.addShape(path+"[]", element)
		}
	case string:
		f.set(path, "string")
	case json.Number:
		f.set(path, "number")
	case bool:
		f.set(path, "boolean")
	}
}

// addValues adds the path and value of each field of a JSON value. An element with a name goes by that.
func (f facts) addValues(path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for name, field := range value {
			f.addValues(path+"."+name, field)
		}
	case []any:
		for index, element := range value {
			f.addValues(fmt.Sprintf("%s[%s]", path, nameOr(fmt.Sprint(index), element)), element)
		}
	case string:
		const longest = 500
		if len(value) > longest {
			value = fmt.Sprintf("%d bytes with SHA-256 %x", len(value), sha256.Sum256([]byte(value)))
		}
		f.set(path, fmt.Sprintf("%q", value))
	case nil:
	default:
		f.set(path, fmt.Sprint(value))
	}
}

func nameOr(fallback string, element any) string {
	object, _ := element.(map[string]any)
	if name, named := object["name"].(string); named {
		return name
	}
	return fallback
}

func decode(t *testing.T, text string) any {
	t.Helper()
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	var value any
	if err := decoder.Decode(&value); err != nil {
		t.Fatalf("%q is not JSON: %v", text, err)
	}
	return value
}

func lines(text string) []string { return strings.Split(strings.TrimSuffix(text, "\n"), "\n") }

func factsIn(text string) facts {
	all := facts{}
	for _, line := range lines(text) {
		all.add(line)
	}
	return all
}

func (r release) goldenPath(surface string) string {
	return filepath.Join("testdata", "released", r.String(), surface+".txt")
}

func (r release) golden(t *testing.T, surface string) facts {
	t.Helper()
	text, err := os.ReadFile(r.goldenPath(surface))
	if err != nil {
		t.Fatalf("%v: record a new release with `go test ./test/compat -record`", err)
	}
	return factsIn(string(text))
}

func lastRelease() release { return releases[len(releases)-1] }

// observed returns the build to look at: today's, or the last release while that is being recorded.
func observed() build {
	if *record {
		return lastRelease()
	}
	return today{}
}

// hold compares what was seen of a surface with the golden file of every release, or records it.
func hold(t *testing.T, surface string, seen facts) {
	t.Helper()
	if len(seen) == 0 {
		t.Fatalf("nothing was seen of the surface %q", surface)
	}
	if *record {
		path := lastRelease().goldenPath(surface)
		check(t, os.MkdirAll(filepath.Dir(path), 0o755))
		check(t, os.WriteFile(path, []byte(strings.Join(seen.sorted(), "\n")+"\n"), 0o644))
		return
	}
	for _, old := range releases {
		reportBreaks(t, old, surface, old.golden(t, surface).brokenBy(seen))
	}
}

func reportBreaks(t *testing.T, old release, surface string, breaks []string) {
	t.Helper()
	for _, broken := range breaks {
		t.Errorf("release %s, %s: %s", old, surface, broken)
	}
	if len(breaks) > 0 {
		t.Log("Keep what was released, and add the new beside it: see docs/compatibility.md.")
	}
}

func TestOnlyAdditionsPass(t *testing.T) {
	shape := func(text string) facts {
		seen := facts{}
		seen.addShape("reply", decode(t, text))
		return seen
	}
	released := shape(`{"id": 1, "shards": [{"up": true}]}`)
	for reply, want := range map[string]string{
		`{"id": 2, "shards": [{"up": false, "age": 3}], "more": ""}`: "",
		`{"shards": [{"up": true}]}`:                                 "gone: reply.id = number",
		`{"id": 1, "shards": [{"alive": true}]}`:                     "gone: reply.shards[].up = boolean",
		`{"id": "1", "shards": [{"up": true}]}`:                      "changed: reply.id was number, and is string",
	} {
		if got := strings.Join(released.brokenBy(shape(reply)), "\n"); got != want {
			t.Errorf("%s gave %q, want %q", reply, got, want)
		}
	}
}
