// Package mutation takes one rule of docs/promise.md out of the code, and runs the tests that
// should notice. Each rule has a file in test/mutations that says how, and names those tests.
//
// The source tree is never changed: the go command is handed the edited files as an overlay.
package mutation

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Folder has the mutations, relative to the repository's root.
const Folder = "test/mutations"

// Mutation is the content of one rule's file.
type Mutation struct {
	// Rule is the file's name without its extension.
	Rule string `yaml:"-"`
	// Without says in words what the mutated code does.
	Without string `yaml:"without"`
	Edits   []Edit `yaml:"edits"`
	// Tests must each pass on the code as it is, and fail after the edits.
	Tests []Test `yaml:"tests"`
}

// Edit replaces a piece of text that occurs exactly once in a file.
type Edit struct {
	File    string `yaml:"file"`
	Replace string `yaml:"replace"`
	With    string `yaml:"with"`
}

// Test is a top-level test function.
type Test struct {
	Package string `yaml:"package"`
	Name    string `yaml:"name"`
}

// Load reads every mutation of the repository at root, in the order of their names.
func Load(root string) ([]Mutation, error) {
	paths, err := filepath.Glob(filepath.Join(root, Folder, "*.yaml"))
	if err != nil {
		return nil, err
	}
	if len(paths) == 0 {
		return nil, fmt.Errorf("%s has no mutation: run this from the repository's root", Folder)
	}

	var all []Mutation
	for _, path := range paths {
		mutation, err := read(path)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		all = append(all, mutation)
	}
	return all, nil
}

func read(path string) (Mutation, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return Mutation{}, err
	}

	mutation := Mutation{Rule: strings.TrimSuffix(filepath.Base(path), ".yaml")}
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(&mutation); err != nil {
		return Mutation{}, err
	}
	if mutation.Without == "" || len(mutation.Edits) == 0 || len(mutation.Tests) == 0 {
		return Mutation{}, fmt.Errorf("rule %s needs `without`, `edits` and `tests`", mutation.Rule)
	}
	return mutation, nil
}

// Edited returns the text of each edited file, by its path from root.
func (m Mutation) Edited(root string) (map[string]string, error) {
	files := map[string]string{}
	for _, edit := range m.Edits {
		text, begun := files[edit.File]
		if !begun {
			original, err := os.ReadFile(filepath.Join(root, edit.File))
			if err != nil {
				return nil, fmt.Errorf("rule %s: %w", m.Rule, err)
			}
			text = string(original)
		}

		if count := strings.Count(text, edit.Replace); count != 1 {
			return nil, fmt.Errorf("%s has %q %d times, and must have it once: bring %s/%s.yaml up to date",
				edit.File, edit.Replace, count, Folder, m.Rule)
		}
		files[edit.File] = strings.Replace(text, edit.Replace, edit.With, 1)
	}
	return files, nil
}
