package shards

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/redis/script"
)

func parseWatermark(text string) (watermark.Watermark, bool) {
	if len(text) != 60 {
		return watermark.Watermark{}, false
	}
	epoch, err1 := strconv.ParseInt(text[:20], 10, 64)
	lsn, err2 := strconv.ParseUint(text[20:40], 10, 64)
	ms, err3 := strconv.ParseInt(text[40:], 10, 64)
	return watermark.Watermark{Epoch: epoch, LSN: lsn, Time: time.UnixMilli(ms)}, errors.Join(err1, err2, err3) == nil
}

// PassBarrier records on n that it has had every clear before p, under l. The shard announces the lowest
// watermark of all partitions. Its replicas get the record behind the clears, and so know where to catch up from.
func (f *Fleet) PassBarrier(ctx context.Context, l *topology.Layout, n topology.Node, p watermark.Barrier) error {
	return f.exec(ctx, l, n, script.Watermark, nil, p.Partition, p.Partitions, fmt.Sprintf("%020d%020d%020d", l.Epoch, p.LSN, p.Committed.UnixMilli()), p.Offset)
}

// Notice is one message from a shard.
type Notice struct {
	Epoch     int64               // the highest that the shard has seen
	Keys      []string            // were cleared
	Flushed   string              // the family that was flushed, if any
	Watermark watermark.Watermark // zero unless it has moved
}

// Follow calls handle with n's present state, and then with each of its
// messages in order. Nothing is missed between that first call and the return,
// which comes with ctx's end, any fault, or silence for as long as patience.
func (f *Fleet) Follow(ctx context.Context, l *topology.Layout, n topology.Node, patience time.Duration, handle func(Notice)) error {
	s, err := f.shard(l, n)
	if err != nil {
		return explain(n, err)
	}
	if err = f.follow(ctx, s, patience, handle); errors.Is(err, ErrUntrusted) {
		s.suspect.Store(true)
	}
	return explain(n, err)
}

func (f *Fleet) follow(ctx context.Context, s *shard, patience time.Duration, handle func(Notice)) error {
	// go-redis would resubscribe unseen on a later Receive, so any error ends this one.
	sub := s.control.subscribe(ctx)
	defer func() { _ = sub.Close() }()
	defer context.AfterFunc(ctx, func() { _ = sub.Close() })()
	if _, err := sub.ReceiveTimeout(ctx, f.options.Timeout); err != nil {
		return err
	}
	read := s.control.inspect
	if s.cluster != nil { // whose other masters may be down
		read = s.cluster.marker
	}
	r, err := read(ctx)
	if err := trusted(r, err); err != nil {
		return err
	}
	handle(Notice{Epoch: r.Epoch, Watermark: r.Watermark})
	for {
		reply, err := sub.ReceiveTimeout(ctx, patience)
		if err != nil {
			return err
		}
		message, ok := reply.(*redis.Message)
		if !ok {
			return fmt.Errorf("the feed was interrupted by %v", reply)
		}
		notice, err := parseNotice(message.Payload)
		if err != nil {
			return err
		}
		handle(notice)
	}
}

func parseNotice(text string) (Notice, error) {
	fields := strings.Split(text, "\x00")
	if len(fields) >= 4 && fields[0] == "1" {
		epoch, err := strconv.ParseInt(fields[2], 10, 64)
		notice, ok := Notice{Epoch: epoch}, err == nil
		switch fields[1] {
		case "untrusted":
			return notice, ErrUntrusted
		case "epoch":
		case "keys":
			notice.Keys = fields[3:]
		case "flush":
			notice.Flushed = fields[3]
		case "watermark":
			notice.Watermark, ok = parseWatermark(fields[3])
		default:
			ok = false
		}
		if ok {
			return notice, nil
		}
	}
	return Notice{}, fmt.Errorf("the feed carried a message that this release cannot read: %.40q", text)
}
