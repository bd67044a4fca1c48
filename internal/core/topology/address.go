package topology

import "strings"

const clusterScheme = "cluster://"

// Address is the Addr of a Node: HOST:PORT, sentinel://HOST:PORT,…/GROUP or cluster://HOST:PORT,….
type Address struct {
	Sentinel, Cluster bool
	Hosts             []string // the server, the Sentinels, or some nodes of the cluster
	Group             string   // the name under which the Sentinels know the servers
}

// ParseAddress takes addr apart, and does not check the parts.
func ParseAddress(addr string) Address {
	if rest, ok := strings.CutPrefix(addr, "sentinel://"); ok {
		hosts, group, _ := strings.Cut(rest, "/")
		return Address{Sentinel: true, Hosts: strings.Split(hosts, ","), Group: group}
	}
	if hosts, ok := strings.CutPrefix(addr, clusterScheme); ok {
		return Address{Cluster: true, Hosts: strings.Split(hosts, ",")}
	}
	return Address{Hosts: []string{addr}}
}
