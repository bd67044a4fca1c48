package topology

import "strings"

func IsOwn(key string) bool { return strings.HasPrefix(key, OwnPrefix) }

// OwnPrefix begins the name of every key and channel that is Stoker's own.
const OwnPrefix = "stoker:"
