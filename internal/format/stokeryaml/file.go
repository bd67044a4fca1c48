package stokeryaml

import (
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/stokercache/stoker/internal/core/config"
)

// File is stoker.yaml as written, with defaults filled in.
type File struct {
	config.Settings
	Families []Family
}

// Text is a value and the line that it stands on. The line is 0 if it was left out.
type Text struct {
	Value string
	Line  int
}

func (t Text) given() bool { return t.Line > 0 }

// Document reads any YAML file of a user's, in any of the encodings that Parse takes.
// The root is nil if there are problems.
func Document(data []byte) (*yaml.Node, config.Problems) {
	var r reader
	root := r.document(data)
	return root, r.Problems
}

// Parse reads stoker.yaml. Its error is a config.Problems.
func Parse(data []byte) (*File, error) {
	var r reader
	root := r.document(data)
	if root == nil {
		return nil, r.Err()
	}
	file := r.file(root)
	return file, r.Err()
}

// file reads the top level. What depends on another field is checked after all of them, as they may come in any order.
func (r *reader) file(root *yaml.Node) *File {
	file := &File{Settings: config.Default().Settings}
	var version, heartbeat, families *yaml.Node
	known := r.settingFields(&file.Settings)
	known["version"] = func(n *yaml.Node) { version = n }
	known["families"] = func(n *yaml.Node) { families = n }
	known["heartbeat"] = func(n *yaml.Node) {
		heartbeat = n
		file.Heartbeat = r.duration(n, 10*time.Millisecond)
	}
	r.mapping(root, "the file", known)

	if version == nil {
		r.Add(root.Line, "the file has no version: begin it with `version: 1`")
	} else if version.Value != "1" {
		r.Add(version.Line, "this release reads `version: 1`, not %q", version.Value)
	}
	r.settleHeartbeat(&file.Settings, heartbeat)

	if families == nil {
		r.Add(root.Line, "the file has no families: list them under `families:`, or write `families: []` to remove them all")
		return file
	}
	file.Families = r.families(families)
	r.checkPurgesHaveACDN(file)
	return file
}
