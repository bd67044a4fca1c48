//go:build !race && !asan && !msan

package ring

import "github.com/spaolacci/murmur3"

func sum32(b []byte) uint32 { return murmur3.Sum32WithSeed(b, 0) }
