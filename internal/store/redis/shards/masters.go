package shards

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/pkg/ring"
)

const (
	slotCount = 16384
	// A cluster's cursor has the master's place above these bits.
	cursorBits = 52
)

// Slot returns the slot of key in a Redis Cluster: the CRC16 (XMODEM) of its hash tag.
func Slot(key string) int {
	var crc uint16
	for _, b := range []byte(ring.Tag(key)) {
		crc ^= uint16(b) << 8
		for range 8 {
			crc = crc<<1 ^ crc>>15*0x1021
		}
	}
	return int(crc % slotCount)
}

// Master returns the address of the master that has key's slot, where n is a cluster.
func (f *Fleet) Master(ctx context.Context, l *topology.Layout, n topology.Node, key string) (addr string, err error) {
	err = f.onControl(ctx, l, n, func(ctx context.Context, b backend) error {
		c, ok := b.(*cluster)
		if !ok {
			return errors.New("it is no cluster")
		}
		all, err := c.survey(ctx)
		for _, m := range all {
			if slices.Contains(m.slots, Slot(key)) {
				addr = m.addr
			}
		}
		return err
	})
	return addr, err
}

// master is what one says of itself.
type master struct {
	trust.Report
	id, addr  string
	slots     []int
	migrating bool
	leaving   map[int]string // the id that each migrating slot goes to
}

// survey asks every master, in the order of their ids. One with no slots may be silent, and is then left out.
func (c *cluster) survey(ctx context.Context) (all []master, _ error) {
	ctx, cancel := context.WithTimeout(ctx, c.options.Timeout)
	defer cancel()
	nodes, err := c.any.ClusterNodes(ctx).Result()
	if err != nil {
		return nil, err
	}
	needed := map[string]bool{}
	for line := range strings.Lines(nodes) {
		if fields := strings.Fields(line); len(fields) >= 8 && strings.Contains(fields[2], "master") && (len(fields) > 8 || !strings.Contains(fields[2], "fail")) {
			addr, _, _ := strings.Cut(fields[1], "@")
			needed[addr] = len(fields) > 8
		}
	}
	var mu sync.Mutex
	for addr, err := range each(slices.Collect(maps.Keys(needed)), func(addr string) error {
		m, err := c.ask(ctx, addr)
		mu.Lock()
		defer mu.Unlock()
		if err == nil && !m.Replica {
			all = append(all, m)
		}
		return err
	}) {
		if needed[addr] {
			return nil, fmt.Errorf("the master at %s: %w", addr, err)
		}
	}
	slots := map[int]bool{}
	for _, m := range all {
		for _, slot := range m.slots {
			slots[slot] = true
		}
	}
	if len(slots) < slotCount {
		return nil, fmt.Errorf("only %d of its %d slots have a master", len(slots), slotCount)
	}
	slices.SortFunc(all, func(a, b master) int { return strings.Compare(a.id, b.id) })
	return all, nil
}

func (c *cluster) ask(ctx context.Context, addr string) (master, error) {
	client := c.options.connect(addr, nil)
	defer func() { _ = client.Close() }()
	pipe := client.Pipeline()
	about, size, nodes := pipe.Info(ctx), pipe.DBSize(ctx), pipe.ClusterNodes(ctx)
	_, err := pipe.Exec(ctx)
	m := master{Report: info(about.Val()).report(size.Val()), addr: addr, leaving: map[int]string{}}
	for line := range strings.Lines(nodes.Val()) {
		if fields := strings.Fields(line); len(fields) >= 8 && strings.Contains(fields[2], "myself") {
			m.id = fields[0]
			for _, span := range fields[8:] {
				if slot, to, leaving := strings.Cut(strings.Trim(span, "[]"), "->-"); leaving {
					m.leaving[int(number(slot))] = to
				}
				first, last, ranged := strings.Cut(span, "-")
				if !ranged {
					last = first
				}
				if m.migrating = m.migrating || span[0] == '['; span[0] != '[' {
					for slot := number(first); slot <= min(number(last), slotCount-1); slot++ {
						m.slots = append(m.slots, int(slot))
					}
				}
			}
		}
	}
	return m, err
}

func (c *cluster) inspect(ctx context.Context) (trust.Report, error) {
	r, _, err := c.look(ctx)
	return r, err
}

func (c *cluster) look(ctx context.Context) (r trust.Report, all []master, err error) {
	if all, err = c.survey(ctx); err == nil {
		r, err = c.marker(ctx)
	}
	if err != nil {
		return trust.Report{}, nil, err
	}
	r.Cluster, r.Version, r.RunID, r.EvictionPolicy = true, all[0].Version, all[0].id, all[0].EvictionPolicy
	if r.MarkedServer != "" || r.Incarnation != "" {
		r.Keys--
	}
	for _, m := range all {
		r.Trusted = r.Trusted && strings.Contains(r.MarkedServer, m.Server)
		r.Keys, r.UsedMemory, r.MaxMemory = r.Keys+m.Keys, r.UsedMemory+m.UsedMemory, r.MaxMemory+m.MaxMemory
		r.Evicted += m.Evicted
	}
	return r, all, nil
}

// reset is the reset script for a cluster. It returns the argument that lists the masters for open, or nil if there is nothing to mend.
func (c *cluster) reset(ctx context.Context, epoch int64, mode Reset, ticket string) ([]any, error) {
	r, all, err := c.look(ctx)
	switch {
	case err != nil || mode == Repair && r.Trusted:
		return nil, err
	case r.Incarnation == c.key.incarnation && r.Epoch > epoch:
		return nil, ErrFenced
	case mode == Join && r.Keys > 0:
		return nil, ErrNotEmpty
	}
	claims := 0
	for _, m := range all {
		claims += len(m.slots)
	}
	if claims > slotCount { // a clear could go to one, and a read to the other
		return nil, errors.New("two of its masters claim one slot: mend the link between them, or stop the deposed one")
	}
	old := func(m master) bool {
		return !strings.Contains(r.MarkedServer, m.Server) && (m.WasReplica || m.LoadedFromDisk)
	}
	// In a migration, old keys may have left their master already. And a marker of another history vouches for none.
	everything := mode != Repair || r.Incarnation != c.key.incarnation || r.ID != c.key.ID ||
		slices.ContainsFunc(all, old) && slices.ContainsFunc(all, func(m master) bool { return m.migrating })
	var servers []string
	for _, m := range all {
		if servers = append(servers, m.Server); everything || old(m) {
			client := c.options.connect(m.addr, nil)
			err := client.FlushDBAsync(ctx).Err()
			if _ = client.Close(); err != nil {
				return nil, err
			}
		}
	}
	err = script.Reset.OnMarker.Run(ctx, c.any, []string{markerKey}, c.key.head(epoch, "marker", ticket)...).Err()
	return []any{strings.Join(servers, " ")}, err
}
