package stoker

import (
	"errors"
	"io"
	"net"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/format/hint"
	"github.com/stokercache/stoker/internal/program/cli/view"
	"github.com/stokercache/stoker/internal/service/admin/configure"
)

// trialReport is the trial.Reporter of dev.
type trialReport struct {
	out, err            io.Writer
	path                string
	proxyAddr, adminURL string
	name                env.Name
}

// say drops any error, since a trial goes on, and cleans up, whether or not it is heard.
func say(w io.Writer, lines func(view.Printer)) { _ = view.Print(w, hint.Stoker, lines) }

func (r *trialReport) Creating(name env.Name, removalSQL string) {
	r.name = name
	say(r.out, func(printf view.Printer) {
		printf("Starting a trial. It makes a schema, a publication and a temporary slot, all named %s.", name.Postgres())
		printf("If it is killed, the next `stoker dev` removes them, and so does this SQL:\n  %s\n", removalSQL)
	})
}

func (r *trialReport) Removed(name env.Name, removalSQL string, err error) {
	which := "an earlier trial"
	if name == r.name {
		which = "the trial"
	}
	if err != nil {
		say(r.err, func(printf view.Printer) {
			printf("warning: could not remove %s: %s", which, err.Error())
			printf("This SQL removes it, with whatever depends on it:\n  %s", removalSQL)
		})
		return
	}
	say(r.out, func(printf view.Printer) { printf("Removed %s from the database, as by:\n  %s", which, removalSQL) })
}

func (r *trialReport) Applied(applied configure.Applied) {
	r.problems("warning", applied.Warnings)
	say(r.out, func(printf view.Printer) { view.Applied(printf, applied) })
}

func (r *trialReport) Refused(err error) {
	problems, inFile := errors.AsType[config.Problems](err)
	if !inFile {
		problems.Add(0, "%v", err)
	}
	r.problems("error", problems)
	say(r.err, func(printf view.Printer) { printf("The last good version stays in use.") })
}

func (r *trialReport) Ready(spare string) {
	say(r.out, func(printf view.Printer) {
		printf("\nProxy\t%s GET KEY", redisCLI(r.proxyAddr))
		printf("Dashboard\t%s", r.adminURL)
		printf("Variables\texport STOKER_ADMIN_URL=%s STOKER_NAME=%s", r.adminURL, r.name)
		// The command names its service, since the user's shell may point to a real deployment.
		printf("A resize\tSTOKER_ADMIN_URL=%s stoker shard add s3 %s --wait", r.adminURL, spare)
		printf("\nReady. %s is applied each time that you save it. Ctrl-C ends the trial.", hint.Verbatim(r.path))
	})
}

func (r *trialReport) problems(level string, problems []config.Problem) {
	say(r.err, func(printf view.Printer) {
		for _, problem := range problems {
			printf("%s", view.Problem(r.path, level, problem))
		}
	})
}

// redisCLI returns the command that connects to an address.
func redisCLI(addr string) string {
	host, port, _ := net.SplitHostPort(addr)
	if host == "127.0.0.1" {
		return "redis-cli -p " + port
	}
	return "redis-cli -h " + host + " -p " + port
}
