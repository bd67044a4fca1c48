// Package trust decides whether a server is the shard that it is taken for, with nothing missed.
package trust
