// Package stokeryaml reads stoker.yaml, and reports each fault in it with its line and its fix.
package stokeryaml
