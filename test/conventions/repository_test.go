// Package conventions tests the shape of the repository: its layers, the size of its
// packages, its style, and that the docs, comments and mutations agree on the rules.
package conventions

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const (
	root   = "../.."
	module = "github.com/stokercache/stoker/"
)

// file is a file of the repository, with its path from the root.
type file struct{ path, text string }

func (f file) isTest() bool { return strings.HasSuffix(f.path, "_test.go") }

// filesEnding returns the files that have one of the extensions, apart from those that a build leaves.
func filesEnding(t *testing.T, extensions ...string) (files []file) {
	t.Helper()
	err := fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && slices.Contains([]string{".git", "bin", "dist"}, path) {
			return fs.SkipDir
		}
		if entry.IsDir() || !slices.Contains(extensions, filepath.Ext(path)) {
			return nil
		}
		text, err := os.ReadFile(filepath.Join(root, path))
		files = append(files, file{path: path, text: string(text)})
		return err
	})
	if err != nil || len(files) == 0 {
		t.Fatalf("found %d files that end in %v: %v", len(files), extensions, err)
	}
	return files
}

// goPackage is what go list says of a package, without its tests. Paths in this module are from its root.
type goPackage struct {
	ImportPath string
	Imports    []string
	Deps       []string // all that it links
}

func goPackages(t *testing.T) (packages []goPackage) {
	t.Helper()
	command := exec.Command("go", "list", "-json=ImportPath,Imports,Deps", "./...")
	command.Dir = root
	command.Stderr = t.Output()
	output, err := command.Output()
	if err != nil {
		t.Fatal("list the packages:", err)
	}

	output = bytes.ReplaceAll(output, []byte(module), []byte("./"))
	decoder := json.NewDecoder(bytes.NewReader(output))
	for decoder.More() {
		var pkg goPackage
		if err := decoder.Decode(&pkg); err != nil {
			t.Fatal(err)
		}
		packages = append(packages, pkg)
	}
	return packages
}

// within reports whether path is one of the folders, or lies below one.
func within(path string, folders ...string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool { return strings.HasPrefix(path+"/", folder+"/") })
}
