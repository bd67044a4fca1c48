// Package starteryaml writes a first stoker.yaml, with comments that show what else a family can do.
package starteryaml

import (
	"bytes"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/stokercache/stoker/internal/core/starter"
)

const head = `# What Stoker caches. Each family is a set of keys, and here each has the rows of one table.
# A key's value is its whole row, as JSON. A change to the row clears the key.
# ` + "`stoker dev` applies this file each time that it is saved, and `stoker apply` does so in a deployment." + `
version: 1
families:
`

const options = `    # ttl: 5m        # how long a value stays in Redis, unless its row changes first
    # l1: 30s        # keep it in each reading process's memory too
    # value: COLUMN  # cache just this column, in place of the whole row
`

const queryExample = `
  # A family can also cache a query. Stoker works out which rows it depends on:
  # - name: tickets-left
  #   key: tickets-left:<event_id>
  #   query: SELECT count(*) FROM tickets t WHERE t.event_id = key.event_id AND NOT t.sold
`

// Write returns the file for one or more families. It lists the skipped tables in a comment.
// No row's data goes into it, since it is likely to be committed.
func Write(entries []starter.Entry, skipped []starter.Skip) []byte {
	file := bytes.NewBufferString(head)
	for i, entry := range entries {
		if i > 0 {
			file.WriteString("\n")
		}
		fmt.Fprintf(file, "  - name: %s\n", scalar(entry.Name))
		fmt.Fprintf(file, "    key: %s\n", scalar(entry.Pattern.String()))
		fmt.Fprintf(file, "    table: %s\n", scalar(entry.Table.SQLName))
		if i == 0 {
			file.WriteString(options)
		}
	}
	file.WriteString(queryExample)

	if len(skipped) > 0 {
		file.WriteString("\n# These tables have no family:\n")
	}
	for _, skip := range skipped {
		fmt.Fprintf(file, "# - %s\n", OneLine(skip.SQLName+": "+skip.Reason))
	}
	return file.Bytes()
}

var (
	plain = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.:<>-]*[A-Za-z0-9_>]$`)
	// notText has the plain words that some version of YAML reads as another type.
	notText = regexp.MustCompile(`^(?i:null|true|false|yes|no|on|off)$`)
)

// scalar spells text so that YAML reads it as that text. Each of Go's escapes means the same in YAML.
func scalar(text string) string {
	if plain.MatchString(text) && !notText.MatchString(text) {
		return text
	}
	return strconv.Quote(text)
}

// OneLine makes text with a database's names in it safe for a comment or a terminal. It replaces what cannot be printed.
func OneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, text)
}
