package replication

import (
	"context"
	"errors"
	"strings"
	"unicode/utf8"

	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// ErrNoUnicode is the error for text of the database that has no form in UTF-8.
var ErrNoUnicode = errors.New("the text has no form in UTF-8")

// Transcoder turns the stream's text, which is in the database's encoding, into UTF-8. If Postgres did that as it
// streams, one byte with no such form would end the stream at the same place for good. It serves one goroutine.
type Transcoder struct {
	conn       control.Conn
	encoding   string
	singleByte bool
	known      map[byte]string // for a single-byte encoding; "" for a byte with no form
}

// NewTranscoder returns the Transcoder of the application's database.
func NewTranscoder(ctx context.Context, conn control.Conn) (*Transcoder, error) {
	t := &Transcoder{conn: conn.App(), known: map[byte]string{}}
	err := t.conn.QueryRow(ctx, `
		SELECT name::text, pg_encoding_max_length(pg_char_to_encoding(name)) = 1 FROM getdatabaseencoding() name`).
		Scan(&t.encoding, &t.singleByte)
	return t, err
}

// UTF8 returns text as a client would read it, or ErrNoUnicode. Postgres's own tables decide, so that both spell a key alike.
func (t *Transcoder) UTF8(ctx context.Context, text string) (string, error) {
	switch {
	case t.encoding == "UTF8" || t.encoding == "SQL_ASCII": // neither is converted for a client
		if !utf8.ValidString(text) {
			return "", ErrNoUnicode
		}
		return text, nil
	case isASCII(text): // which every server encoding has
		return text, nil
	case t.singleByte:
		return t.byBytes(ctx, text)
	}
	return t.ask(ctx, []byte(text))
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf })
}

// byBytes asks Postgres about each byte only once.
func (t *Transcoder) byBytes(ctx context.Context, text string) (string, error) {
	var converted strings.Builder
	for _, b := range []byte(text) {
		character, known := t.known[b]
		if !known {
			var err error
			character, err = t.ask(ctx, []byte{b})
			if err != nil && !errors.Is(err, ErrNoUnicode) {
				return "", err
			}
			t.known[b] = character
		}
		if character == "" {
			return "", ErrNoUnicode
		}
		converted.WriteString(character)
	}
	return converted.String(), nil
}

func (t *Transcoder) ask(ctx context.Context, text []byte) (string, error) {
	const invalidBytes, untranslatable = "22021", "22P05"
	var converted []byte
	err := t.conn.QueryRow(ctx, `SELECT convert($1::bytea, getdatabaseencoding(), 'UTF8')`, text).Scan(&converted)
	if control.HasCode(err, invalidBytes, untranslatable) {
		return "", ErrNoUnicode
	}
	return string(converted), err
}
