package capture

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

const (
	reportInterval = 500 * time.Millisecond
	silenceTimeout = 30 * time.Second
)

// stream is a replication connection. It is taken over from pgconn so that one
// goroutine can report while another reads, or is blocked on Kafka.
type stream struct {
	conn         net.Conn
	frontend     *pgproto3.Frontend
	writing      sync.Mutex
	acknowledged atomic.Uint64
}

func (c *Capture) openStream(ctx context.Context, from uint64) (*stream, error) {
	db := c.db.App()
	parsed, err := control.ParseURL(cmp.Or(c.replicationURL, db.Pool.Config().ConnString()))
	if err != nil {
		return nil, fmt.Errorf("STOKER_REPLICATION_URL: %w", err)
	}
	config := &parsed.ConnConfig.Config
	maps.Copy(config.RuntimeParams, map[string]string{
		"replication": "database", "application_name": catalog.ReplicationName(db.Conn),
		// A frozen process loses the slot to a standby well within max_staleness.
		"wal_sender_timeout": "5s",
		// pgoutput spells values by this connection's settings.
		"DateStyle": "ISO, YMD", "TimeZone": "UTC", "IntervalStyle": "postgres", "bytea_output": "hex", "extra_float_digits": "3",
	})
	ctx, cancel := context.WithTimeout(ctx, control.Timeout)
	defer cancel()
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("open a replication connection (past a pooler, set STOKER_REPLICATION_URL): %w", err)
	}
	// Protocol 1 sends only what has been committed.
	err = pglogrepl.StartReplication(ctx, conn, db.Name.Postgres(), pglogrepl.LSN(from), pglogrepl.StartReplicationOptions{
		PluginArgs: []string{"proto_version '1'", "messages 'true'", "publication_names '" + db.Name.Postgres() + "'"},
	})
	var raw *pgconn.HijackedConn
	if err == nil {
		raw, err = conn.Hijack()
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close(ctx))
	}
	return &stream{conn: raw.Conn, frontend: raw.Frontend}, nil
}

func (s *stream) close() { _ = s.conn.Close() }

// receive returns a pgoutput message, which is valid until the next call, or
// else the position up to which the server has sent everything.
func (s *stream) receive() (message []byte, sentUpTo uint64, err error) {
	for {
		if s.frontend.ReadBufferLen() < 1024 {
			if err := s.conn.SetReadDeadline(time.Now().Add(silenceTimeout)); err != nil {
				return nil, 0, err
			}
		}
		received, err := s.frontend.Receive()
		if err != nil {
			return nil, 0, fmt.Errorf("read the replication stream: %w", err)
		}
		switch m := received.(type) {
		case *pgproto3.CopyData:
			if m.Data[0] == pglogrepl.XLogDataByteID {
				data, err := pglogrepl.ParseXLogData(m.Data[1:])
				return data.WALData, 0, err
			}
			keepalive, err := pglogrepl.ParsePrimaryKeepaliveMessage(m.Data[1:])
			return nil, uint64(keepalive.ServerWALEnd), err
		case *pgproto3.ErrorResponse:
			return nil, 0, pgconn.ErrorResponseToPgError(m)
		case *pgproto3.CopyDone, *pgproto3.CommandComplete:
			return nil, 0, errors.New("the server ended the replication stream")
		}
	}
}

// report sends the acknowledged position, and asks for a keepalive in return.
func (s *stream) report() error {
	update := []byte{pglogrepl.StandbyStatusUpdateByteID}
	s.writing.Lock() // a position that is overtaken on its way would set the slot back
	defer s.writing.Unlock()
	for range 3 { // written, flushed, applied
		update = binary.BigEndian.AppendUint64(update, s.acknowledged.Load())
	}
	since2000 := time.Since(time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC))
	update = append(binary.BigEndian.AppendUint64(update, uint64(since2000.Microseconds())), 1)
	frame, err := (&pgproto3.CopyData{Data: update}).Encode(nil)
	if err == nil {
		err = s.conn.SetWriteDeadline(time.Now().Add(control.Timeout))
	}
	if err == nil {
		_, err = s.conn.Write(frame)
	}
	if err != nil {
		return fmt.Errorf("write to the replication stream: %w", err)
	}
	return nil
}
