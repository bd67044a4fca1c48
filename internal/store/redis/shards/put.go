package shards

import (
	"context"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
)

// Put stores a value with no lease, so nothing keeps it from being older than the last
// clear. With ifMissing it leaves a present value alone. It reports whether it stored.
func (f *Fleet) Put(ctx context.Context, l *topology.Layout, key string, e keystate.Entry, ifMissing bool) (stored bool, err error) {
	if l.Moving(key) && !ifMissing { // or the other holder's copy would replace it at the next phase
		if err := f.Clear(ctx, l, []string{key}); err != nil {
			return false, err
		}
	}
	n := l.Holder(l.Serving(), key)
	err = f.onData(ctx, l, n, func(ctx context.Context, c backend) (err error) {
		stored, err = c.run(ctx, script.Put, l.Epoch, []string{key}, e.Value, milliseconds(e.TTL), ifMissing).Bool()
		return err
	})
	return stored, err
}
