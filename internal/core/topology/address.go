package topology

import "strings"

// Address is the Addr of a Node: HOST:PORT, sentinel://HOST:PORT,…/GROUP or cluster://HOST:PORT,….
type Address struct {
	Sentinel, Cluster bool
	Hosts             []string
	Group             string
}

// ParseAddress takes addr apart, and does not check the parts.
func ParseAddress(addr string) (a Address) {
	if addr, a.Sentinel = strings.CutPrefix(addr, "sentinel://"); a.Sentinel {
		addr, a.Group, _ = strings.Cut(addr, "/")
	} else if addr, a.Cluster = strings.CutPrefix(addr, "cluster://"); !a.Cluster {
		return Address{Hosts: []string{addr}}
	}
	a.Hosts = strings.Split(addr, ",")
	return a
}
