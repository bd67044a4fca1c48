package replication

import (
	"context"
	"crypto/rand"
	"errors"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/direct"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

var errSuperseded = errors.New("another process has begun to capture")

// Session is one spell of capturing at format 2. Only the latest may write the account.
type Session struct {
	db *control.DB
	id string
}

// BeginSession ends the last session, and returns the account that it left, which may be nil.
func BeginSession(ctx context.Context, db *control.DB) (session Session, last *direct.Account, err error) {
	session = Session{db: db, id: rand.Text()}
	err = db.Tx(ctx, func(tx control.Conn) error {
		return tx.QueryRow(ctx, `
			INSERT INTO stoker.capture (incarnation, lsn, session) VALUES ('', '0/0', $1)
			ON CONFLICT (only_row) DO UPDATE SET session = $1 RETURNING account`, session.id).Scan(&last)
	})
	return session, last, err
}

// SaveAccount replaces the account, with nil if changes go through Kafka. It fails once another session has begun.
func (s Session) SaveAccount(ctx context.Context, account *direct.Account) error {
	// Rule one-account: only the latest session writes the account. Without it: a process freezes, and another takes the slot;
	// that one records a debt, and lets the slot move on; the first thaws, and writes its own account over the debt; the
	// second is killed, and the debt is never paid.
	changed, err := s.db.Write(ctx, `UPDATE stoker.capture SET account = $2::text::json WHERE session = $1`,
		s.id, control.ASCIIJSON(account))
	if err == nil && changed == 0 {
		return errSuperseded
	}
	return err
}

// ReadAccount returns the account of a deployment at format 2, or nil if changes last went through Kafka.
func ReadAccount(ctx context.Context, conn control.Conn) (account *direct.Account, err error) {
	err = conn.QueryRow(ctx, `SELECT (SELECT account FROM stoker.capture)`).Scan(&account)
	return account, err
}

// NewToKafka is Account.NewToKafka for the stored account.
func NewToKafka(ctx context.Context, conn control.Conn, state *deployment.State, group string) (bool, error) {
	if state.Config.Format == config.FirstFormat {
		return false, nil
	}
	account, err := ReadAccount(ctx, conn)
	return account.NewToKafka(group), err
}

// DropAccount leaves no account, as if changes had last gone through Kafka.
func DropAccount(ctx context.Context, conn control.Conn) error {
	_, err := conn.Exec(ctx, `UPDATE stoker.capture SET session = NULL, account = NULL`)
	return err
}
