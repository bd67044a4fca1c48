package trial

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/preflight"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

const (
	// stepTimeout bounds the wait for capture, and that for the shards.
	stepTimeout = time.Minute
	startPoll   = 50 * time.Millisecond
)

// check reads the file, and finds what is wrong with it or with the server before anything is created.
func (t Trial) check(ctx context.Context, db *control.DB) (version, error) {
	first := readVersion(t.Path)
	if errors.Is(first.err, fs.ErrNotExist) {
		return first, fmt.Errorf("there is no %s: write one with `stoker init`, or name it with -f", t.Path)
	}
	if first.err != nil {
		return first, first.err
	}
	if _, err := stokeryaml.Parse([]byte(first.text)); err != nil {
		return first, err
	}

	server, err := preflight.Server(ctx, db)
	if err != nil {
		return first, err
	}
	const ownSlot = true
	settings, err := replication.CheckServer(ctx, db.Conn, ownSlot)
	if err != nil {
		return first, err
	}
	return first, slices.Concat(settings, server.Lacks(nil)).Err()
}

// start takes the deployment from nothing to cached reads.
func (t Trial) start(ctx context.Context, db *control.DB, first version, addrs []string) error {
	if err := t.awaitCapture(ctx, db); err != nil {
		return err
	}
	if err := t.addShards(ctx, addrs); err != nil {
		return err
	}
	applied, err := t.apply(ctx, first)
	if err != nil {
		return err
	}
	t.Report.Applied(applied)
	return nil
}

// awaitCapture waits for the API and for the slot.
func (t Trial) awaitCapture(ctx context.Context, db *control.DB) error {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	for loop.Sleep(ctx, startPoll) {
		_, apiErr := t.API.Status(ctx)
		slot, slotErr := replication.ReadSlot(ctx, db.Conn)
		// A slot has no position while its making waits for open transactions.
		if apiErr == nil && slotErr == nil && slot.Confirmed > 0 {
			return nil
		}
	}
	return fmt.Errorf("capture has not started within %v: the log above says what it waits for", stepTimeout)
}

func (t Trial) addShards(ctx context.Context, addrs []string) error {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	request := move.Request{Kind: move.Add}
	for i, addr := range addrs {
		request.Shards = append(request.Shards, move.Shard{ID: fmt.Sprint("s", i+1), Addr: addr, Weight: 1})
	}
	added, err := t.API.Submit(ctx, request)
	if err == nil {
		added, err = t.API.Await(ctx, added, func(moves.Move) (enough bool) { return false })
	}
	if err != nil {
		return fmt.Errorf("add the shards: %w", err)
	}
	if added.State != move.Done {
		return fmt.Errorf("adding the shards ended as %s: %s", added.State, added.Problem)
	}
	return nil
}
