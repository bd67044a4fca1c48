// Package view words the admin API's results for people. Each function prints one result through a Printer, and
// parts the columns of a table by tabs. Read view.go first.
package view

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/stokercache/stoker/internal/format/hint"
)

// Printer prints a line.
type Printer func(format string, args ...any)

// Print writes what lines prints to w, with its tabs lined up and its commands as program has them.
func Print(w io.Writer, program hint.Program, lines func(Printer)) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	lines(func(format string, args ...any) {
		_, _ = fmt.Fprintln(table, program.Sprintf(format, args...)) // Flush has the error
	})
	return table.Flush()
}

// Seconds returns a duration with no more digits than a reader wants.
func Seconds(seconds float64) time.Duration {
	d := time.Duration(seconds * float64(time.Second))
	switch {
	case d < time.Second:
		return d.Round(time.Millisecond)
	case d < time.Minute:
		return d.Round(100 * time.Millisecond)
	}
	return d.Round(time.Second)
}

func size(bytes int64) string {
	if bytes >= 1<<30 {
		return fmt.Sprintf("%.1f GB", float64(bytes)/(1<<30))
	}
	return fmt.Sprintf("%.1f MB", float64(bytes)/(1<<20))
}

func list(names []string) string {
	if len(names) == 0 {
		return "none"
	}
	return strings.Join(names, ", ")
}

// quoted words a value that is nil if it is absent.
func quoted(value *string) string {
	if value == nil {
		return "absent"
	}
	return fmt.Sprintf("%q", *value)
}
