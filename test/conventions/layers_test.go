package conventions

import (
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// layers is the folders of internal/. Each may import only itself and those before it.
var layers = []string{"base", "core", "format", "store", "cachepath", "service", "program", "dev"}

// layerOf returns the place in layers of a package of this module, or -1 for any other.
func layerOf(pkg string) int {
	switch {
	case within(pkg, "./pkg/ring", "./pkg/events"):
		return slices.Index(layers, "core")
	case within(pkg, "./pkg"):
		return slices.Index(layers, "cachepath")
	case within(pkg, "./cmd/demo", "./test"):
		return slices.Index(layers, "dev")
	case within(pkg, "./cmd", "./examples"):
		return slices.Index(layers, "program")
	case within(pkg, "./internal"):
		return slices.Index(layers, strings.Split(pkg, "/")[2])
	}
	return -1
}

// serviceOf returns the service that a package belongs to, or "".
func serviceOf(pkg string) string {
	if !within(pkg, "./internal/service") {
		return ""
	}
	return strings.Split(pkg, "/")[3]
}

func TestInternalHasTheLayersAndNothingElse(t *testing.T) {
	entries, err := os.ReadDir(filepath.Join(root, "internal"))
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	if want := slices.Sorted(slices.Values(layers)); err != nil || !slices.Equal(names, want) {
		t.Errorf("internal/ has %v, want %v (%v)", names, want, err)
	}
}

func TestALayerImportsOnlyThoseBeforeIt(t *testing.T) {
	for _, pkg := range goPackages(t) {
		for _, imported := range pkg.Imports {
			if layerOf(imported) > layerOf(pkg.ImportPath) {
				t.Errorf("%s imports %s, of a later layer: move what it needs down", pkg.ImportPath, imported)
			}
			own, other := serviceOf(pkg.ImportPath), serviceOf(imported)
			if own != "" && other != "" && own != other {
				t.Errorf("%s imports %s, of another service: move what both need down", pkg.ImportPath, imported)
			}
		}
	}
}

func TestEachPartLinksOnlyWhatItNeeds(t *testing.T) {
	const (
		kafka    = "kafka-go|franz-go"
		cloud    = "aws-sdk|smithy"
		drivers  = "jackc/|go-redis|" + kafka + "|" + cloud
		services = "prometheus|goose|cobra"
		testing  = "franz-go|testcontainers|toxiproxy"
	)
	packages := goPackages(t)
	for _, c := range []struct {
		folders  []string
		unwanted string
	}{
		{[]string{"./internal/base"}, drivers},
		{[]string{"./internal/core", "./pkg/ring", "./pkg/events"}, drivers + "|yaml|^net/http$|^os/exec$"},
		{[]string{"./internal/format"}, drivers + "|^net/http$"},
		{[]string{"./internal/cachepath", "./pkg/cache", "./pkg/shards"}, kafka + "|" + cloud + "|yaml|oliphant|" + services},
		{[]string{"./cmd/proxy"}, kafka + "|" + cloud + "|goose|stokeryaml|oliphant"},
		{[]string{"./cmd/admin", "./cmd/warmup-worker"}, cloud},
		{[]string{"./cmd/stoker", "./cmd/admin", "./cmd/warmup-worker", "./cmd/invalidator", "./cmd/proxy"}, testing},
	} {
		unwanted := regexp.MustCompile(c.unwanted)
		for _, folder := range c.folders {
			if !slices.ContainsFunc(packages, func(pkg goPackage) bool { return within(pkg.ImportPath, folder) }) {
				t.Errorf("there is no package in %s", folder)
			}
		}
		for _, pkg := range packages {
			if i := slices.IndexFunc(pkg.Deps, unwanted.MatchString); i >= 0 && within(pkg.ImportPath, c.folders...) {
				t.Errorf("%s links %s: `go mod why` or `go list -deps` shows how", pkg.ImportPath, pkg.Deps[i])
			}
		}
	}
}

func TestCoreTouchesNoClockAndNeitherItNorFormatANetwork(t *testing.T) {
	clock := regexp.MustCompile(`\b(time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)|context\.With(Timeout|Deadline)|loop\.\w+)\(`)
	network := regexp.MustCompile(`\bnet\.(Dial|Listen|Lookup|Resolve|DefaultResolver)`)
	for _, f := range filesEnding(t, ".go") {
		inCore := within(f.path, "internal/core", "pkg/ring", "pkg/events")
		if call := clock.FindString(f.text); call != "" && inCore && !f.isTest() {
			t.Errorf("%s calls %s): take the time as an argument", f.path, call)
		}
		if call := network.FindString(f.text); call != "" && (inCore || within(f.path, "internal/format")) {
			t.Errorf("%s uses %s: I/O belongs in store", f.path, call)
		}
	}
}

func TestNoPackageIsTooBigToRead(t *testing.T) {
	const mostLines = 1500
	lines := map[string]int{}
	for _, f := range filesEnding(t, ".go", ".lua") {
		if !f.isTest() {
			lines[strings.TrimSuffix(path.Dir(f.path), "/lua")] += strings.Count(f.text, "\n")
		}
	}
	for folder, count := range lines {
		if count > mostLines {
			t.Errorf("%s has %d lines of source, and may have %d: split it by job", folder, count, mostLines)
		}
	}
}
