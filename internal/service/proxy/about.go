package proxy

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/format/resp"
)

func (s *session) ping(args [][]byte) []byte {
	switch len(args) {
	case 1:
		return []byte("+PONG\r\n")
	case 2:
		return resp.Bulk(nil, args[1])
	}
	return wrongArity("ping")
}

func (s *session) time([][]byte) []byte {
	now := time.Now()
	return resp.Bulk(resp.Bulk(resp.Array(nil, 2), strconv.FormatInt(now.Unix(), 10)), strconv.Itoa(now.Nanosecond()/1000))
}

func (s *session) lolwut([][]byte) []byte { return resp.Bulk(nil, "Stoker "+s.options.Version+"\n") }

func (s *session) info(args [][]byte) []byte {
	state := s.reader.State()
	var sections []string
	for _, section := range [][2]string{
		{"Server", fmt.Sprintf("redis_version:%s redis_mode:standalone process_id:%d uptime_in_seconds:%.0f", redisVersion, os.Getpid(), time.Since(s.started).Seconds())},
		{"Clients", fmt.Sprintf("connected_clients:%d maxclients:%d", s.Clients.Load(), s.options.MaxClients)},
		{"Persistence", "loading:0"},
		{"Stats", fmt.Sprintf("total_connections_received:%d total_commands_processed:%d rejected_connections:%d total_error_replies:%d",
			s.Accepted.Load(), s.Commands.Load(), s.Rejected.Load(), s.Errors.Load())},
		{"Replication", "role:master connected_slaves:0"},
		{"Cluster", "cluster_enabled:0"},
		{"Stoker", fmt.Sprintf("stoker_version:%s stoker_epoch:%d stoker_phase:%s stoker_shards:%d", s.options.Version, state.Epoch, state.Phase, len(state.Nodes()))},
	} {
		wanted := len(args) == 1
		for _, arg := range args[1:] {
			wanted = wanted || is(arg, section[0], "all", "default", "everything")
		}
		if wanted {
			sections = append(sections, "# "+section[0]+"\r\n"+strings.ReplaceAll(section[1], " ", "\r\n")+"\r\n")
		}
	}
	return resp.Bulk(nil, strings.Join(sections, "\r\n"))
}

func (s *session) command(args [][]byte) (reply []byte) {
	switch {
	case len(args) == 1 || len(args) == 2 && is(args[1], "info"):
		reply = resp.Array(nil, len(commands))
		for _, c := range commands {
			reply = s.describe(reply, c)
		}
	case is(args[1], "info") && len(args) <= maxKeys:
		reply = resp.Array(nil, len(args)-2)
		for _, name := range args[2:] {
			reply = s.describe(reply, lookUp(name))
		}
	case is(args[1], "count") && len(args) == 2:
		reply = resp.Int(nil, int64(len(commands)))
	case is(args[1], "list") && len(args) == 2:
		reply = resp.Array(nil, len(commands))
		for _, c := range commands {
			reply = resp.Bulk(reply, c.name)
		}
	case is(args[1], "docs"):
		reply = s.version.Map(nil, 0)
	default:
		reply = unknownSubcommand(args, "INFO, COUNT, LIST and DOCS")
	}
	return reply
}

func (s *session) describe(to []byte, c *command) []byte {
	if c == nil {
		return s.version.Null(to)
	}
	flag := "+write\r\n"
	if c.local != nil {
		flag = "+fast\r\n"
	} else if c.effect == reads {
		flag = "+readonly\r\n"
	}
	to = append(s.version.Set(resp.Int(resp.Bulk(resp.Array(to, 10), c.name), int64(c.arity)), 1), flag...)
	for _, n := range []int{c.keys.first, c.keys.last, c.keys.step} {
		to = resp.Int(to, int64(n))
	}
	for range 4 { // categories, tips, key specifications and subcommands
		to = s.version.Set(to, 0)
	}
	return to
}
