package compat

import (
	"cmp"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

var (
	commandLine = regexp.MustCompile(`^  (\S+) `)
	flagLine    = regexp.MustCompile(`^ +(?:(-\w), )?(--[\w-]+)(?: (\w+))?  .*?(?:\(default (\S+)\))?$`)
	// The default addresses differ by program, and only the help tells them.
	defaultAddress = regexp.MustCompile(`(STOKER_\w+) \(default (\S+)\)`)
)

func TestCommandsAndFlags(t *testing.T) { hold(t, "flags", commandsAndFlags(t, observed())) }

// The first release had no stoker, so it is held to what that release recorded of admin.
func TestStokerHasEveryReleasedVerbOfAdmin(t *testing.T) {
	seen := facts{}
	addCommand(t, seen, today{}.program(t, "stoker"), "stoker")
	for _, old := range releases {
		var wanted []string
		for _, fact := range old.golden(t, "flags").sorted() {
			if rest, ofAdmin := strings.CutPrefix(fact, "admin "); ofAdmin {
				wanted = append(wanted, strings.Replace("stoker "+rest, "stoker serve", "stoker run", 1))
			}
		}
		if len(wanted) == 0 {
			t.Fatalf("release %s has no verbs", old)
		}
		reportBreaks(t, old, "flags", factsIn(strings.Join(wanted, "\n")).brokenBy(seen))
	}
}

func commandsAndFlags(t *testing.T, version build) facts {
	t.Helper()
	seen := facts{}
	for _, name := range programs {
		addCommand(t, seen, version.program(t, name), name)
	}
	return seen
}

// addCommand reads the help of a command, such as "admin shard", and of all commands under it.
func addCommand(t *testing.T, seen facts, path, command string) {
	t.Helper()
	verbs := strings.Fields(command)[1:]
	help, err := output(exec.Command(path, append(verbs, "--help")...))
	check(t, err)
	seen.add(command)
	for _, match := range defaultAddress.FindAllStringSubmatch(help, -1) {
		seen.set(command+" default of "+match[1], match[2])
	}

	for _, line := range section(help, "Flags:", "Global Flags:") {
		match := flagLine.FindStringSubmatch(line)
		if match == nil {
			continue // the second line of a flag's description
		}
		shorthand, name, kind, byDefault := match[1], match[2], cmp.Or(match[3], "bool"), cmp.Or(match[4], "zero")
		seen.set(command+" "+name, kind+", default "+byDefault)
		if shorthand != "" {
			seen.set(command+" "+shorthand, name)
		}
	}

	for _, line := range section(help, "Available Commands:") {
		switch verb := commandLine.FindStringSubmatch(line)[1]; verb {
		case "help", "completion": // their flags are cobra's
			seen.add(command + " " + verb)
		default:
			addCommand(t, seen, path, command+" "+verb)
		}
	}
}

// section returns the lines under some headings of a help text.
func section(help string, headings ...string) []string {
	var found []string
	for paragraph := range strings.SplitSeq(help, "\n\n") {
		for _, heading := range headings {
			if body, matches := strings.CutPrefix(paragraph, heading+"\n"); matches {
				found = append(found, lines(body)...)
			}
		}
	}
	return found
}
