package command

import (
	"bytes"
	"errors"
	"slices"

	"github.com/stokercache/stoker/internal/core/rights"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
)

var (
	errNotANumber = errors.New("value is not an integer or out of range")
	errNoDatabase = errors.New("DB index is out of range")
	errSameKey    = errors.New("source and destination objects are the same")
)

// Use is a command with its arguments, in one database.
type Use struct {
	*Command
	// Request is what a shard is to get. It has Names in place of Keys.
	Request resp.Request
	// Keys is as the client has spelled them, and Names is what they are called on the shards. The caller must not change either.
	Keys, Names []string
	// Places has the position of each among the arguments.
	Places []int

	database topology.Database
}

// In returns the use of a command in a database. The command must accept the request's number of arguments.
// An error is for the client.
func (c *Command) In(database topology.Database, request resp.Request) (Use, error) {
	places, err := c.keyPlaces(request.Args)
	if err != nil {
		return Use{}, err
	}
	use := Use{Command: c, Request: request, Keys: make([]string, len(places)), Places: places, database: database}
	for i, place := range places {
		use.Keys[i] = string(request.Args[place])
		if topology.IsOwn(use.Keys[i]) || topology.InOtherDatabase(use.Keys[i]) {
			return Use{}, errOwnKey
		}
	}
	use.Names = use.Keys
	if database == 0 && c.Name != "move" && c.Name != "copy" {
		return use, nil
	}
	return use.renamed()
}

// renamed gives u the names of its keys. The second key of a COPY or a MOVE may lie in another database.
func (u Use) renamed() (Use, error) {
	args := slices.Clone(u.Request.Args)
	u.Names = make([]string, len(u.Keys))
	for i, key := range u.Keys {
		u.Names[i] = u.database.Name(key)
	}

	switch u.Name {
	case "move": // it becomes a RENAMENX
		target, err := ParseDatabase(args[2])
		if err != nil {
			return Use{}, err
		}
		if target == u.database {
			return Use{}, errSameKey
		}
		args[0] = []byte("renamenx")
		u.Places = []int{1, 2}
		u.Keys = append(u.Keys, u.Keys[0])
		u.Names = append(u.Names, target.Name(u.Keys[0]))
	case "copy":
		for i := 3; i+1 < len(args); i++ {
			if !Is(args[i], "db") {
				continue
			}
			target, err := ParseDatabase(args[i+1])
			if err != nil {
				return Use{}, err
			}
			args[i+1] = []byte("0")
			u.Names[1] = target.Name(u.Keys[1])
		}
	}

	for i, place := range u.Places {
		args[place] = []byte(u.Names[i])
	}
	u.Request = resp.NewRequest(args...)
	return u, nil
}

// FailsInTurn reports whether a request has a fault that Redis finds only when it runs it, and not when it is queued.
func (c *Command) FailsInTurn(database topology.Database, request resp.Request) bool {
	if c.Name != "move" && c.Name != "copy" {
		return c.LacksValue(len(request.Args))
	}
	_, err := c.In(database, request)
	return err != nil && !errors.Is(err, errOwnKey)
}

// ParseDatabase reads the number of a database. An error is in Redis's own words.
func ParseDatabase(arg []byte) (topology.Database, error) {
	n, ok := resp.Number(arg)
	if !ok {
		return 0, errNotANumber
	}
	if n < 0 || n >= topology.Databases {
		return 0, errNoDatabase
	}
	return topology.Database(n), nil
}

// Restatement returns what turns a shard's reply into the client's, or nil if they are the same.
func (u Use) Restatement() func(reply []byte) []byte {
	if u.database == 0 {
		return nil
	}
	prefix, name := u.database.Prefix(), u.Name
	return func(reply []byte) []byte {
		switch {
		case resp.IsError(reply):
			return bytes.ReplaceAll(reply, []byte(prefix), nil)
		case name == "lmpop" || name == "zmpop":
			return withKeyFirst(reply)
		case name == "xread" || name == "xreadgroup":
			return withKeysOfStreams(reply)
		}
		return reply
	}
}

// withKeyFirst restates an array that begins with a name.
func withKeyFirst(reply []byte) []byte {
	elements := resp.Elements(reply)
	if len(elements) == 0 {
		return reply
	}
	elements[0] = keyOf(elements[0])
	return resp.WithElements(reply, elements)
}

// withKeysOfStreams restates a map from names, which in RESP2 is an array of pairs.
func withKeysOfStreams(reply []byte) []byte {
	elements := resp.Elements(reply)
	isMap := bytes.HasPrefix(reply, []byte("%"))
	for i, element := range elements {
		if !isMap {
			elements[i] = withKeyFirst(element)
		} else if i%2 == 0 {
			elements[i] = keyOf(element)
		}
	}
	return resp.WithElements(reply, elements)
}

func keyOf(name []byte) []byte {
	_, key := topology.CutDatabase(string(resp.Text(name)))
	return resp.Bulk(nil, key)
}

// blindWrites tell nothing of a value but whether it was there.
var blindWrites = []string{
	"set", "setex", "psetex", "setnx", "mset", "msetnx", "del", "unlink", "expire", "pexpire", "expireat", "pexpireat", "persist",
	"hset", "hmset", "hsetnx", "hdel", "lpush", "rpush", "sadd", "srem", "zrem", "pfadd", "xadd",
}

// Needs returns the rights that a user must have to u's keys.
func (u Use) Needs() rights.Right {
	if u.Effect == Reads {
		return rights.Read
	}
	givesOldValue := u.Name == "set" && slices.ContainsFunc(u.Request.Args[3:], func(arg []byte) bool { return Is(arg, "get") })
	if slices.Contains(blindWrites, u.Name) && !givesOldValue {
		return rights.Write
	}
	return rights.Read | rights.Write
}

// UnknownSubcommand returns the reply to one that the proxy does not serve.
func UnknownSubcommand(subcommand []byte, served string) []byte {
	return resp.Error("ERR unknown subcommand or wrong number of arguments for '%.64s': the proxy serves %s", subcommand, served)
}

// WrongArity returns the reply to a command that has too many or too few arguments.
func WrongArity(name string) []byte {
	return resp.Error("ERR wrong number of arguments for '%s' command", name)
}

// Unknown returns the reply to a command that the proxy does not serve.
func Unknown(name []byte) []byte {
	if Is(name, forQueues...) {
		return resp.Error("ERR unknown command '%.64s': Stoker is a cache, and serves no blocking commands or pub/sub: "+
			"give queues and messages a Redis of their own", name)
	}
	return resp.Error("ERR unknown command '%.64s': Stoker's proxy does not serve it, and COMMAND LIST names those that it does", name)
}
