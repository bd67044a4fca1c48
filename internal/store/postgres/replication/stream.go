package replication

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

	"github.com/stokercache/stoker/internal/store/postgres/control"
)

const (
	// silenceTimeout bounds a read. Every Report asks for a keepalive, so a live server is never silent for long.
	silenceTimeout = 30 * time.Second
	// busyBytes in the read buffer show that the server is sending, so that the deadline need not be moved.
	busyBytes = 1024
)

// postgresEpoch is the moment from which the protocol counts time.
var postgresEpoch = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

// Stream is a replication connection. It is taken over from pgconn so that one goroutine
// can report while another is in Receive, or is blocked on Kafka.
type Stream struct {
	conn         net.Conn
	frontend     *pgproto3.Frontend
	writing      sync.Mutex
	acknowledged atomic.Uint64
}

// Open starts to stream from the deployment's slot, at the position from or at the slot's own if that is
// later. directURL reaches Postgres past a pooler. If it is empty, the URL of db is used.
func Open(ctx context.Context, db *control.DB, directURL string, from uint64) (*Stream, error) {
	app := db.App()
	settings, err := streamSettings(app, directURL)
	if err != nil {
		return nil, err
	}

	ctx, cancel := context.WithTimeout(ctx, control.Timeout)
	defer cancel()
	conn, err := pgconn.ConnectConfig(ctx, settings)
	if err != nil {
		return nil, fmt.Errorf("open a replication connection (past a pooler, set STOKER_REPLICATION_URL): %w", err)
	}

	// Postgres decodes each commit within a transaction. If transaction_timeout cut a large one short, it would do so each time.
	if err := conn.Exec(ctx, liftTimeouts(false)).Close(); err != nil {
		return nil, errors.Join(err, conn.Close(ctx))
	}

	// The slot and the publication have one name. Protocol 1 sends only what has been committed.
	name := app.Name.Postgres()
	if app.Name.Trial() {
		if err := createTemporarySlot(ctx, conn, name); err != nil {
			return nil, errors.Join(err, conn.Close(ctx))
		}
	}
	options := pglogrepl.StartReplicationOptions{
		PluginArgs: []string{"proto_version '1'", "messages 'true'", "publication_names '" + name + "'"},
	}
	if err := pglogrepl.StartReplication(ctx, conn, name, pglogrepl.LSN(from), options); err != nil {
		return nil, errors.Join(err, conn.Close(ctx))
	}
	raw, err := conn.Hijack()
	if err != nil {
		return nil, errors.Join(err, conn.Close(ctx))
	}
	return &Stream{conn: raw.Conn, frontend: raw.Frontend}, nil
}

func streamSettings(app *control.DB, directURL string) (*pgconn.Config, error) {
	parsed, err := control.ParseURL(cmp.Or(directURL, app.Pool.Config().ConnString()))
	if err != nil {
		return nil, fmt.Errorf("STOKER_REPLICATION_URL: %w", err)
	}

	settings := &parsed.ConnConfig.Config
	maps.Copy(settings.RuntimeParams, map[string]string{
		"replication":      "database",
		"application_name": applicationName(app.Conn),
		// A frozen process loses the slot to a standby well within max_staleness.
		"wal_sender_timeout": "5s",
		// This has Postgres send text as it is. A Transcoder converts what is needed of it.
		"client_encoding": "SQL_ASCII",
		// pgoutput spells values by this connection's settings.
		"DateStyle":          "ISO, YMD",
		"TimeZone":           "UTC",
		"IntervalStyle":      "postgres",
		"bytea_output":       "hex",
		"extra_float_digits": "3",
	})
	return settings, nil
}

// SlotInUse reports whether Open failed because another process is streaming from the slot.
func SlotInUse(err error) bool { return control.HasCode(err, objectInUse, duplicateObject) }

// PublicationMissing reports whether Receive failed at a place in the WAL where the publication did not exist.
func PublicationMissing(err error) bool { return control.HasCode(err, undefinedObject) }

// Close ends the connection, and with it any Receive. It may be called more than once.
func (s *Stream) Close() { _ = s.conn.Close() }

// Receive returns a pgoutput message, which is valid until the next call. For a keepalive it
// returns no message, and the position up to which the server has sent everything.
func (s *Stream) Receive() (message []byte, sentUpTo uint64, err error) {
	for {
		if s.frontend.ReadBufferLen() < busyBytes {
			if err := s.conn.SetReadDeadline(time.Now().Add(silenceTimeout)); err != nil {
				return nil, 0, err
			}
		}
		received, err := s.frontend.Receive()
		if err != nil {
			return nil, 0, fmt.Errorf("read the replication stream: %w", err)
		}

		switch frame := received.(type) {
		case *pgproto3.CopyData:
			return unwrap(frame.Data)
		case *pgproto3.ErrorResponse:
			return nil, 0, pgconn.ErrorResponseToPgError(frame)
		case *pgproto3.CopyDone, *pgproto3.CommandComplete:
			return nil, 0, errors.New("the server ended the replication stream")
		}
	}
}

// unwrap reads the content of a frame, which is either WAL or a keepalive.
func unwrap(content []byte) (message []byte, sentUpTo uint64, err error) {
	if content[0] == pglogrepl.XLogDataByteID {
		data, err := pglogrepl.ParseXLogData(content[1:])
		return data.WALData, 0, err
	}
	keepalive, err := pglogrepl.ParsePrimaryKeepaliveMessage(content[1:])
	return nil, uint64(keepalive.ServerWALEnd), err
}

// Acknowledged returns the last position that was given to Acknowledge, or 0.
func (s *Stream) Acknowledged() uint64 { return s.acknowledged.Load() }

// Acknowledge lets the slot move on to a position. Postgres may then discard the WAL before it.
func (s *Stream) Acknowledge(lsn uint64) error {
	s.acknowledged.Store(lsn)
	return s.Report()
}

// Report sends the acknowledged position, and asks for a keepalive in return.
// Postgres ends a stream that has made no report for wal_sender_timeout.
func (s *Stream) Report() error {
	// The position is read under the lock, since one that is overtaken on its way would set the slot back.
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.write(s.statusUpdate()); err != nil {
		return fmt.Errorf("write to the replication stream: %w", err)
	}
	return nil
}

func (s *Stream) statusUpdate() []byte {
	const replyRequested = 1
	update := []byte{pglogrepl.StandbyStatusUpdateByteID}
	for range 3 { // a standby's three positions: received, on disk and applied
		update = binary.BigEndian.AppendUint64(update, s.acknowledged.Load())
	}
	update = binary.BigEndian.AppendUint64(update, uint64(time.Since(postgresEpoch).Microseconds()))
	return append(update, replyRequested)
}

func (s *Stream) write(content []byte) error {
	frame, err := (&pgproto3.CopyData{Data: content}).Encode(nil)
	if err != nil {
		return err
	}
	if err := s.conn.SetWriteDeadline(time.Now().Add(control.Timeout)); err != nil {
		return err
	}
	_, err = s.conn.Write(frame)
	return err
}
