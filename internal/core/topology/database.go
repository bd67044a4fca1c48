package topology

import (
	"strconv"
	"strings"
)

// Database is what a client of the proxy picks with SELECT. All lie in database 0 of the shards, where
// the keys of the others have a prefix. That is a stored format:
//
//	stoker#db1:login:7    the key login:7 of database 1
//
// Only database 0 has families.
type Database int

// Databases is how many there are.
const Databases = 16

const databasePrefix = NamePrefix + "db"

// Prefix returns how the names of d's keys begin on a shard.
func (d Database) Prefix() string {
	if d == 0 {
		return ""
	}
	return databasePrefix + strconv.Itoa(int(d)) + ":"
}

// Name returns the name that a key of d has on a shard.
func (d Database) Name(key string) string { return d.Prefix() + key }

// CutDatabase is the reverse of Database.Name.
func CutDatabase(name string) (_ Database, key string) {
	rest, hasPrefix := strings.CutPrefix(name, databasePrefix)
	if !hasPrefix {
		return 0, name
	}
	digits, key, hasKey := strings.Cut(rest, ":")
	number, err := strconv.Atoi(digits)
	if !hasKey || err != nil || number < 1 || number >= Databases || strconv.Itoa(number) != digits {
		return 0, name
	}
	return Database(number), key
}

// InOtherDatabase reports whether a name on a shard is that of a key outside database 0.
func InOtherDatabase(name string) bool {
	database, _ := CutDatabase(name)
	return database != 0
}
