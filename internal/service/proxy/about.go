package proxy

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/command"
)

// ping is PING [text], and also ECHO text.
func (s *session) ping(args [][]byte) []byte {
	switch len(args) {
	case 1:
		return []byte("+PONG\r\n")
	case 2:
		return resp.Bulk(nil, args[1])
	}
	return wrongArity("ping")
}

// time gives the proxy's own clock, in seconds and microseconds.
func (s *session) time([][]byte) []byte {
	now := time.Now()
	reply := resp.Array(nil, 2)
	reply = resp.Bulk(reply, strconv.FormatInt(now.Unix(), 10))
	return resp.Bulk(reply, strconv.Itoa(now.Nanosecond()/1000))
}

func (s *session) lolwut([][]byte) []byte { return resp.Bulk(nil, "Stoker "+s.options.Version+"\n") }

// info is INFO [section...]. It describes the proxy, and no shard.
func (s *session) info(args [][]byte) []byte {
	asked := args[1:]
	var texts []string
	for _, section := range s.infoSections() {
		namesIt := func(arg []byte) bool { return command.Is(arg, section.name, "all", "default", "everything") }
		if len(asked) == 0 || slices.ContainsFunc(asked, namesIt) {
			texts = append(texts, "# "+section.name+"\r\n"+strings.ReplaceAll(section.fields, " ", "\r\n")+"\r\n")
		}
	}
	return resp.Bulk(nil, strings.Join(texts, "\r\n"))
}

// infoSection is one section of INFO. Spaces part its fields.
type infoSection struct{ name, fields string }

func (s *session) infoSections() []infoSection {
	section := func(name, format string, args ...any) infoSection {
		return infoSection{name: name, fields: fmt.Sprintf(format, args...)}
	}
	state := s.reader.State()
	return []infoSection{
		section("Server", "redis_version:%s redis_mode:standalone process_id:%d uptime_in_seconds:%.0f",
			redisVersion, os.Getpid(), time.Since(s.started).Seconds()),
		section("Clients", "connected_clients:%d maxclients:%d", s.Clients.Load(), s.options.MaxClients),
		section("Persistence", "loading:0"),
		section("Stats", "total_connections_received:%d total_commands_processed:%d rejected_connections:%d total_error_replies:%d",
			s.Accepted.Load(), s.Commands.Load(), s.Rejected.Load(), s.Errors.Load()),
		section("Replication", "role:master connected_slaves:0"),
		section("Cluster", "cluster_enabled:0"),
		section("Stoker", "stoker_version:%s stoker_epoch:%d stoker_phase:%s stoker_shards:%d",
			s.options.Version, state.Epoch, state.Phase, len(state.Nodes())),
	}
}

// command serves COMMAND from the proxy's table, so that a client learns of no command that it would be refused.
func (s *session) command(args [][]byte) []byte {
	all := command.All()
	if len(args) == 1 {
		return s.describe(all)
	}

	subcommand := args[1]
	alone := len(args) == 2
	switch {
	case command.Is(subcommand, "info") && alone:
		return s.describe(all)
	case command.Is(subcommand, "info") && len(args) <= command.MaxKeys:
		return s.describeNamed(args[2:])
	case command.Is(subcommand, "count") && alone:
		return resp.Int(nil, int64(len(all)))
	case command.Is(subcommand, "list") && alone:
		reply := resp.Array(nil, len(all))
		for _, cmd := range all {
			reply = resp.Bulk(reply, cmd.Name)
		}
		return reply
	case command.Is(subcommand, "docs"):
		return s.version.Map(nil, 0)
	}
	return unknownSubcommand(subcommand, "INFO, COUNT, LIST and DOCS")
}

func (s *session) describe(commands []*command.Command) []byte {
	reply := resp.Array(nil, len(commands))
	for _, cmd := range commands {
		reply = cmd.Describe(reply, s.version)
	}
	return reply
}

// describeNamed gives a null for each name that the proxy does not serve.
func (s *session) describeNamed(names [][]byte) []byte {
	reply := resp.Array(nil, len(names))
	for _, name := range names {
		if cmd := command.LookUp(name); cmd != nil {
			reply = cmd.Describe(reply, s.version)
		} else {
			reply = s.version.Null(reply)
		}
	}
	return reply
}
