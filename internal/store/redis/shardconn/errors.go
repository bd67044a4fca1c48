package shardconn

import (
	"errors"
	"fmt"

	"github.com/redis/go-redis/v9"
	"github.com/sony/gobreaker/v2"

	"github.com/stokercache/stoker/internal/core/topology"
)

var (
	// ErrFenced means that the shard has seen a later epoch. Reload the layout.
	ErrFenced = errors.New("the shard has seen a later ring")
	// ErrUntrusted means that the shard lost its marker, restarted or belongs to
	// another incarnation. It is of no use until the leader has repaired it.
	ErrUntrusted = errors.New("the shard is not trusted until it is repaired")
	// ErrUnavailable means that nothing was sent: the shard's circuit breaker is
	// open, the call waited too long, or the ring is empty. After a time-out, by contrast, the call may have run.
	ErrUnavailable = errors.New("the shard is unavailable")
	// ErrInDoubt means that a forwarded write was sent, and that no reply came.
	ErrInDoubt = errors.New("the command may or may not have run")
	// ErrHurried means that a caller with little time gave up. It does not count against
	// the shard, or such callers would send everybody's reads to Postgres.
	ErrHurried = errors.New("no reply within half of the caller's time")
	// ErrNotEmpty means that a joining server holds keys.
	ErrNotEmpty = errors.New("the server holds keys")
	// ErrFull means that the shard is at its maxmemory and may not evict.
	ErrFull = errors.New("the shard is out of memory")
	// ErrLeaseLost means that a fill was refused: the key was cleared, or the lease ran out.
	ErrLeaseLost = errors.New("the lease is gone")
)

// Failures is the error of a call to several nodes: what went wrong on each
// node that failed. The others succeeded.
type Failures map[topology.Node]error

func (f Failures) Error() string { return errors.Join(f.Unwrap()...).Error() }

// Unwrap returns the errors of the nodes.
func (f Failures) Unwrap() []error {
	var errs []error
	for _, err := range f {
		errs = append(errs, err)
	}
	return errs
}

// OrNil returns f as an error, which is nil if no node has failed.
func (f Failures) OrNil() error {
	if len(f) == 0 {
		return nil
	}
	return f
}

// Explain names the node in err, and turns the refusals of scripts and breakers into the errors above. It keeps nil.
func Explain(n topology.Node, err error) error {
	switch {
	case err == nil:
		return nil
	case n == topology.Node{}:
		return fmt.Errorf("%w, since the ring has none: run `admin shard add ID HOST:PORT`", err)
	case redis.HasErrorPrefix(err, "FENCED"):
		err = ErrFenced
	case redis.HasErrorPrefix(err, "UNTRUSTED"):
		err = ErrUntrusted
	case redis.HasErrorPrefix(err, "NOTEMPTY"):
		err = ErrNotEmpty
	case redis.IsOOMError(err):
		err = ErrFull
	case errors.Is(err, gobreaker.ErrOpenState), errors.Is(err, gobreaker.ErrTooManyRequests):
		err = ErrUnavailable
	}
	return fmt.Errorf("shard %s: %w", n, err)
}

// Answered reports whether a call that ended with err has had a reply from the server, though it be a refusal.
func Answered(err error) bool {
	_, refused := errors.AsType[redis.Error](err)
	return err == nil || refused || errors.Is(err, ErrUntrusted)
}
