// Package stokeryaml reads stoker.yaml, and reports each fault in it with its line and its fix. It checks
// what the file alone can show; package catalog then checks the result against the database.
//
// Read file.go first. The sections are read in settings.go, families.go, together.go and outside.go. Below them,
// reader.go walks the YAML, scalars.go reads single values, and decode.go turns bytes into YAML.
package stokeryaml
