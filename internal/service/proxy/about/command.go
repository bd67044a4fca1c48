package about

import (
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/command"
)

// Command serves COMMAND from the proxy's table, so that a client learns of no command that it would be refused.
func Command(version resp.Version, args [][]byte) []byte {
	all := command.All()
	if len(args) == 1 {
		return describe(version, all)
	}

	subcommand := args[1]
	alone := len(args) == 2
	switch {
	case command.Is(subcommand, "info") && alone:
		return describe(version, all)
	case command.Is(subcommand, "info") && len(args) <= command.MaxKeys:
		return describeNamed(version, args[2:])
	case command.Is(subcommand, "count") && alone:
		return resp.Int(nil, int64(len(all)))
	case command.Is(subcommand, "list") && alone:
		reply := resp.Array(nil, len(all))
		for _, cmd := range all {
			reply = resp.Bulk(reply, cmd.Name)
		}
		return reply
	case command.Is(subcommand, "docs"):
		return version.Map(nil, 0)
	}
	return command.UnknownSubcommand(subcommand, "INFO, COUNT, LIST and DOCS")
}

func describe(version resp.Version, commands []*command.Command) []byte {
	reply := resp.Array(nil, len(commands))
	for _, cmd := range commands {
		reply = cmd.Describe(reply, version)
	}
	return reply
}

// describeNamed gives a null for each name that the proxy does not serve.
func describeNamed(version resp.Version, names [][]byte) []byte {
	reply := resp.Array(nil, len(names))
	for _, name := range names {
		if cmd := command.LookUp(name); cmd != nil {
			reply = cmd.Describe(reply, version)
		} else {
			reply = version.Null(reply)
		}
	}
	return reply
}
