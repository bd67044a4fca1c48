package chaos

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	toxiproxy "github.com/Shopify/toxiproxy/v2"
	"github.com/rs/zerolog"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv"
)

// link is a toxiproxy on loopback, in front of one of the run's own servers.
type link struct {
	*toxiproxy.Proxy
	t *testing.T
}

func newLink(t *testing.T, name, upstream string) *link {
	addr, err := local.FreeAddr()
	testenv.Check(t, err)
	l := &link{toxiproxy.NewProxy(toxiproxy.NewServer(toxiproxy.NewMetricsContainer(nil), zerolog.Nop()), name, addr, upstream), t}
	testenv.Check(t, l.Start())
	t.Cleanup(l.Stop)
	return l
}

// cut closes the link's connections and refuses new ones.
func (l *link) cut() (heal func()) {
	l.Stop()
	return func() { testenv.Check(l.t, l.Start()) }
}

// mute lets requests through and loses their replies.
func (l *link) mute() (heal func()) { return l.poison("timeout", "downstream", `"timeout": 0`) }

// slow delays each request by up to twice mean, so that those of two connections overtake each other.
func (l *link) slow(mean time.Duration) (heal func()) {
	return l.poison("latency", "upstream", fmt.Sprintf(`"latency": %d, "jitter": %[1]d`, mean.Milliseconds()))
}

func (l *link) poison(kind, stream, attributes string) (heal func()) {
	toxic, err := l.Toxics.AddToxicJson(strings.NewReader(fmt.Sprintf(`{"type": %q, "stream": %q, "attributes": {%s}}`, kind, stream, attributes)))
	testenv.Check(l.t, err)
	return func() { testenv.Check(l.t, l.Toxics.RemoveToxic(context.Background(), toxic.Name)) }
}
