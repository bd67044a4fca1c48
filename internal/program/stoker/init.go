package stoker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/core/starter"
	"github.com/stokercache/stoker/internal/format/hint"
	"github.com/stokercache/stoker/internal/format/starteryaml"
	"github.com/stokercache/stoker/internal/program/cli/view"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/program/proxy"
	"github.com/stokercache/stoker/internal/service/admin/firstfile"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

const (
	defaultFile = "stoker.yaml"
	// exitLacking is the status of init when it has written the file, and Postgres is not ready for it.
	exitLacking process.Exit = 1
)

func initCommand(getenv func(string) string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init [TABLE...]",
		Short: "Write a first stoker.yaml from the tables of a database",
		Long: "Write a first stoker.yaml from the tables of the database at STOKER_DATABASE_URL, which is only read.\n\n" +
			fmt.Sprintf("Each table that is named gets a family, or else the %d that are read most. A table that cannot be\n", firstfile.MostChosen) +
			"cached is skipped, with the reason. If Postgres lacks a setting or a right, the fix is printed and\n" +
			"the exit status is 1.",
		Example: "  stoker init\n  stoker init film sales.orders\n  stoker init -f - film",
	}
	var out output
	cmd.Flags().StringVarP(&out.path, "file", "f", defaultFile, "the file to write, or - for standard output")
	cmd.Flags().BoolVar(&out.replace, "force", false, "replace the file if it exists")

	cmd.RunE = func(cmd *cobra.Command, tables []string) error {
		if err := out.check(); err != nil {
			return err
		}
		draft, err := makeDraft(cmd.Context(), getenv, tables)
		if err != nil {
			return err
		}
		return out.deliver(draft, cmd.OutOrStdout(), cmd.ErrOrStderr())
	}
	return cmd
}

func makeDraft(ctx context.Context, getenv func(string) string, tables []string) (firstfile.Draft, error) {
	vars, err := env.Load(ctx, getenv)
	if err != nil {
		return firstfile.Draft{}, err
	}
	// The next step is a trial, so the checks are those for a deployment with a new name.
	db, err := control.Open(ctx, vars.ForTrial(), 1)
	if err != nil {
		return firstfile.Draft{}, err
	}
	defer db.Close()
	return firstfile.Make(ctx, db, tables)
}

// output is where init writes the file.
type output struct {
	path    string
	replace bool
}

func (o output) errExists() error {
	return fmt.Errorf("%s exists already: add --force to replace it, or name another file with -f", o.path)
}

// check spares the reading of the database if the file is not going to be written.
func (o output) check() error {
	if _, err := os.Lstat(o.path); err == nil && o.path != "-" && !o.replace {
		return o.errExists()
	}
	return nil
}

// deliver writes the file, and says what the user should know and do next.
func (o output) deliver(draft firstfile.Draft, stdout, stderr io.Writer) error {
	for _, skip := range draft.Skipped {
		_, _ = fmt.Fprintln(stderr, starteryaml.OneLine("skipped "+skip.SQLName+": "+skip.Reason))
	}
	if len(draft.Entries) == 0 {
		return errors.New("found no table that can be cached, so no file was written: " +
			"check the database in STOKER_DATABASE_URL, or mend a table that was skipped")
	}

	report := stdout
	var err error
	if o.path == "-" {
		report = stderr
		_, err = stdout.Write(draft.Text())
	} else {
		err = o.write(draft.Text())
	}
	if err != nil {
		return err
	}
	if err := view.Print(report, hint.Stoker, func(printf view.Printer) { o.describe(printf, draft) }); err != nil {
		return err
	}
	if len(draft.Lacks) > 0 {
		return exitLacking
	}
	return nil
}

func (o output) write(text []byte) error {
	mode := os.O_EXCL
	if o.replace {
		mode = os.O_TRUNC
	}
	file, err := os.OpenFile(o.path, os.O_WRONLY|os.O_CREATE|mode, 0o644)
	if errors.Is(err, fs.ErrExist) {
		return o.errExists()
	}
	if err != nil {
		return fmt.Errorf("%w: name another file with -f", err)
	}
	_, err = file.Write(text)
	return errors.Join(err, file.Close())
}

func (o output) describe(printf view.Printer, draft firstfile.Draft) {
	dev := "stoker dev"
	if o.path != "-" {
		printf("Wrote %s.\n", hint.Verbatim(o.path))
	}
	if o.path != "-" && o.path != defaultFile {
		dev += " -f " + shellWord(o.path)
	}
	printf("KEY\tTABLE\tREADS\tROWS")
	for _, entry := range draft.Entries {
		printf("%s\t%s\t%d\t%d", printable(entry.Pattern.String()), printable(entry.Table.SQLName), entry.Table.Reads, entry.Table.Rows)
	}

	if len(draft.Lacks) > 0 {
		printf("\nPostgres is not ready:")
	}
	for _, lack := range draft.Lacks {
		printf("  - %s", printable(lack.Message))
	}

	key := draft.Entries[0].Pattern.String()
	if i := slices.IndexFunc(draft.Entries, func(e starter.Entry) bool { return e.Example != "" }); i >= 0 {
		key = draft.Entries[i].Example
	}
	printf("\nNext, start a trial, and read a key from another terminal:")
	printf("  %s", hint.Verbatim(dev))
	printf("  %s GET %s", redisCLI(proxy.DefaultAddr), printable(shellWord(key)))
}

func printable(name string) hint.Verbatim { return hint.Verbatim(starteryaml.OneLine(name)) }

var plainWord = regexp.MustCompile(`^[A-Za-z0-9_.:/%@+-]+$`)

// shellWord quotes text, if a shell would not take it as one word.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
