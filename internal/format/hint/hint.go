// Package hint makes a message name the program that the user has called.
//
// Throughout the code a message names a command in backquotes, as the program admin has it: `admin apply`. Whatever
// prints a message passes it through a Program.
package hint

import (
	"fmt"
	"regexp"
	"strings"
)

// Program is the name of a program. Any but Stoker stands beside admin, and so points to that.
type Program string

// The programs that have the verbs.
const (
	Admin  Program = "admin"
	Stoker Program = "stoker"
)

// quotedOrCommand finds a command in backquotes. It finds text in double quotes too, so as to pass over it:
// that is how a message quotes a user's key or value.
var quotedOrCommand = regexp.MustCompile(`"(?:[^"\\\n]|\\.)*"|` + "`(?:admin|stoker) [^`\n]+`")

// Reword returns a message with its commands as p has them.
func (p Program) Reword(message string) string {
	return quotedOrCommand.ReplaceAllStringFunc(message, func(found string) string {
		if found[0] == '"' {
			return found
		}
		return "`" + p.Command(strings.Trim(found, "`")) + "`"
	})
}

// Command returns a command line of admin or of stoker as p has it. A line that p cannot run stays as it is.
func (p Program) Command(line string) string {
	program, arguments, _ := strings.Cut(line, " ")
	verb, _, _ := strings.Cut(arguments, " ")
	toStoker := p == Stoker && Program(program) == Admin
	toAdmin := p != Stoker && Program(program) == Stoker

	switch {
	case toStoker && verb == "serve":
		return "stoker run" + strings.TrimPrefix(arguments, verb)
	case toStoker:
		return "stoker " + arguments
	case toAdmin && arguments == "run":
		return "admin serve"
	case toAdmin && verb != "run" && verb != "init" && verb != "dev":
		return "admin " + arguments
	}
	return line
}

// Verbatim is a user's text, which Sprintf leaves as it is.
type Verbatim string

// Sprintf is fmt.Sprintf, which rewords the format and each argument of type string that it does not quote.
func (p Program) Sprintf(format string, args ...any) string {
	worded := make([]any, len(args))
	for i, arg := range args {
		worded[i] = arg
		if text, isString := arg.(string); isString {
			worded[i] = prose{program: p, text: text}
		}
	}
	return fmt.Sprintf(p.Reword(format), worded...)
}

// prose is an argument that may be a message. Only its verb tells.
type prose struct {
	program Program
	text    string
}

func (p prose) Format(state fmt.State, verb rune) {
	text := p.text
	if verb != 'q' {
		text = p.program.Reword(text)
	}
	_, _ = fmt.Fprintf(state, fmt.FormatString(state, verb), text)
}
